"""The ways to give a task to a PLC exactly once. Each handshake works over any link.

Read `mailbox/device.py` first, and then `one_shot` and `tags/device.py`.
"""
