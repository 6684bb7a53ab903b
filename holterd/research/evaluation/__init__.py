"""Measures the engine against reference labels."""
