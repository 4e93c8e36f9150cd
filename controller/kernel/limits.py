"""Limits that turn a model's endless loop into an error."""

GOSUB_DEPTH = 10_000
JUMPS_PER_INSTANT = 1_000_000
