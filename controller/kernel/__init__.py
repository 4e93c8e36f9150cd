"""The discrete-event kernel: blocks, entities, resources, the calendar and statistics.

It has no clock and does no I/O, so the same code simulates a cell and controls it. Read
`program.py` first, then `run.py`, and then `step.py`.

A run calls its model and its blocks, and they get the run as an argument. So those modules import
`Run` for type annotations only.
"""
