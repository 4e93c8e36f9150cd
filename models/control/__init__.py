"""The rules that choose among jobs, machines, workers and vehicles. Read `rules.py` first."""
