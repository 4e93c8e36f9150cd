"""Sader and Sorensen's fluid model: WIP and flow over time.

docs/study/analysis.md has the equations.
"""
