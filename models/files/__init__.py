"""Reading users' files in the forms that people and spreadsheets save. It knows no plant.

Read `text.py` first: it turns bytes into text for every reader.

- TOML: `documents.py` parses it, and `validation.py` checks its keys.
- CSV and xlsx: `table.py` is the reader. `header.py` finds the columns, and `cells.py`,
  `dates.py` and `units.py` read the values, and `other_rows.py` knows the rows without data.
  `workbook.py` and `merged_cells.py` are for xlsx.
- For all readers: `limits.py`, `names.py` and `warning.py`.

A reader never guesses. It refuses a value with two meanings, and names the option that decides.
"""
