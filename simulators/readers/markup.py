"""XML from strangers: no entities, nothing fetched, and limits on its depth and on what is held at once."""

import re
from collections.abc import Iterable
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from detectors.errors import InputError
from simulators.readers.limits import DEEPEST
from simulators.readers.text.decoding import encoding_of

MOST_ELEMENTS = 1_200_000  # a full sheet has 1,048,576 rows
LONGEST_TAG = 2 << 20  # bytes, with its attributes


def root_name(head: bytes) -> str | None:
    """The name of the outermost element, if these first bytes are XML. Empty if it begins further on.

    >>> root_name(b'<?xml version="1.0"?><!-- <b> --><v3:AnnotatedECG>'), root_name(b"<a>250</a>\\n1\\n2\\n")
    ('AnnotatedECG', None)
    """
    text = head.decode(encoding_of(head), "replace").lstrip("\ufeff \t\r\n")
    if not text.startswith("<"):
        return None
    if not re.match(r"(?i)<\?xml|<!doctype|<html", text):
        try:
            expat.ParserCreate().Parse(text, False)
        except (expat.ExpatError, ValueError):  # a table under a line in angle brackets
            return None
    match = re.search(r"<(?:[\w.-]+:)?([^\W\d][\w.-]*)", re.sub(r"(?s)<!--.*?(-->|$)", "", text))
    return match[1][:40] if match else ""


def parse_xml(chunks: Iterable[bytes]) -> Element:
    """The tree, with names that lack their namespace."""
    builder = TreeBuilder()
    _Scan(builder, forgets="").run(chunks)
    return builder.close()


def check_xml(chunks: Iterable[bytes], forgets: str) -> None:
    """For XML that a library is to read, which lets go of the contents of each element named `forgets`."""
    _Scan(None, forgets).run(chunks)


class _Scan:
    def __init__(self, builder: TreeBuilder | None, forgets: str) -> None:
        self.builder, self.forgets = builder, forgets
        self.held = 0
        self.held_at: list[int] = []  # when each open element began

    def run(self, chunks: Iterable[bytes]) -> None:
        parser = expat.ParserCreate()  # without a handler for them, it opens no outside entity or DTD
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.EntityDeclHandler = parser.AttlistDeclHandler = self._refuse_declaration
        if self.builder:
            parser.CharacterDataHandler = self.builder.data
        fed = 0
        try:
            for chunk in chunks:
                parser.Parse(chunk, False)
                if (fed := fed + len(chunk)) - parser.CurrentByteIndex > LONGEST_TAG + len(chunk):
                    raise InputError(f"the XML has a tag or a comment of over {LONGEST_TAG >> 20} MiB")
            parser.Parse(b"", True)
        except InputError:
            raise
        except (expat.ExpatError, LookupError, ValueError) as error:  # the last two for its encoding
            raise InputError(f"the XML is damaged: {error}") from None

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        self.held += 1 + (len(attributes) if self.builder else 0)
        self.held_at.append(self.held)
        if len(self.held_at) > DEEPEST:
            raise InputError(f"the XML is nested more than {DEEPEST} deep")
        if self.held > MOST_ELEMENTS:
            raise InputError(f"the XML has more than {MOST_ELEMENTS:,} elements")
        if self.builder:
            self.builder.start(name.rpartition(":")[2], attributes)

    def _end(self, name: str) -> None:
        held, name = self.held_at.pop(), name.rpartition(":")[2]
        if self.builder:
            self.builder.end(name)
        elif name == self.forgets:
            self.held = held

    def _refuse_declaration(self, *_: object) -> None:
        raise InputError("the XML declares entities or attributes of its own, which are never expanded")
