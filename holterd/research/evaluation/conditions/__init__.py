"""The intervals against ludb's wave boundaries, and the screen against hospitals' labels."""
