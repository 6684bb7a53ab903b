"""Trains the fragmentation and fibrosis models, on public recordings or on a user's own."""
