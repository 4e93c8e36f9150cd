"""The driver `python`: a custom driver that a user writes as one class. Read `device` first."""
