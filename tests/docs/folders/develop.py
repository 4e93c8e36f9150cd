"""What the examples in docs/develop need. tests/docs/needs.py explains the fields."""

NEEDS = {}
