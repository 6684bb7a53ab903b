"""From the RECORDs of a command line to the devices that play them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any, NamedTuple

from detectors.errors import InputError
from simulators.readers import Recording, device_id, find_recordings, open_recording, unique_names
from simulators.readers.names import LONGEST_DEVICE_ID
from simulators.replay import MAX_SPEED, Player
from simulators.scenarios import Scenario, is_scenario, load_scenario
from simulators.stored import stored_recording
from stream.store import open_store
from stream.topics import check_device

STORED_SUFFIX = "-replay"


class Source(NamedTuple):
    recording: Recording
    scenario: Scenario | None = None
    synthetic: bool = False
    about: str = ""


class Act(NamedTuple):
    """A source, and the player that sends it."""

    source: Source
    player: Player


@dataclass(frozen=True)
class Playback:
    """How to play. A `speed` of None is real rate, or for standard input the rate at which it comes."""

    speed: float | None = None
    device: str | None = None
    devices: int | None = None
    seconds: float | None = None
    packet_s: float | None = None
    start: datetime | None = None
    binary: bool = False
    head_start_s: float = 0.0


def open_sources(records: Sequence[str], *, seed: int | None = None, **reading: Any) -> list[Source]:
    """Opens everything, so that a bad record is refused before anything is sent."""
    sources = []
    for record in records:
        if is_scenario(record):
            scenario = load_scenario(record, seed=seed)
            sources.append(Source(scenario.recording(), scenario, scenario.synthetic, scenario.description))
        else:
            sources += [Source(open_recording(path, **reading)) for path in find_recordings([record])]
    return sources


@contextmanager
def stored_sources(location: str, devices: Sequence[str], number: int | None) -> Iterator[list[Source]]:
    """Each plays as DEVICE-replay, so that it cannot break into the live device's own stream."""
    with open_store(location) as store:
        found = [stored_recording(store, store.last_with_signal(device, number)) for device in devices]
        room = LONGEST_DEVICE_ID - len(STORED_SUFFIX)
        yield [Source(replace(each, name=each.name[:room] + STORED_SUFFIX)) for each in found]


def device_names(names: Sequence[str], device: str | None, count: int | None) -> list[list[str]]:
    """The devices of each recording. `count` devices are dealt to the recordings in turn.

    >>> device_names(["100", "100"], None, None), device_names(["a", "b"], "bed", 3)
    ([['100'], ['100-2']], [['bed-1', 'bed-3'], ['bed-2']])
    """
    count = count or len(names)
    if count < len(names):
        raise InputError(f"--devices {count} is too few for {len(names)} records")
    stems = [device_id(name) if device is None else check_device(device) for name in names]
    ids = stems
    if count > (len(names) if device is None else 1):
        room = LONGEST_DEVICE_ID - len(f"-{count}")
        ids = [f"{stems[index % len(names)][:room]}-{index + 1}" for index in range(count)]
    ids = unique_names(ids, LONGEST_DEVICE_ID)
    return [ids[index :: len(names)] for index in range(len(names))]


def line_up(sources: Sequence[Source], playback: Playback) -> list[Act]:
    names = device_names([source.recording.name for source in sources], playback.device, playback.devices)
    acts = []
    for source, devices in zip(sources, names, strict=True):
        scenario = source.scenario
        player = Player(
            source.recording,
            devices,
            speed=playback.speed or (MAX_SPEED if source.recording.live else 1.0),
            packet_s=playback.packet_s or (scenario.packet_s if scenario else None),
            seconds=playback.seconds,
            head_start_s=max(playback.head_start_s, scenario.head_start_s if scenario else 0),
            start=playback.start,
            binary=playback.binary,
            faults=scenario.faults() if scenario else (),
            firmware=scenario.firmware() if scenario else None,
            seed=scenario.seed if scenario else 0,
        )
        acts.append(Act(source, player))
    return acts
