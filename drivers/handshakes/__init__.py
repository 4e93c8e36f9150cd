"""The ways to give a task to a PLC exactly once. A handshake works over any link."""
