"""The journal: the SQLite file from which a killed controller recovers, and its backups."""
