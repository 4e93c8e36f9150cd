"""Modbus TCP, RTU and ASCII."""
