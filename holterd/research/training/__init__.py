"""Rebuilds the shipped models from public recordings. `rebuild.py` lists them."""
