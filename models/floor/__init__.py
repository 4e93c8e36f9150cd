"""The block model of a plant: how jobs move through stores, queues and machines.

Read `jobs.py` first, for the life of a job. Then read `model.py`, for the order of the decisions.
This package knows no kind of transport and no look-ahead. They stand behind `fleet.Fleet` and
`dispatch.Dispatcher`, and `models/build.py` chooses them.

A feature adds its steps to the job's flow only if the plant uses it. Some have several modules:

- Lots: `lots.py`, `pieces.py` and `transfers.py`.
- Calendars: `calendars.py`, `working_time.py` and `attendance.py`.
- Stops of a machine: `breakdowns.py`, `maintenance.py`, `maintenance_plans.py` and `crews.py`.
- Limits on space: `places.py`, `queues.py` and `finished.py`.
"""
