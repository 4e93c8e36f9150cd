"""Fitting a plant's times to the times that its journal measured.

Read `measuring.py` first, and then `drift.py`. `families.py` and `failures.py` follow each
machine from task to task. docs/operate/forecast.md describes the method.
"""
