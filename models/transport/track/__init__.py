"""Vehicles on a one-way track, which exchange jobs with carousels. Read `fleet.py` first."""
