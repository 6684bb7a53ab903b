"""What `serve` puts around the engine: its settings file, its log, and its start and stop."""
