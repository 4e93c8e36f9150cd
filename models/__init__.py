"""Everything that gives a plant file its meaning: reading it, running it and analysing it.

Read `build.py` first. It makes the model of a plant from the packages below it.
"""
