"""Beats and their labels against the reference annotations."""
