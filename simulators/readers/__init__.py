"""Recordings as devices saved them, read a block at a time. See docs/files.md."""

from simulators.readers.names import device_id, find_recordings, recording_name, unique_names
from simulators.readers.opening import open_recording
from simulators.readers.recording import Recording

__all__ = ["Recording", "device_id", "find_recordings", "open_recording", "recording_name", "unique_names"]
