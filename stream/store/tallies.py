"""Beat counts by minute, template and label, so that totals and trends do not read every beat.

The table `tallies` is right below a recording's `tallied` sample; later beats are counted when asked for.
"""

from collections import Counter, defaultdict
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from detectors.reviewed.spans import Coverage
from stream.store.beats import REACH_S, reviewed_beats
from stream.store.catalog import Catalog, span
from stream.store.database import Sql
from stream.store.records import LABELS, Minute, RecordingInfo
from stream.store.review import find_review
from stream.store.rows import unpack

COUNT_BEATS = (
    "SELECT recording, sample - sample % ?, coalesce(template, -1), label, count(*), count(rr_ms), "
    "coalesce(sum(rr_ms), 0) FROM beats WHERE recording = ? AND sample >= ? AND sample < ? "
    "GROUP BY 1, 2, 3, 4"
)


class Tally(NamedTuple):
    sample: int
    template: int
    label: str
    beats: int
    intervals: int
    total_ms: float


def _tallied(sql: Sql, recording: RecordingInfo) -> int:
    row = sql.execute("SELECT tallied FROM recordings WHERE id = ?", (recording.key,)).fetchone()
    return row[0] if row else 0


def extend_tallies(sql: Sql, recording: RecordingInfo) -> None:
    """Count the whole minutes before the latest beat."""
    key, start = recording.key, _tallied(sql, recording)
    latest = sql.execute("SELECT max(sample) FROM beats WHERE recording = ?", (key,)).fetchone()[0] or 0
    stop = latest - latest % recording.minute
    if stop > start:
        sql.execute("DELETE FROM tallies WHERE recording = ? AND sample >= ?", (key, start))
        sql.execute(f"INSERT INTO tallies {COUNT_BEATS}", (recording.minute, key, start, stop))
        sql.execute("UPDATE recordings SET tallied = ? WHERE id = ?", (stop, key))


def _corrected_tallies(
    sql: Sql, recording: RecordingInfo, start: int | None, stop: int | None
) -> list[Tally]:
    """Tallies of the minutes that touch a range. A corrected beat moves from one label to another.

    Minutes in which beats have come or gone are counted anew.
    """
    key, minute, tallied = recording.key, recording.minute, _tallied(sql, recording)
    start, stop = span(start, stop)
    start, stop = start - start % minute, stop + -stop % minute
    rows = sql.execute(
        "SELECT * FROM tallies WHERE recording = ? AND sample >= ? AND sample < ?",
        (key, start, min(stop, tallied)),
    ).fetchall()
    rows += sql.execute(COUNT_BEATS, (minute, key, max(start, tallied), stop))
    review = find_review(sql, recording, start, stop)
    reach = round(REACH_S * recording.fs)
    touched = [(max(first, start), min(end + reach, stop)) for first, end in review.reshaped]
    recounted = Coverage(
        (first - first % minute, end + -end % minute) for first, end in touched if first < end
    )
    corrected = sql.execute(
        "SELECT sample, coalesce(template, -1), label FROM beats WHERE recording = ? AND sample IN "
        "(SELECT sample FROM corrections WHERE recording = ? AND undone = 0 AND sample >= ? AND sample < ?)",
        (key, key, start, stop),
    )
    tallies = [
        Tally(sample, template, review.label(None, template, label) or label, *sums)
        for _, sample, template, label, *sums in rows
    ]
    for sample, template, label in corrected:
        first = sample - sample % minute
        tallies.append(Tally(first, template, review.label(None, template, label) or label, -1, 0, 0))
        tallies.append(Tally(first, template, review.beats[sample], 1, 0, 0))
    if recounted.spans:
        stale = recounted.holds(np.array([tally.sample for tally in tallies]))
        tallies = list(compress(tallies, ~stale))
    for first, end in recounted.spans:
        beats = reviewed_beats(sql, recording, review, first, end)[["sample", "template", "label", "rr_ms"]]
        tallies += [
            Tally(sample - sample % minute, template, label, 1, int(rr_ms > 0), rr_ms if rr_ms > 0 else 0)
            for sample, template, label, rr_ms in beats.tolist()
        ]
    return tallies


def _by_label(tallies: list[Tally]) -> dict[str, int]:
    counts = dict.fromkeys(LABELS, 0)
    for tally in tallies:
        counts[tally.label] += tally.beats
    return counts


class Tallies(Catalog):
    def label_counts(self, recording: RecordingInfo) -> dict[str, int]:
        """Beats by corrected label."""
        with self.database.read() as sql:
            return _by_label(_corrected_tallies(sql, recording, None, None))

    def beat_trend(
        self, recording: RecordingInfo, start: int | None = None, stop: int | None = None
    ) -> list[Minute]:
        """Each minute that touches the range and has beats."""
        minutes = defaultdict(list)
        with self.database.read() as sql:
            for tally in _corrected_tallies(sql, recording, start, stop):
                minutes[tally.sample].append(tally)
        trend = []
        for sample, tallies in sorted(minutes.items()):
            total_ms = sum(tally.total_ms for tally in tallies)
            rate = (
                round(60_000 * sum(tally.intervals for tally in tallies) / total_ms, 1) if total_ms else None
            )
            trend.append(Minute(sample, _by_label(tallies), rate))
        return trend

    def templates(self, recording: RecordingInfo) -> list[dict[str, Any]]:
        """Every template with stored beats, largest first.

        Each has `id`, `count`, `labels` (beats by corrected label), `label` (the commonest of them) and
        `corrected` (or None). Those that the engine last saved also have the rest of `Monitor.templates()`.
        """
        members = defaultdict(list)
        with self.database.read() as sql:
            row = sql.execute("SELECT data FROM templates WHERE recording = ?", (recording.key,)).fetchone()
            labels = find_review(sql, recording, 0, 0)
            for tally in _corrected_tallies(sql, recording, None, None):
                members[tally.template].append(tally)
        members.pop(-1, None)
        saved = {template["id"]: template for template in (unpack(row[0]) if row else ())}
        templates = []
        for id_, tallies in members.items():
            counts = Counter(_by_label(tallies))
            found = {
                "id": id_,
                "count": counts.total(),
                "labels": dict(counts),
                "label": counts.most_common(1)[0][0],
            }
            templates.append(saved.get(id_, {}) | found | {"corrected": labels.templates.get(id_)})
        return sorted(templates, key=lambda template: (-template["count"], template["id"]))
