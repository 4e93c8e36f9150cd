"""The config file: its keys, its checks, and the model that it names."""
