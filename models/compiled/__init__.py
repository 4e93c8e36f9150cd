"""The floor's PAC mechanism once more, compiled by Numba.

It follows `models.floor` step for step, so with constant times the two give the same figures,
ties at one instant included. `support` says which plants it takes, `layout` turns one into
records, and `simulation` runs them. The other modules are the compiled code.
"""
