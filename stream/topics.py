"""The names of the MQTT topics."""

import re

from detectors.errors import InputError

ENGINE_STATUS = "holterd/status"
ENGINE_ERRORS = "holterd/errors"
ENGINE_PROBE = "holterd/probe"
ENGINE_ALARMS = "holterd/alarms"
BATCHED_BEATS = "holterd/beats"
INBOUND = ("samples", "ack", "corrections", "control")
OF_EVENT = {"beat": "beats", "score": "scores", "alert": "alerts"}

_DEVICE = re.compile(r"[A-Za-z0-9_-]{1,64}")


def topic(device: str, name: str) -> str:
    """
    >>> topic("bed-1", "samples")
    'holter/bed-1/samples'
    """
    return f"holter/{device}/{name}"


ALL = (
    *(topic("+", name) for name in (*INBOUND, *OF_EVENT.values(), "status", "errors")),
    *(ENGINE_STATUS, ENGINE_ERRORS, ENGINE_PROBE, ENGINE_ALARMS, BATCHED_BEATS),
)


def check_device(device: str) -> str:
    if not _DEVICE.fullmatch(device):
        raise InputError(f"a device id is 1 to 64 of A-Z a-z 0-9 _ -, not {device[:80]!r}")
    return device


def partition_of(device: str, partitions: int) -> int:
    """Where NATS's `partition` mapping sends a device: by the 32-bit FNV-1a hash of its id.

    >>> partition_of("a", 2**32) == 0xE40C292C
    True
    """
    digest = 0x811C9DC5
    for byte in device.encode():
        digest = (digest ^ byte) * 0x01000193 % 2**32
    return digest % partitions
