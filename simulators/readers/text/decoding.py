"""From bytes in any usual encoding to lines."""

import codecs
import re
import unicodedata
from collections.abc import Iterable, Iterator
from itertools import chain

from detectors.errors import InputError

LONGEST_LINE = 1 << 24
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_PLAIN = {"\r": "\n", "\u2212": "-", "\u2013": "-", "“": '"', "”": '"'}
_PLAIN |= dict.fromkeys("\ufeff\x00\x1a\u200b\u200e", "")


def encoding_of(head: bytes) -> str:
    """Digits and separators are alike in every code page, so a wrong guess can only misspell a name."""
    for mark, name in _MARKS.items():
        if head.startswith(mark):
            return name
    even, odd = head[0:4096:2], head[1:4096:2]
    for name, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > 0.6 * len(high) and low.count(0) < 0.02 * len(low):
            return name
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1251" if re.search(rb"[\xc0-\xff]{5}", head) else "cp1252"
    return "utf-8"


class Lines:
    """The lines that are not blank, in lists as they arrive."""

    def __init__(self, chunks: Iterable[bytes]) -> None:
        self.chunks = iter(chunks)
        self.encoding = ""
        self.bytes_read = 0
        self.unfinished = ""  # at the end: the last line, if no line break follows it

    def __iter__(self) -> Iterator[list[str]]:
        head = b""
        for chunk in self.chunks:
            head += chunk
            if len(head) >= 64:
                break
        self.encoding = encoding_of(head)
        sample = head[:8192].decode(self.encoding, "replace").rstrip("\0")
        if head and (not sample or len(_CONTROL.findall(sample)) > max(0.03 * len(sample), 16)):
            raise InputError(
                "not a known format: it is not text, nor any of the binary formats that are read"
            )
        decoder = codecs.getincrementaldecoder(self.encoding)("replace")
        for chunk in chain([head], self.chunks):
            self.bytes_read += len(chunk)
            text = unicodedata.normalize("NFKC", decoder.decode(chunk))
            for odd, plain in _PLAIN.items():
                text = text.replace(odd, plain)
            *lines, self.unfinished = (self.unfinished + text).split("\n")
            if len(self.unfinished) > LONGEST_LINE:
                raise InputError(f"a line is longer than {LONGEST_LINE:,} characters, so this is not a table")
            yield [line for line in lines if line and not line.isspace()]
        if self.unfinished.strip():
            yield [self.unfinished]
