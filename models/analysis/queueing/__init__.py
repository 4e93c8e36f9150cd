"""The steady state of a plant, estimated as a queueing network.

Read `tool.py` first. It chooses between the methods in `open.py` and `closed.py`.
"""
