"""A mailbox behind an MQTT broker."""
