"""Plants and block models that ship with the package."""
