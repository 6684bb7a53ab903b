"""Trains the wave finder and the condition screen."""
