"""What comes with holterd: the name and checksum of every record that is used, and the label tables."""

import csv
import gzip
from functools import cache
from pathlib import Path

from holterd.research.data.sets import LOOSE_TABLES

PACKED = Path(__file__).with_name("packed")
MANIFEST = "manifest.csv"


def unpack(name: str) -> bytes:
    """A packed file, named by its path under HOLTERD_DATA."""
    return gzip.decompress((PACKED / f"{name}.gz").read_bytes())


def rows(name: str) -> list[dict[str, str]]:
    return list(csv.DictReader(unpack(name).decode().splitlines()))


@cache
def records(name: str) -> dict[str, str]:
    """Each record of a set, with the `checksum` of what it must hold."""
    return {row["record"]: row["checksum"] for row in rows(MANIFEST) if row["set"] == name}


def tables(name: str) -> list[str]:
    """The files of a set that are no record's, as paths under HOLTERD_DATA.

    >>> tables("mitdb")
    ['mitdb/DS1', 'mitdb/DS2']
    """
    if name in LOOSE_TABLES:
        return [name]
    return sorted(f"{name}/{path.stem}" for path in (PACKED / name).glob("*.gz"))
