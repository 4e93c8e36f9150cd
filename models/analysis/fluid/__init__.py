"""Sader and Sorensen's fluid model, which gives WIP and flow over time.

Read `tool.py` first. `circuit.py` has the equations, and `solver.py` integrates them.
"""
