"""Simulations of many settings of a plant, for `shopfloor sweep` and `shopfloor optimize`.

Read `sweep.py` first. These modules run the simulations. `models.analysis.optimization` chooses the
settings.
"""
