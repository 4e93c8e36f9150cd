"""Shopfloor."""
