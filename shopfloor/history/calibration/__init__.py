"""Fitting a plant's times to the times that its journal measured.

Read `measuring.py` first, and then `drift.py`. docs/operate/forecast.md describes the method.
"""
