"""The MQTT link to the rest of the factory: it publishes the cell's state, and takes orders.

Read `link` first. docs/connect/mqtt.md lists the topics.
"""
