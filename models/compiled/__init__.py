"""A second simulation engine for the floor's PAC mechanism, compiled by Numba.

The engine follows `models.floor` step for step. With constant times the two give the same results,
even for events at the same instant.

Read `simulation.py` first: it runs a plant. `support.py` says which plants the engine accepts, and
`layout.py` turns a plant into the C structures of `records.py`. `deadlock.py` checks the end of a
run. The other modules are the compiled code, and `loop.py` is their entry point.
"""
