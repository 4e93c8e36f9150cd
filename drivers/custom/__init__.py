"""A driver that the user writes as one Python class."""
