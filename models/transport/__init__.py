"""The kinds of transport. Each one implements the interface `models.floor.fleet.Fleet`.

Read `missions.py` first: it has what all kinds share. The kinds are `table.py`, `tours.py` and
`track/`, and `models/build.py` chooses among them.
"""
