"""The mailbox handshake, for a PLC that runs our function block. Read `device` first."""
