"""What a packet means when it is not simply the next one: the table of "Real devices" in docs/gateway.md."""

from enum import Enum, auto

import numpy as np

from stream.packet import Packet
from stream.store import RecordingInfo, Store

NEAR_S = 10  # a packet this close to where it was expected is taken to be merely out of order


class Verdict(Enum):
    ONWARD = auto()  # it has samples that the current recording still wants
    DUPLICATE = auto()
    LATE = auto()  # it fills a gap that analysis has passed
    RESTART = auto()  # it begins a new recording
    CONFLICT = auto()  # it differs from samples just received, and does not look like a restart


def fits(recording: RecordingInfo, packet: Packet) -> bool:
    """Whether a packet describes itself as part of a recording. What it leaves out stays as it was."""
    return (
        packet.fs == recording.fs
        and packet.leads == recording.leads
        and packet.unit == recording.unit
        and (packet.recording is None or packet.recording == recording.name)
        and (packet.gain is None or packet.gain == recording.gain or packet.unit != "counts")
    )


def judge(
    store: Store, packet: Packet, current: RecordingInfo, frontier: int, end: int | None
) -> tuple[Verdict, RecordingInfo]:
    """Compare a packet with the stored signal, and give the verdict with the recording that it is about.

    `frontier` is how far the current recording is in order, and `end` its length if it has ended.
    """
    *earlier, current = store.recordings(current.device) or [current]
    verdict = Verdict.RESTART
    if fits(current, packet):
        if packet.seq < frontier:
            verdict = _compare(store, packet, current, frontier)
        if packet.seq >= frontier or verdict in (Verdict.DUPLICATE, Verdict.LATE):
            if end is not None and packet.stop > end:
                verdict = Verdict.RESTART
            elif packet.stop > frontier or not len(packet.samples):
                verdict = Verdict.ONWARD
            else:
                return verdict, current
    # It may be a straggler: one that names an earlier recording, or a copy from just before a restart.
    for recording in reversed(earlier if packet.recording else earlier[-1:]):
        if fits(recording, packet) and packet.stop <= recording.end_sample:
            straggler = _compare(store, packet, recording, recording.end_sample)
            named = packet.recording is not None and packet.recording != current.name
            if named and straggler in (Verdict.DUPLICATE, Verdict.LATE):
                return straggler, recording
            if (
                straggler is Verdict.DUPLICATE
                and np.isfinite(packet.samples).any()
                and packet.seq != frontier
            ):
                return straggler, recording
    return verdict, current


def _compare(store: Store, packet: Packet, recording: RecordingInfo, frontier: int) -> Verdict:
    near = NEAR_S * recording.fs
    far_back = packet.seq == 0 or frontier - packet.seq > near
    if packet.start and recording.start and packet.start != recording.start and packet.seq == 0:
        return Verdict.RESTART
    if packet.seq + near < recording.first_sample and not (packet.recording or packet.start):
        return Verdict.RESTART  # nothing to compare with, and a wrong guess would leave it unmonitored
    stored = store.samples(recording, packet.seq, min(packet.stop, frontier))
    sent = packet.samples[: len(stored)]
    was_stored, was_sent = np.isfinite(stored), np.isfinite(sent)
    if (stored != sent)[was_stored & was_sent].any():
        return Verdict.RESTART if far_back else Verdict.CONFLICT
    return Verdict.LATE if (was_sent & ~was_stored).any() else Verdict.DUPLICATE
