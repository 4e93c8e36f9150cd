"""The kinds of transport. Each one implements the interface `models.floor.fleet.Fleet`.

Read `calls.py` and `missions.py` first: they have what the kinds share. The kinds are `table.py`,
`tours.py`, `swaps.py`, `track/` and `layout/`, and `models/build.py` chooses among them.
"""
