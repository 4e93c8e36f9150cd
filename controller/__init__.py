"""The controller: the simulation kernel, the journal, and the loop that runs a model live.

Read `kernel/` first, and then `live/executive.py`. This package is private: users import
`shopfloor`.
"""
