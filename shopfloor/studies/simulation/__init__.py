"""Replications with confidence intervals, for `shopfloor simulate` and `shopfloor compare`.

Read `replications.py` first, and then `plants.py`.
"""
