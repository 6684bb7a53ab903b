"""Where samples come from: files, synthetic hearts, faults and replay."""
