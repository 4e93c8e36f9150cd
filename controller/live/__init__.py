"""Runs a model in real time against devices, with alarms and operators' actions.

Read `executive.py` first, and then `channel.py` and `engine.py`. A driver implements `device.py`.
This package knows block models only, and nothing about plants.
"""
