"""Queries, forecasts and calibration from the journal. Read `window.py` first.

Nothing here writes to the journal. SQLite computes the sums, and releases the GIL while it does, so
a query over a long period does not delay the control loop.
"""
