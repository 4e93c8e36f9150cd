"""The state of a plant's run, as plain data that a snapshot can hold. Read `floor.py` first."""
