"""Reading a window of the past from the journal's tables.

SQLite does the sums. It lets go of the GIL, so a long window leaves the control loop alone.
"""
