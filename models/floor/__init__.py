"""The block model of a plant: how jobs move through stores, queues and machines.

Read `jobs.py` first, for the life of a job. Then read `model.py`, for the order of the decisions.
This package knows no kind of transport and no look-ahead. They stand behind `fleet.Fleet` and
`dispatch.Dispatcher`, and `models/build.py` chooses them.
"""
