"""Decisions and forecasts that come from simulating copies of the run, which are called rollouts.

Read `dispatcher.py` first, and then `search.py`. `forecast.py` and `what_if.py` use rollouts to
predict when the orders will be done. docs/model/dispatching.md explains look-ahead for users.
"""
