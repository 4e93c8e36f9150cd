"""Designs of experiments for `sweep`, and the simulation optimization behind `optimize`.

For a sweep, read `factors.py` and `designs.py` first. For the optimization, read `search.py` first.
`shopfloor.studies` runs the simulations; this package only chooses the points.
"""
