"""The plant file and the order list: reading and checking."""
