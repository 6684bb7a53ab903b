"""The sample packet, in JSON and in binary. docs/mqtt.md describes both formats."""

import math
import re
import struct
from datetime import datetime
from functools import lru_cache
from typing import Annotated, Any, Literal, get_args

import msgspec
import numpy as np
from msgspec import Meta

from detectors.errors import InputError
from detectors.signal.source import MAX_FS, MIN_FS

MAX_BYTES = 4 * 2**20
MAX_VALUES = 500_000  # samples a packet, summed over its leads
MAX_LEADS = 16
MAX_CONTAINERS = 128  # JSON arrays and objects a packet, which also bounds their nesting
MAX_SEQ = 2**44
MIN_GAIN, MAX_GAIN = 1e-6, 1e12
# Unix times from 2001 to 2200. A clock that was never set counts from 1970, 1980 or 2000.
SET_CLOCK_FROM, SET_CLOCK_UNTIL = 978_307_200, 7_258_118_400

Unit = Literal["mV", "uV", "V", "counts"]
UNITS: tuple[Unit, ...] = get_args(Unit)

MAGIC = b"HD"
_VERSION = 1
_WHOLE, _FLOAT = np.dtype("<i2"), np.dtype("<f4")
_HEADER = struct.Struct("<2sBBQIddBBH")  # magic, version, flags, seq, length, fs, gain, unit, leads, text
_END, _INT16, _UNNUMBERED, _BUTTON, _REPLAYED, _READINGS = (1 << bit for bit in range(6))
_ALL_FLAGS = 63
_READING = struct.Struct("<dBH")  # time, battery, a bit for each lead that is off
_NO_BATTERY = 255
_MISSING_INT16 = -32768
# A string, which stays as it is, or what Python, JavaScript and C print for a number that JSON lacks.
_NOT_A_NUMBER = re.compile(rb'("(?:[^"\\]++|\\.)*+"?)|-?(?i:nan|inf(?:inity)?)')


class PacketError(InputError):
    """A packet is refused. The message says why."""


class Packet(msgspec.Struct, eq=False, gc=False):
    """Consecutive samples of one device: float32, shaped (n, leads), NaN where one is missing.

    >>> sent = Packet(seq=0, fs=250, unit="mV", leads=("II",), samples=np.array([[0.5], [np.nan]]))
    >>> encode_json(sent)
    b'{"seq":0,"fs":250,"unit":"mV","leads":["II"],"samples":[[0.5,null]]}'
    >>> decode(encode_binary(sent)).samples[:, 0].tolist()
    [0.5, nan]
    """

    seq: int
    fs: float
    unit: str
    leads: tuple[str, ...]
    samples: np.ndarray
    gain: float | None = None
    start: str | None = None
    recording: str | None = None
    end: bool = False
    numbered: bool = True  # False for a packet without `seq`, which is then 0
    time: float | None = None  # of the first sample, in Unix seconds
    battery: int | None = None  # percent
    lead_off: tuple[bool, ...] | None = None  # one value a lead; None if no lead is off
    button: bool = False
    replayed: bool = False  # the signal is not a patient's of this moment

    @property
    def stop(self) -> int:
        """The `seq` of the packet that follows this one."""
        return self.seq + len(self.samples)


def _lenient(description: str) -> Meta:
    return Meta(description=f"{description}. Any other value is ignored")


class JsonPacket(msgspec.Struct, omit_defaults=True, gc=False, kw_only=True):
    """Consecutive samples of one device."""

    seq: Annotated[int, Meta(ge=0, le=MAX_SEQ, description="Index of the first sample")] | None = None
    fs: Annotated[float, Meta(ge=MIN_FS, le=MAX_FS, description="Samples a second")]
    unit: Unit
    leads: Annotated[
        tuple[Annotated[str, Meta(min_length=1, max_length=64)], ...],
        Meta(min_length=1, max_length=MAX_LEADS),
    ]
    samples: Annotated[list[list[float | None]], Meta(description="One array a lead; null is missing")]
    gain: Annotated[float, Meta(ge=MIN_GAIN, le=MAX_GAIN, description="Counts per mV")] | None = None
    start: Annotated[str, Meta(max_length=64, description="ISO 8601 time of sample 0")] | None = None
    recording: (
        Annotated[str, Meta(max_length=128, description="Changes when the device restarts")] | int | None
    ) = None
    end: Annotated[bool, Meta(description="True on a recording's last packet")] = False
    time: Annotated[Any, _lenient("Of the packet's first sample, in ISO 8601 or Unix seconds")] = None
    battery: Annotated[Any, _lenient("Percent, from 0 to 100")] = None
    lead_off: Annotated[Any, _lenient("True, or an array of true or false for each lead")] = None
    button: Annotated[Any, _lenient("True if the patient pressed the button")] = False
    replayed: Annotated[Any, _lenient("True for recorded or synthetic signal")] = False


_JSON = msgspec.json.Decoder(JsonPacket, float_hook=float)  # so that 1e999 in an optional field is no error


def decode(payload: bytes) -> Packet:
    """Read a packet of either format, or raise PacketError."""
    if len(payload) > MAX_BYTES:
        raise PacketError(f"the packet is too large: the limit is {MAX_BYTES} bytes")
    return _decode_binary(payload) if payload[:2] == MAGIC else _decode_json(payload)


def encode_json(packet: Packet) -> bytes:
    """The packet as JSON. Decoding it gives the same float32 values."""
    exact = _float32(packet.samples).T.astype(np.float64)
    short = exact.round(6)
    values = np.where(_float32(short) == exact, short, exact).tolist()
    fields = msgspec.structs.asdict(packet) | {"samples": values}
    if not fields.pop("numbered"):
        del fields["seq"]
    return msgspec.json.encode(JsonPacket(**fields), enc_hook=lambda number: number.item())


def encode_binary(packet: Packet) -> bytes:
    """The packet in binary: 2 bytes a sample if all are small whole numbers, else 4."""
    samples = _float32(packet.samples)
    readings = _pack_readings(packet)
    flags = _END * packet.end | _BUTTON * packet.button | _REPLAYED * packet.replayed
    flags |= _UNNUMBERED * (not packet.numbered) | _READINGS * bool(readings)
    missing = np.isnan(samples)
    with np.errstate(invalid="ignore"):
        whole = samples.astype("<i2")
    same_bits = whole.astype("<f4").view("<u4") == samples.view("<u4")  # -0.0 too must survive
    if (missing | same_bits & (whole != _MISSING_INT16)).all():
        flags |= _INT16
        samples = np.where(missing, np.int16(_MISSING_INT16), whole)
    if packet.unit not in UNITS:
        raise PacketError(f"unit must be one of {', '.join(UNITS)}, not {packet.unit!r}")
    text = "\0".join([packet.start or "", packet.recording or "", *packet.leads]).encode()
    numbers = (packet.seq, len(samples), packet.fs, packet.gain or 0, UNITS.index(packet.unit))
    return (
        _HEADER.pack(MAGIC, _VERSION, flags, *numbers, len(packet.leads), len(text))
        + readings
        + text
        + samples.tobytes()
    )


def _pack_readings(packet: Packet) -> bytes:
    if packet.time is None and packet.battery is None and not packet.lead_off:
        return b""
    battery = _percent(packet.battery)
    off = sum(bool(is_off) << lead for lead, is_off in enumerate(packet.lead_off or ()))
    return _READING.pack(packet.time or 0, _NO_BATTERY if battery is None else battery, off)


def unix_time(value: object) -> float | None:
    """ISO 8601 text or Unix seconds, as Unix seconds. None for anything that no set clock would say.

    >>> unix_time("2026-01-01T00:00:00Z"), unix_time(12.5), unix_time("noon")
    (1767225600.0, None, None)
    """
    if isinstance(value, str):
        try:
            value = datetime.fromisoformat(value).timestamp()  # without a zone, it is local time
        except (ValueError, OverflowError, OSError):
            return None
    if isinstance(value, int | float) and SET_CLOCK_FROM <= value < SET_CLOCK_UNTIL:
        return float(value)
    return None


def _percent(value: object) -> int | None:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return None
    return math.floor(value) if 0 <= value <= 100 else None


def _is_true(value: object) -> bool:
    """Firmware often prints a pin's level as 1."""
    return value == 1


def _leads_off(value: object, leads: int) -> tuple[bool, ...] | None:
    each = value if isinstance(value, list) else [value] * leads
    off = tuple(map(_is_true, each))
    return off if len(off) == leads and any(off) else None


def _float32(values: object) -> np.ndarray:
    with np.errstate(over="ignore", invalid="ignore"):
        return np.asarray(values, dtype="<f4")


def _decode_json(payload: bytes) -> Packet:
    # Counting is far cheaper than parsing, so the limits come first.
    if payload.count(b"[") + payload.count(b"{") > MAX_CONTAINERS:
        raise PacketError(
            f"the packet is nested too deeply or has over {MAX_CONTAINERS} arrays: "
            "samples must hold one array a lead"
        )
    if len(payload) > MAX_VALUES and payload.count(b",") > MAX_VALUES + 1000:
        raise _too_many_samples()
    try:
        wire = _parse_json(payload)
    except msgspec.ValidationError as error:
        raise PacketError(f"invalid packet: {str(error)[:200]}") from error
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise PacketError(f"neither a JSON nor a binary packet: {error}") from error
    if len(wire.samples) != len(wire.leads):
        raise PacketError(f"samples has {len(wire.samples)} arrays for {len(wire.leads)} leads")
    length = len(wire.samples[0])
    if any(len(lead) != length for lead in wire.samples):
        raise PacketError("the arrays in samples differ in length")
    if length * len(wire.leads) > MAX_VALUES:
        raise _too_many_samples()
    recording = None if wire.recording is None else str(wire.recording) or None
    _check_text(wire.leads, wire.start, recording)
    samples = np.ascontiguousarray(_float32(wire.samples).T)
    return Packet(
        wire.seq or 0,
        wire.fs,
        wire.unit,
        wire.leads,
        samples,
        wire.gain,
        wire.start or None,
        recording,
        wire.end,
        numbered=wire.seq is not None,
        time=None if wire.time is None else unix_time(wire.time),
        battery=None if wire.battery is None else _percent(wire.battery),
        lead_off=_leads_off(wire.lead_off, len(wire.leads)) if wire.lead_off else None,
        button=_is_true(wire.button),
        replayed=_is_true(wire.replayed),
    )


def _parse_json(payload: bytes) -> JsonPacket:
    try:
        return _JSON.decode(payload)
    except msgspec.ValidationError:
        raise
    except msgspec.DecodeError:
        return _JSON.decode(_NOT_A_NUMBER.sub(lambda found: found[1] or b"null", payload))


def _decode_binary(payload: bytes) -> Packet:
    if len(payload) < _HEADER.size:
        raise PacketError("the binary packet is shorter than its header")
    _, version, flags, seq, length, fs, gain, unit, leads, text_bytes = _HEADER.unpack_from(payload)
    if version != _VERSION or flags & ~_ALL_FLAGS:
        raise PacketError(f"binary packet version {version} with flags {flags} is not known")
    if seq > MAX_SEQ:
        raise PacketError(f"seq must be at most {MAX_SEQ}")
    if not MIN_FS <= fs <= MAX_FS:
        raise PacketError(f"fs must be from {MIN_FS} to {MAX_FS}, not {fs}")
    if gain and not MIN_GAIN <= gain <= MAX_GAIN:
        raise PacketError(f"gain must be from {MIN_GAIN:g} to {MAX_GAIN:g}, or 0 for none, not {gain}")
    if unit >= len(UNITS):
        raise PacketError(f"unit code {unit} is not known")
    if not 1 <= leads <= MAX_LEADS:
        raise PacketError(f"a packet has 1 to {MAX_LEADS} leads, not {leads}")
    if length * leads > MAX_VALUES:
        raise _too_many_samples()
    text_offset = _HEADER.size + (_READING.size if flags & _READINGS else 0)
    offset = text_offset + text_bytes
    size = offset + length * leads * (2 if flags & _INT16 else 4)
    if len(payload) != size:
        raise PacketError(f"the binary packet has {len(payload)} bytes, but its header describes {size}")
    names, start, recording = _read_text(payload[text_offset:offset], leads)
    if flags & _INT16:
        whole = np.ndarray((length, leads), _WHOLE, payload, offset)
        samples = whole.astype(np.float32)
        samples[whole == _MISSING_INT16] = np.nan
    else:
        samples = np.ndarray((length, leads), _FLOAT, payload, offset).copy()
    packet = Packet(seq, fs, UNITS[unit], names, samples, gain or None, start, recording, bool(flags & _END))
    packet.button, packet.replayed = bool(flags & _BUTTON), bool(flags & _REPLAYED)
    if flags & _UNNUMBERED:
        packet.seq, packet.numbered = 0, False
    if flags & _READINGS:
        moment, battery, off = _READING.unpack_from(payload, _HEADER.size)
        packet.time, packet.battery = unix_time(moment), _percent(battery)
        packet.lead_off = _leads_off([off >> lead & 1 for lead in range(leads)], leads)
    return packet


@lru_cache(maxsize=16384)
def _read_text(text: bytes, leads: int) -> tuple[tuple[str, ...], str | None, str | None]:
    try:
        fields = text.decode().split("\0")
    except UnicodeDecodeError as error:
        raise PacketError("the binary packet's text is not UTF-8") from error
    if len(fields) != 2 + leads:
        raise PacketError(f"the binary packet's text must hold start, recording and {leads} lead names")
    start, recording, *names = fields
    _check_text(tuple(names), start, recording)
    return tuple(names), start or None, recording or None


@lru_cache(maxsize=16384)
def _check_text(leads: tuple[str, ...], start: str | None, recording: str | None) -> None:
    if not all(0 < len(name) <= 64 and name.isprintable() for name in leads):
        raise PacketError("each of leads must be 1 to 64 printable characters")
    if recording and not (len(recording) <= 128 and recording.isprintable()):
        raise PacketError("recording must be at most 128 printable characters")
    if start:
        try:
            plausible = len(start) <= 64 and 1900 <= datetime.fromisoformat(start).year <= 2200
        except ValueError:
            plausible = False
        if not plausible:
            raise PacketError(f"start must be an ISO 8601 time from 1900 to 2200, not {start[:64]!r}")


def _too_many_samples() -> PacketError:
    return PacketError(f"the packet has too many samples: the limit is {MAX_VALUES} over all leads")
