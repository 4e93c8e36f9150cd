"""Example plants, block models and a custom driver. A new user reads `starter/` first."""
