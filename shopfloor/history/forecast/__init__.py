"""Forecasts and what-ifs from a journal.

`present.py` rebuilds the present state of the cell; read it first. `assumptions.py` parses the
changes of a what-if. `answers.py` runs the rollouts, which are simulations from the present state,
and summarizes them. docs/operate/forecast.md describes the method.
"""
