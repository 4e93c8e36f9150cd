"""Small helpers that all other packages of `shopfloor` may use. Read `text.py` first."""
