"""What the training of the two score models shares."""
