"""Reading users' files: text encodings, TOML, CSV, xlsx, dates and units."""
