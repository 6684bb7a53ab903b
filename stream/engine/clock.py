"""What only the wall clock can tell of a recording: that it has fallen silent, or is behind the times."""

import zlib
from datetime import datetime

from detectors.rhythm.kinds import KINDS
from detectors.tables import Event
from stream.store import RecordingInfo
from stream.times import with_zone

SLEW = 0.001  # far more than a crystal drifts


class SignalClock:
    """When a sample was taken: from `start` if the device gave one, or else from when its stream began.

    >>> clock = SignalClock(RecordingInfo("bed-1", 1, 250, ("II",)), origin=1000.0)
    >>> clock.age_s(sample=2500, now=1070.0)
    60.0
    """

    def __init__(self, recording: RecordingInfo, origin: float) -> None:
        self._fs, self._told = recording.fs, recording.start is not None
        # The Unix time of sample 0. A `start` without a zone is the gateway's local time.
        self.origin = (
            with_zone(datetime.fromisoformat(recording.start)).timestamp() if recording.start else origin
        )

    def age_s(self, sample: int, now: float) -> float:
        return now - self.origin - sample / self._fs

    def follow(self, first: int, stop: int, now: float) -> None:
        """Lean towards a packet that has just come: enough for drift, too little to hide a backlog."""
        if not self._told:
            most_s = SLEW * (stop - first) / self._fs
            self.origin += min(max(self.age_s(stop, now), -most_s), most_s)


def offline_event(recording: RecordingInfo, state: str, onset: int, position: int, silent_s: float) -> Event:
    """An event of the `offline` episode that began at sample `onset`, in the form of the Monitor's alerts."""
    checksum = zlib.crc32(f"{recording.number}/{recording.start}".encode())
    name = f"{recording.device}-offline-{{}}-{onset}-{checksum:08x}"
    sample = position if state == "cleared" else onset
    moment = recording.time_of(sample)
    return {
        "type": "alert",
        "device": recording.device,
        "id": name.format(state),
        "sample": sample,
        "decided": position,
        "time": moment and moment.isoformat(timespec="milliseconds"),
        "kind": "offline",
        "state": state,
        "priority": KINDS["offline"].priority,
        "episode": name.format("raised"),
        "repeat": 0,
        "evidence": {"duration_s": round(silent_s, 1), "rate_bpm": None},
        "strip": [max(onset - round(10 * recording.fs), 0), onset],
    }
