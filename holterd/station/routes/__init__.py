"""The HTTP and WebSocket routes. Those that read the store are plain functions, which run in threads."""
