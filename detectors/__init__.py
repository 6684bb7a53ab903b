"""What samples mean. Nothing here reads a clock, a socket or a recording."""
