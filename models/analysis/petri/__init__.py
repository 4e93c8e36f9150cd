"""A plant as a Petri net, and the search for deadlock in that net.

Read `tool.py` first. `net.py` defines a net, `builder.py` builds the net of a plant, and
`search.py` explores its reachable markings.
"""
