"""A mailbox behind an MQTT broker. Read `config` first, and then `link`."""
