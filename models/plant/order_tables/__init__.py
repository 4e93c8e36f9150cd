"""Tables of orders: lists that people write, and the exports of ERP systems.

- `vocabulary.toml` has the headings and the status values that Shopfloor knows, and
  `vocabulary.py` loads it. To support another ERP system, add a section to that file.
- `sheets.py` takes a table through the steps below. Read it first.
- `headings.py` decides which heading is which column.
- `statuses.py` decides which rows are open, from their status and from `--only`.
- `rows.py` reads the values of the open rows. Orders from JSON pass through it too.
"""
