"""Bridges from devices that do not speak MQTT. See docs/devices.md."""
