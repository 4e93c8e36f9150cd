"""The tags handshake, for a PLC program that cannot be changed."""
