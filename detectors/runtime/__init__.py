"""Compiling, network layers, weights and saved state. Nothing here knows the ECG."""
