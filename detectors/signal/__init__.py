"""From a device's samples to a filtered signal of known quality."""
