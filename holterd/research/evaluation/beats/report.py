"""Results as a table, with the worst records and their errors drawn as ECG strips."""

from collections import Counter
from pathlib import Path

import numpy as np

from holterd.research.evaluation.beats.ec57 import ABSENT
from holterd.research.evaluation.beats.measures import Result, calibration, errors, summary
from holterd.research.evaluation.beats.records import read_record
from holterd.research.evaluation.tables import keyed_table

COLUMNS = ("beats", "QRS Se", "QRS +P", "V Se", "V +P", "S Se", "S +P")
STRIPS, STRIP_S, CAPTION_MM = 5, 10, 6


def describe(name: str, results: list[Result], worst: int, strips: Path | None) -> str:
    """With `strips`, each of the `worst` records also gets a picture in that folder."""
    rows = [
        dict(zip((name, *COLUMNS), (record, *row.values()), strict=True))
        for record, row in summary(results).items()
    ]
    bands = (f"{said:.3f}: {right:.3f} of {count}" for said, right, count in calibration(results))
    lines = [keyed_table(rows), "Confidence, and the share right: " + "; ".join(bands)]
    lines.append("Worst records (reference>found, O for no beat):")
    for result in sorted(results, key=lambda result: -errors(result.pairs).sum())[:worst]:
        pairs, wrong = result.pairs, errors(result.pairs)
        kinds = Counter(map(">".join, zip(pairs.expected[wrong], pairs.found[wrong], strict=True)))
        commonest = ", ".join(f"{count} {kind}" for kind, count in kinds.most_common(5))
        lines.append(f"  {result.record}: {commonest or 'none'}")
        if strips and kinds:
            picture = strips / f"{'-'.join(Path(result.record).parts[-2:])}.png"
            draw_errors(result, picture)
            lines[-1] += f" ({picture})"
    return "\n".join(lines) + "\n"


def draw_errors(result: Result, path: Path) -> None:
    """The strips that hold the most errors, with the engine's labels above and the reference's below."""
    from matplotlib.figure import Figure

    from holterd.report.strip import MM_PER_INCH, draw_strip, strip_size_mm

    (samples, fs, leads), _ = read_record(result.record)
    samples, leads, pairs, length = samples[:, :2], leads[:2], result.pairs, int(STRIP_S * fs)
    strips, counts = np.unique(pairs.samples[errors(pairs)] // length, return_counts=True)
    chosen = np.sort(strips[np.argsort(-counts, kind="stable")[:STRIPS]])
    width, height = strip_size_mm(STRIP_S, len(leads))
    total = (height + CAPTION_MM) * len(chosen)
    figure = Figure(figsize=(width / MM_PER_INCH, total / MM_PER_INCH), dpi=130)
    for row, first in enumerate(chosen * length):
        axes = figure.add_axes((0, 1 - (row + 1) / len(chosen), 1, height / total))
        inside = (pairs.samples >= first) & (pairs.samples < first + length)
        found, expected = (
            [
                (at - first, label)
                for at, label in zip(pairs.samples[inside], side[inside], strict=True)
                if label != ABSENT
            ]
            for side in (pairs.found, pairs.expected)
        )
        scale = draw_strip(axes, samples[first : first + length], fs, leads, found, reference=expected)
        minute, second = divmod(round(first / fs), 60)
        caption = f"{result.record} at {minute}:{second:02}: found above, reference below; {scale}"
        axes.set_title(caption, size=7, loc="left", x=0.005, pad=2, parse_math=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path)
