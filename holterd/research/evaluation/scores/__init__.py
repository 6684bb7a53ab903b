"""The accuracy and repeatability of the two scores, measured on `Monitor`'s events."""
