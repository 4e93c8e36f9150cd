"""The journal: the SQLite file from which a killed controller recovers, and its backups.

Read `journal.py` first. `schema.py` has the tables, and `reading.py` has what a restart reads.
"""
