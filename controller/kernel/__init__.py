"""Blocks, entities, resources, calendar and statistics. No clock and no I/O."""
