"""Alerts against reference rhythm labels and two PhysioNet Challenges."""
