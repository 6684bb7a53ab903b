"""CSV and JSON lines."""

import csv
import re
from collections.abc import Sequence
from pathlib import Path

import msgspec
import numpy as np

from holterd.export.excerpt import Excerpt
from holterd.wording import as_cell

EVENT_COLUMNS = (
    *("type", "id", "sample", "time", "label", "corrected", "confidence", "rr_ms", "template"),
    *("kind", "state", "priority", "note", "heart_rate", "af_burden", "fragmentation", "fibrosis", "paced"),
)


def plain_ascii(text: str) -> str:
    """Text for a header that allows only printable ASCII."""
    return re.sub(r"[^ -~]", "_", text)


def numerals(values: np.ndarray, missing: str) -> np.ndarray:
    """The shortest text that gives each float32 back. Few values are distinct, so each is spelled once."""
    distinct, index = np.unique(values.astype(np.float32), return_inverse=True)
    texts = np.where(np.isfinite(distinct), distinct.astype(str), missing)
    return texts.astype(object)[index].reshape(values.shape)


def write_csv(excerpt: Excerpt, path: Path) -> None:
    """A row a sample, in the unit that was sent, except that counts with a gain become millivolts."""
    info, position = excerpt.info, excerpt.start
    unit, blocks = (
        (excerpt.unit, excerpt.blocks()) if info.unit == "counts" else (info.unit, excerpt.raw_blocks())
    )
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerow(
            ["time_s", *(as_cell(f"{lead} ({unit})") for lead in info.leads)]
        )
        for block in blocks:
            times = map(str, (np.arange(position, position + len(block)) / info.fs).round(6).tolist())
            file.write("\n".join(map(",".join, zip(times, *numerals(block, "").T, strict=True))) + "\n")
            position += len(block)


def write_event_table(excerpts: Sequence[Excerpt], path: Path) -> None:
    """A row an event."""
    with path.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(["recording", "time_s", *EVENT_COLUMNS, "patient", "withdrawn"])
        for excerpt in excerpts:
            for event in excerpt.events():
                place = (excerpt.info.number, round(event["sample"] / excerpt.info.fs, 6))
                cells = (*map(event.get, EVENT_COLUMNS), excerpt.info.patient, event.get("withdrawn"))
                table.writerow([*place, *map(as_cell, cells)])


def write_jsonl(excerpts: Sequence[Excerpt], path: Path) -> None:
    """An event a line. Of several recordings, each event also says which one it is from."""
    with path.open("wb") as file:
        for excerpt in excerpts:
            origin: dict[str, object] = {"recording_number": excerpt.info.number} if len(excerpts) > 1 else {}
            origin |= {"patient": excerpt.info.patient} if excerpt.info.patient else {}
            file.writelines(msgspec.json.encode(event | origin) + b"\n" for event in excerpt.events())
