"""The small interface for a protocol in another package. Read `protocol` first.

`shopfloor.protocols` publishes `Protocol` and `Link`, so their documented members never change.
"""
