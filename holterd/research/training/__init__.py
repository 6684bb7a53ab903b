"""Rebuilds the shipped models from public recordings. `chain.py` lists them."""
