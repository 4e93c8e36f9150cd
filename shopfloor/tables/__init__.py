"""The config's tables for devices, tags, brokers and faults."""
