"""Reproductions of the papers that the engine builds on."""
