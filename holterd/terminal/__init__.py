"""What `demo`, `replay` and `watch` show: a live table in a terminal, and plain lines elsewhere."""
