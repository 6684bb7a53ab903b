"""Servers and signals that several test modules share."""
