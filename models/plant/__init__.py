"""The plant file and the orders: their keys, how they are read, and how they are checked.

Read `schema.py` first, and then `reader/`. No line of this list imports from a line above it.

- `rewriting/` writes a copy of a plant file with other times.
- `reader/` turns a file into a checked `Plant`.
- `checks/` has the checks that involve several keys, one module for each topic.
- `order_files/` reads orders, `orders.py` defines an order, and `changes.py` applies `--set`.
- `pac.py`, `needs.py`, `carousels.py`, `calendars.py`, `rule_names.py` and `custom_rules.py`
  compute what follows from a plant's keys.
- `schema.py` has the keys.
- `transport/` has the keys and the checks of each kind of transport.
- `value_types/` has the types of numbers and times.
"""
