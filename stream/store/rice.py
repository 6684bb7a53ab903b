"""Integers to bits and back: adaptive prediction, then adaptive Rice codes.

Each integer is predicted by a constant, a line or a parabola through those before it, whichever has lately
erred least; an ECG wants the first on its baseline and the last in a QRS complex. The error is written as
a unary quotient and `shift` plain bits, with `shift` following the size of recent errors. The decoder
learns the same choices from what it has decoded, so none is stored. This is part of the stored format.

>>> integers = np.array([0, 3, 9, 2**31 - 1, -(2**31), 7], np.int32)
>>> unpack(pack(integers), len(integers)).tolist() == integers.tolist()
True
"""

import numpy as np

from detectors.runtime.compiled import exact_kernel
from detectors.runtime.intrinsics import leading_zeros, trailing_zeros

ESCAPE = 16  # a quotient this large is followed by the whole error instead
ESCAPED_BITS = 36
WORD = 64


def pack(integers: np.ndarray) -> bytes:
    words = np.zeros(len(integers) + 1, "<u8")
    return words[: _encode(integers, words)].tobytes()


def unpack(data: bytes, count: int) -> np.ndarray:
    integers = np.empty(count, np.int32)
    words = np.zeros(count + 2, "<u8")  # as long as damaged data could make the decoder read
    words[: len(data) // 8] = np.frombuffer(data, "<u8")
    _decode(words, integers)
    return integers


@exact_kernel
def _guess(
    last: int, slope: int, bend: int, flat_error: int, line_error: int, curve_error: int
) -> tuple[int, int]:
    """The prediction, and the shift for its error."""
    least = min(flat_error, line_error, curve_error)
    guess = last + (slope if flat_error != least else 0)
    guess += bend if flat_error != least and line_error != least else 0
    return guess, 63 - leading_zeros((least >> 1) | 1)


@exact_kernel
def _fade(total: int, error: int) -> int:
    """About four times the recent mean error."""
    return total - ((total + 2) >> 2) + abs(error)


@exact_kernel
def _encode(integers: np.ndarray, words: np.ndarray) -> int:
    last = slope = bend = flat_error = line_error = curve_error = position = 0
    for i in range(len(integers)):
        value = int(integers[i])
        guess, shift = _guess(last, slope, bend, flat_error, line_error, curve_error)
        folded = ((value - guess) << 1) ^ ((value - guess) >> 63)
        quotient = folded >> shift
        if quotient >= ESCAPE:
            quotient, shift = ESCAPE, ESCAPED_BITS
        code = np.uint64((((folded & ((1 << shift) - 1)) << 1) | 1) << quotient)
        word, used = position >> 6, position & 63
        words[word] |= code << np.uint64(used)
        words[word + 1] = (code >> np.uint64(1)) >> np.uint64(63 - used)
        position += quotient + 1 + shift

        step = value - last
        flat_error = _fade(flat_error, step)
        line_error = _fade(line_error, step - slope)
        curve_error = _fade(curve_error, step - slope - bend)
        last, slope, bend = value, step, step - slope
    return (position + WORD - 1) // WORD


@exact_kernel
def _decode(words: np.ndarray, integers: np.ndarray) -> None:
    last = slope = bend = flat_error = line_error = curve_error = position = 0
    for i in range(len(integers)):
        guess, shift = _guess(last, slope, bend, flat_error, line_error, curve_error)
        word, used = position >> 6, position & 63
        bits = words[word] >> np.uint64(used) | (words[word + 1] << np.uint64(1)) << np.uint64(63 - used)
        code = int(np.int64(bits))
        quotient = trailing_zeros(code | 1 << ESCAPE)
        rest = code >> (quotient + 1)
        if quotient == ESCAPE:
            shift, folded = ESCAPED_BITS, rest & ((1 << ESCAPED_BITS) - 1)
        else:
            folded = quotient << shift | rest & ((1 << shift) - 1)
        position += quotient + 1 + shift
        value = int(np.int32(guess + ((folded >> 1) ^ -(folded & 1))))
        integers[i] = value

        step = value - last
        flat_error = _fade(flat_error, step)
        line_error = _fade(line_error, step - slope)
        curve_error = _fade(curve_error, step - slope - bend)
        last, slope, bend = value, step, step - slope
