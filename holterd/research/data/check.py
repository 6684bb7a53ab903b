"""Compares a folder with the manifest."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from detectors.errors import InputError
from holterd.research.data import manifest
from holterd.research.data.contents import DIGITS, checksum

NAMES_SHOWN = 6


@dataclass
class Inventory:
    """One set in a folder. The lists name records, and tables by their path."""

    name: str
    found: dict[str, str] = field(default_factory=dict)  # the checksum of all that could be read
    missing: list[str] = field(default_factory=list)
    damaged: list[str] = field(default_factory=list)
    different: list[str] = field(default_factory=list)
    extra: list[str] = field(default_factory=list)

    @property
    def lacking(self) -> list[str]:
        return self.missing + self.damaged

    @property
    def exact(self) -> bool:
        return not (self.lacking or self.different or self.extra)

    @property
    def checksum(self) -> str:
        """Equal for two folders that hold the same records and tables."""
        return hashlib.sha256(str(sorted(self.found.items())).encode()).hexdigest()[:DIGITS]

    def __str__(self) -> str:
        count = len(manifest.records(self.name))
        if self.exact:
            return f"{self.name}: complete" + (f", {count:,} records" if count > 1 else "")
        if not self.found and not self.damaged:
            return f"{self.name}: missing"
        faults = {
            "missing": self.missing,
            "damaged": self.damaged,
            "unlike the manifest": self.different,
            "not in the manifest": self.extra,
        }
        parts = (f"{len(names):,} {fault} ({_some(names)})" for fault, names in faults.items() if names)
        return f"{self.name}: {'; '.join(parts)}"


def take_inventory(
    root: Path, name: str, progress: Callable[[float], None] = lambda share: None
) -> Inventory:
    """Reads every record of the set, to its last sample."""
    inventory, expected = Inventory(name), manifest.records(name)
    present = sorted(path.stem for path in (root / name).glob("*.hea"))
    for done, record in enumerate(present):
        progress(done / len(present))
        try:
            inventory.found[record] = checksum(root, name, record)
        except (InputError, OSError):
            (inventory.damaged if record in expected else inventory.extra).append(record)
            continue
        if record not in expected:
            inventory.extra.append(record)
        elif inventory.found[record] != expected[record]:
            inventory.different.append(record)
    inventory.missing += sorted(expected.keys() - set(present))
    for table in manifest.tables(name):
        if not (root / table).is_file():
            inventory.missing.append(table)
            continue
        text = (root / table).read_bytes()
        inventory.found[table] = hashlib.sha256(text).hexdigest()
        if text != manifest.unpack(table):
            inventory.different.append(table)
    return inventory


def _some(names: list[str]) -> str:
    return ", ".join(names[:NAMES_SHOWN] + ["..."] * (len(names) > NAMES_SHOWN))
