"""From the filtered signal to labelled beats. `path.py` runs the stages in order."""
