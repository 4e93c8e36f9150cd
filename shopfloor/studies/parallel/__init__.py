"""Running many simulations at once, on threads, on processes or on a Dask cluster.

Read `workers.py` first. `starting.py` chooses where the workers run.
"""
