"""The programs of the emulated PLCs, one for each handshake.

Read `mailbox` first. `tags` puts start, busy and done signals in front of a mailbox PLC.
"""
