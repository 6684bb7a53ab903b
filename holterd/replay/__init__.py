"""What `replay` and `demo` play, as which devices, and to which engine. See docs/commands.md."""
