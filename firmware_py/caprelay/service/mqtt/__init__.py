"""Private: the relay on an MQTT broker."""
