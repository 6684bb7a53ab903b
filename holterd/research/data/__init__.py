"""Builds and checks the folder that HOLTERD_DATA names."""
