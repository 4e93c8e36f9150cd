"""Vehicles on a layout of nodes and edges, with traffic control that cannot deadlock.

Read `schedule.py` first: it has the rule by which vehicles move, and the reason why they never
wait for each other in a circle. `search.py` finds one vehicle's route through the plans of the
others, and `planner.py` also moves vehicles out of its way. `traffic.py` decides what each vehicle
does next, and `fleet.py` connects all this with the floor.
"""
