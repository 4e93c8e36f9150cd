"""The advisor's possible causes of poor performance, and the changes that could remove them.

Read `evidence.py` and `causes.py` first. `shopfloor.studies.advice` tests the causes and changes
by simulation.
"""
