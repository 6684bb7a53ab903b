"""Alerts on their way to people: the latch, reminders, routing, escalation, and the gateway's own."""
