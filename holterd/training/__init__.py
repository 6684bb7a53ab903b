"""Rebuilds the shipped models from public recordings."""
