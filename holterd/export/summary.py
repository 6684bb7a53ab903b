"""The recordings' summaries as CSV, with the columns of `holterd analyze`."""

from collections.abc import Sequence
from pathlib import Path

from detectors.errors import InputError
from holterd.export.excerpt import Excerpt
from holterd.summary.figures import cells, figures, write_rows
from holterd.summary.gathering import from_store
from holterd.summary.summary import Summary


def write_summaries(excerpts: Sequence[Excerpt], path: Path) -> None:
    if any((each.start, each.stop) != (each.info.first_sample, each.info.end_sample) for each in excerpts):
        raise InputError("a summary is of a whole recording: leave out --from and --to")
    rows = (
        cells(
            {
                "device": each.info.device,
                "recording": each.info.number,
                "patient": each.info.patient,
                **figures(Summary(from_store(each.store, each.info))),
            }
        )
        for each in excerpts
    )
    with path.open("w", newline="", encoding="utf-8") as file:
        write_rows(file, rows, ("device", "recording", "patient"))
