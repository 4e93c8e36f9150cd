"""Reports as one HTML page, and history as CSV files. Read `page.py` first.

`simulation_report.py` and `journal_report.py` each fill a `timeline.Timeline`, from which `page.py`
draws the same sections for both. `export.py` writes the CSV files. docs/operate/journal.md
describes the results.
"""
