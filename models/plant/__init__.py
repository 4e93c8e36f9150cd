"""The plant file and users' tables, such as orders: reading and checking."""
