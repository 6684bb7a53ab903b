"""What `analyze` and `inspect` do with whole recordings. See docs/files.md."""
