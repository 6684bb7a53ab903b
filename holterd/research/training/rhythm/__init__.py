"""Trains the VF and AF networks."""
