"""Payloads that are not holterd's packets, turned into packets before the engine. See docs/devices.md."""
