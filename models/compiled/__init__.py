"""A second simulation engine for the floor, compiled by Numba.

The engine follows `models.floor` step for step. With constant times the two give the same results,
even for events at the same instant. So a change of a decision there needs the same change here, in
the module of the same name.

Read `simulation.py` first: it runs a plant. `support.py` says which plants the engine accepts.
`layout.py`, `route_layout.py` and `memory.py` turn a plant into the C structures of `records.py`.
`results.py` and `deadlock.py` read those structures after a run. The other modules are the compiled
code: `loop.py` is their entry point, and `jobs.py` has the flow of a job.
"""
