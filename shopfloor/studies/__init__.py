"""Studies that simulate a plant many times. Read `simulation/plants.py` first.

- `simulation/` serves `shopfloor simulate` and `shopfloor compare`.
- `design/` serves `shopfloor sweep` and `shopfloor optimize`.
- `advice.py` serves `shopfloor advise`.
- `parallel/` spreads runs over threads, processes or a cluster.

`design/` and `advice.py` use `simulation/`. `design/` and `simulation/` use `parallel/`.
"""
