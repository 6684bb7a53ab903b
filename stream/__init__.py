"""Where samples travel: wire format, MQTT, ordering, store and notifications."""
