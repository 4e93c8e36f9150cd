"""The config file: its keys, its checks, and the model that it names. Read `loading` first.

The keys of a device's section are in its protocol's folder under `drivers/`.
"""
