"""Vehicles on a layout of nodes and edges, with traffic control that cannot deadlock.

Read `schedule.py` first: it has the rule by which vehicles move, and the reason why they never
wait for each other in a circle. Then read:

- `search.py`, which finds one vehicle's route through the plans of the others;
- `planner.py`, which also moves other vehicles out of the way;
- `planning.py`, which decides what each vehicle's plan is for, and when it is made again;
- `assigning.py`, which gives jobs to vehicles, and `directing.py`, which starts their tasks;
- `stranded.py`, which tells an operator about trips that have no way;
- `fleet.py`, which connects all this with the floor.
"""
