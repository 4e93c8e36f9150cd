"""TCP connections and serial ports that carry one request at a time, for any protocol.

Read `port` first: it is the interface that `tcp` and `serial` implement. `adaptations` records what
a link has learned about a device that departs from the standard.
"""
