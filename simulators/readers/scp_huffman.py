"""The coding of SCP-ECG's samples: Huffman codes for their first or second differences."""

import struct
from typing import NamedTuple

import numpy as np

from detectors.errors import InputError

DEFAULT_TABLE_MARK = 19999  # in place of the number of tables
_ENTRY = struct.Struct("<BBBhI")


class Code(NamedTuple):
    value: int  # or the number, from 1, of the table to switch to
    literal_bits: int = 0  # that follow the prefix and hold the value instead
    switches: bool = False


Table = dict[str, Code]  # by the bits of the prefix

# 0 is "0". A size up to 8 is that many ones, a zero and a sign. Larger values follow in 8 or 16 bits.
DEFAULT_TABLE: Table = {"0": Code(0), "1" * 9 + "0": Code(0, 8), "1" * 10: Code(0, 16)}
DEFAULT_TABLE |= {f"{'1' * n}0{sign}": Code(-n if sign else n) for n in range(1, 9) for sign in (0, 1)}


def read_tables(section: bytes) -> list[Table]:
    (count,), at = struct.unpack_from("<H", section), 2
    if count == DEFAULT_TABLE_MARK:
        return [DEFAULT_TABLE]
    tables = []
    for _ in range(count):
        (entries,), table = struct.unpack_from("<H", section, at), {}
        for i in range(entries):
            prefix_bits, all_bits, mode, value, code = _ENTRY.unpack_from(section, at + 2 + i * _ENTRY.size)
            if not 0 <= prefix_bits <= 32 or not 0 <= all_bits - prefix_bits <= 32 or not all_bits:
                raise InputError("the SCP-ECG file's Huffman table is damaged")
            # The first bit of a code is stored as the lowest.
            table[f"{code:032b}"[::-1][:prefix_bits]] = Code(value, all_bits - prefix_bits, mode == 0)
        tables.append(table)
        at += 2 + entries * _ENTRY.size
    return tables


def decode(data: bytes, count: int, tables: list[Table], differences: int) -> np.ndarray:
    """Up to `count` samples. Without tables, each value takes 16 bits.

    >>> decode(bytes.fromhex("ff837fe0e6f153"), 8, [DEFAULT_TABLE], differences=2).tolist()  # the standard's
    [13, 14, 15, 14, 16, 18, 19, 20]
    """
    plain = (
        _huffman(data, count, tables) if tables else np.frombuffer(data, "<i2", min(len(data) // 2, count))
    )
    values = np.array(plain, np.int64)
    if differences == 2:  # the first two values are samples
        values[1:2] -= 2 * values[:1]
    for _ in range(differences):
        values = np.cumsum(values)
    return (values + 0x8000) % 0x10000 - 0x8000 if differences else values  # 16-bit differences may wrap


def _huffman(data: bytes, count: int, tables: list[Table]) -> list[int]:
    bits = f"{int.from_bytes(b'1' + data):b}"[6:]
    lengths = [sorted(set(map(len, table))) for table in tables]
    values: list[int] = []
    at = current = 0
    while len(values) < count and at < len(bits):
        for length in lengths[current]:
            if (code := tables[current].get(bits[at : at + length])) is not None:
                break
        else:
            if len(bits) - at < 32:  # padding
                break
            raise InputError("the SCP-ECG file's samples do not fit its Huffman table")
        at += length + code.literal_bits
        if code.switches:
            if not 1 <= code.value <= len(tables):
                raise InputError(f"the SCP-ECG file lacks its Huffman table {code.value}")
            current = code.value - 1
        elif not code.literal_bits:
            values.append(code.value)
        elif at <= len(bits):
            literal = bits[at - code.literal_bits : at]
            values.append(int(literal, 2) - (int(literal[0]) << len(literal)))
    return values
