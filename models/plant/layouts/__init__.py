"""A layout: the nodes and edges on which vehicles drive.

Read `keys.py` first: it has the layout as a plant holds it. `roadmap.py` finds ways on it, and
`passing.py` says how vehicles can get past each other. `models.transport.layout` moves them.
`formats` reads the files of other tools.
"""
