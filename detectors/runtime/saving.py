"""Saved state as bytes: MessagePack with numpy arrays, a version and a checksum. Never a pickle."""

import struct
import zlib
from typing import Any

import msgspec
import numpy as np

from detectors.errors import InputError
from detectors.runtime.stage import State

MAGIC, VERSION = b"HDST", 2
HEADER = struct.Struct("<4sHI")
ARRAY = 1  # MessagePack extension code


def _encode_array(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = np.asarray(value) if value.dtype.names else value.item()
    if not isinstance(value, np.ndarray):
        return value
    layout = np.lib.format.dtype_to_descr(value.dtype)
    return msgspec.msgpack.Ext(ARRAY, msgspec.msgpack.encode((layout, value.shape, value.tobytes())))


def _decode_array(code: int, data: memoryview) -> np.ndarray:
    layout, shape, content = msgspec.msgpack.decode(data)
    return np.frombuffer(content, np.lib.format.descr_to_dtype(layout)).reshape(shape).copy()


def dump_state(state: State) -> bytes:
    body = msgspec.msgpack.encode(state, enc_hook=_encode_array)
    return HEADER.pack(MAGIC, VERSION, zlib.crc32(body)) + body


def load_state(blob: bytes) -> tuple[int, State]:
    """The format's version, and the state as that version laid it out."""
    if len(blob) < HEADER.size or blob[:4] != MAGIC:
        raise InputError("these bytes are not a saved Monitor")
    _, version, checksum = HEADER.unpack_from(blob)
    if not version:
        raise InputError("saved state is damaged: it has no version")
    if version > VERSION:
        raise InputError(f"saved state has version {version}, newer than this release's {VERSION}: upgrade")
    body = memoryview(blob)[HEADER.size :]
    if zlib.crc32(body) != checksum:
        raise InputError("saved state is damaged: its checksum does not match")
    return version, msgspec.msgpack.decode(body, ext_hook=_decode_array)
