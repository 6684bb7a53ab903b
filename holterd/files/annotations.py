"""Beat labels as a WFDB annotation file, written as they come."""

import struct
from typing import BinaryIO

CODES = {"N": 1, "V": 5, "S": 9, "Q": 13}
NOTE, SKIP, AUX = 22, 59, 63
LONGEST_STEP, LONGEST_SKIP = 1023, 2**31 - 1


class AnnotationWriter:
    """Each annotation is a 16-bit word: its code above 10 bits that count samples since the last one.

    >>> import io
    >>> writer = AnnotationWriter(file := io.BytesIO(), fs=360)
    >>> writer.add(77, "N")
    >>> writer.close()
    >>> file.getvalue()[-4:].hex(" ")
    '4d 04 00 00'
    """

    def __init__(self, file: BinaryIO, fs: float) -> None:
        self.file = file
        self.sample = 0
        rate = f"## time resolution: {fs:.10g}".encode()
        file.write(struct.pack("<2H", NOTE << 10, AUX << 10 | len(rate)) + rate + bytes(len(rate) % 2))

    def add(self, sample: int, label: str) -> None:
        step, self.sample = sample - self.sample, sample
        while not 0 <= step <= LONGEST_STEP:
            skip = min(step, LONGEST_SKIP)
            self.file.write(struct.pack("<HhH", SKIP << 10, skip >> 16, skip & 0xFFFF))
            step -= skip
        self.file.write(struct.pack("<H", CODES[label] << 10 | step))

    def close(self) -> None:
        self.file.write(bytes(2))
