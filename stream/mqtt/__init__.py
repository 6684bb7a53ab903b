"""MQTT: where the broker is, a client that stays connected, and the embedded broker."""
