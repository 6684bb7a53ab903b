"""What a packet means when it is not simply the next one: see "Order and restarts" in docs/devices.md."""

from collections.abc import Callable, Iterable
from enum import Enum, auto

import numpy as np

from stream.packet import Packet
from stream.store import RecordingInfo

NEAR_S = 10  # a packet this close to where it was expected is taken to be merely out of order
QUICK_RESTART_S = 60.0  # after a longer silence, the device may be on another patient

Reader = Callable[[RecordingInfo, int, int], np.ndarray]


class Verdict(Enum):
    ONWARD = auto()  # it has samples that the current recording still wants
    DUPLICATE = auto()
    LATE = auto()  # it fills a gap that analysis has passed, or adds to an earlier recording
    RESTART = auto()  # it begins a new recording
    CONFLICT = auto()  # it differs from samples just received, and does not look like a restart


def same_format(recording: RecordingInfo, packet: Packet) -> bool:
    return (
        packet.fs == recording.fs
        and packet.leads == recording.leads
        and packet.unit == recording.unit
        and (packet.gain is None or packet.gain == recording.gain or packet.unit != "counts")
    )


def fits(recording: RecordingInfo, packet: Packet) -> bool:
    """Whether a packet describes itself as part of a recording. What it leaves out stays as it was."""
    named = packet.recording is None or packet.recording == recording.name
    return named and same_format(recording, packet) and packet.replayed <= recording.replayed


def judge(
    read: Reader,
    packet: Packet,
    current: RecordingInfo,
    frontier: int,
    end: int | None,
    earlier: Callable[[], Iterable[RecordingInfo]],
) -> tuple[Verdict, RecordingInfo]:
    """Compare a packet with the stored signal, and give the verdict with the recording that it is about.

    `frontier` is how far the current recording is in order, and `end` its length if it has ended. `earlier`
    gives the few recordings of which the packet could be a straggler, the latest first.
    """
    verdict = Verdict.RESTART
    if fits(current, packet):
        if packet.seq < frontier:
            verdict = compare(read, packet, current, frontier)
        if packet.seq >= frontier or verdict in (Verdict.DUPLICATE, Verdict.LATE):
            if end is not None and packet.stop > end:
                verdict = Verdict.RESTART
            elif packet.stop > frontier or not len(packet.samples):
                verdict = Verdict.ONWARD
            else:
                return verdict, current
    # It may be a straggler: one that names an earlier recording, or a copy from just before a restart.
    named = packet.recording is not None and packet.recording != current.name
    for recording in earlier():
        if fits(recording, packet) and (named or packet.stop <= recording.end_sample):
            straggler = compare(read, packet, recording, max(recording.end_sample, packet.stop))
            if named and straggler in (Verdict.DUPLICATE, Verdict.LATE):
                return straggler, recording
            if (
                straggler is Verdict.DUPLICATE
                and np.isfinite(packet.samples).any()
                and packet.seq != frontier
            ):
                return straggler, recording
    return verdict, current


def compare(read: Reader, packet: Packet, recording: RecordingInfo, frontier: int) -> Verdict:
    """What the part of a packet before `frontier` is to a recording."""
    near = NEAR_S * recording.fs
    far_back = packet.seq == 0 or frontier - packet.seq > near
    if packet.start and recording.start and packet.start != recording.start and packet.seq == 0:
        return Verdict.RESTART
    if packet.seq + near < recording.first_sample and not (packet.recording or packet.start):
        return Verdict.RESTART  # nothing to compare with, and a wrong guess would leave it unmonitored
    stored = read(recording, packet.seq, min(packet.stop, frontier))
    sent = packet.samples[: len(stored)]
    was_stored, was_sent = np.isfinite(stored), np.isfinite(sent)
    if (stored != sent)[was_stored & was_sent].any():
        return Verdict.RESTART if far_back else Verdict.CONFLICT
    return Verdict.LATE if (was_sent & ~was_stored).any() else Verdict.DUPLICATE
