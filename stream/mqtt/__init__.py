"""MQTT: where the broker is, two clients that stay connected, and the embedded broker."""
