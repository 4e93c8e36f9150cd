"""The MQTT link to the rest of the factory. See docs/connect/mqtt.md."""
