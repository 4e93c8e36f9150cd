"""Modbus TCP, RTU and ASCII. Read `config` first, and then `bus`."""
