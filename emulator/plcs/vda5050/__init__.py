"""The software of a VDA 5050 vehicle, written from versions 2.0 and 2.1 of the specification.

It shares no code with the driver. Read `vehicle` first. `messages` reads what the master control
sends, `orders` accepts it, and `reports` writes what the vehicle publishes.
"""
