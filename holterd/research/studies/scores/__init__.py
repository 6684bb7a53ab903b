"""The two fragmentation papers and the fibrosis paper, on public data."""
