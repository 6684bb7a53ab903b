"""Reading events. A corrected beat keeps its `label` and gains `corrected`, a deleted one `withdrawn`."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from detectors.reviewed.spans import Coverage
from stream.store.beats import IN_RANGE, found_beats, reviewed_beats
from stream.store.catalog import Catalog, span
from stream.store.database import Sql
from stream.store.records import EVENT_TYPES, Event, Page, RecordingInfo
from stream.store.review import find_review
from stream.store.rows import BEAT_COLUMNS, beat_event, other_event, unpack


def _source(type_: str) -> tuple[str, tuple[str, ...]]:
    """The rows of one type of event in a range, and the parameters that come before the range's."""
    if type_ == "beat":
        return f"beats WHERE {IN_RANGE}", ()
    return f"events WHERE type = ? AND {IN_RANGE}", (type_,)


def _beat_events(sql: Sql, recording: RecordingInfo, rows: list[Any]) -> list[Event]:
    events, samples = [beat_event(recording.device, row) for row in rows], [row[0] for row in rows]
    if not events:
        return []
    review = find_review(sql, recording, min(samples), max(samples) + 1)
    artefacts = (
        Coverage(review.artefacts).holds(np.array(samples)) if review.artefacts else [False] * len(rows)
    )
    for event, in_artefact in zip(events, artefacts, strict=True):
        if corrected := review.label(event["sample"], event["template"], event["label"]):
            event["corrected"] = corrected
        if in_artefact or event["sample"] in review.deleted:
            event["withdrawn"] = True
    return events


class Events(Catalog):
    def events(
        self,
        recording: RecordingInfo,
        start: int | None = None,
        stop: int | None = None,
        *,
        types: Collection[str] = EVENT_TYPES,
        limit: int = 1000,
    ) -> Page[Event]:
        """Events with `start <= sample < stop`, by sample. Pass a page's `next` as `start`.

        Events of one sample stay on one page, even where that takes it a little past `limit`.
        """
        start, stop = span(start, stop)
        sources = {type_: _source(type_) for type_ in EVENT_TYPES if type_ in types}
        events: list[Event] = []
        with self.database.read() as sql:
            samples = sorted(
                sample
                for source, leading in sources.values()
                for (sample,) in sql.execute(
                    f"SELECT sample FROM {source} ORDER BY sample LIMIT ?",
                    (*leading, recording.key, start, stop, limit + 1),
                )
            )
            following = max(samples[limit], samples[0] + 1) if len(samples) > limit else None
            for type_, (source, leading) in sources.items():
                where = (*leading, recording.key, start, following or stop)
                if type_ == "beat":
                    rows = sql.execute(f"SELECT {BEAT_COLUMNS} FROM {source}", where).fetchall()
                    events += _beat_events(sql, recording, rows)
                else:
                    events += [
                        other_event(body) for (body,) in sql.execute(f"SELECT body FROM {source}", where)
                    ]
        events.sort(
            key=lambda event: (event["sample"], event["decided"], event.get("state") != "raised", event["id"])
        )
        return Page(events, following)

    def iter_events(
        self,
        recording: RecordingInfo,
        start: int | None = None,
        stop: int | None = None,
        *,
        types: Collection[str] = EVENT_TYPES,
    ) -> Iterator[Event]:
        """Every page of `events`, in bounded memory."""
        while True:
            page = self.events(recording, start, stop, types=types)
            yield from page.items
            if page.next is None:
                return
            start = page.next

    def latest_score(self, recording: RecordingInfo, stop: int | None = None) -> Event | None:
        """The last score event before sample `stop`."""
        with self.database.read() as sql:
            row = sql.execute(
                f"SELECT body FROM events WHERE type = 'score' AND {IN_RANGE} ORDER BY sample DESC LIMIT 1",
                (recording.key, *span(0, stop)),
            ).fetchone()
        return row and other_event(row[0])

    def score_trend(
        self, recording: RecordingInfo, start: int | None = None, stop: int | None = None
    ) -> list[dict[str, float | None]]:
        """The plain numbers of each score event: `sample`, `heart_rate`, `fibrosis` and so on."""
        with self.database.read() as sql:
            rows = sql.execute(
                f"SELECT numbers FROM events WHERE type = 'score' AND {IN_RANGE} ORDER BY sample",
                (recording.key, *span(start, stop)),
            )
            return [unpack(numbers) for (numbers,) in rows]

    def beats(
        self, recording: RecordingInfo, start: int | None = None, stop: int | None = None
    ) -> np.ndarray:
        """The beats as reviewed, as an array of `BEAT`: with corrected labels, and without deleted ones."""
        with self.database.read() as sql:
            return reviewed_beats(sql, recording, find_review(sql, recording, start, stop), start, stop)

    def found_beats(
        self, recording: RecordingInfo, start: int | None = None, stop: int | None = None
    ) -> np.ndarray:
        """The same as the engine found them."""
        with self.database.read() as sql:
            return found_beats(sql, recording, start, stop)

    def analyzed(self, recording: RecordingInfo) -> int:
        """How far analysis has come; 0 where release 0.1.0 did it, which did not say."""
        with self.database.connection() as sql:
            row = sql.execute("SELECT analyzed FROM recordings WHERE id = ?", (recording.key,)).fetchone()
        return row[0] if row else 0

    def template_beats(
        self, recording: RecordingInfo, template: int, start: int | None = None, *, limit: int = 50
    ) -> Page[Event]:
        """The beats of one template. Pass a page's `next` as `start`."""
        start, template = span(start, template)
        with self.database.read() as sql:
            minutes = sql.execute(
                "SELECT DISTINCT sample FROM tallies WHERE recording = ? AND sample > ? AND template = ? "
                "AND sample < (SELECT tallied FROM recordings WHERE id = ?) ORDER BY sample LIMIT ?",
                (recording.key, start - recording.minute, template, recording.key, limit + 2),
            )
            ranges = [(sample, sample + recording.minute) for (sample,) in minutes]
            tallied = sql.execute("SELECT tallied FROM recordings WHERE id = ?", (recording.key,))
            ranges += [span(sample, None) for (sample,) in tallied]
            rows: list[Any] = []
            for low, high in ranges:
                rows += sql.execute(
                    f"SELECT {BEAT_COLUMNS} FROM beats WHERE {IN_RANGE} AND template = ? "
                    "ORDER BY sample LIMIT ?",
                    (recording.key, max(low, start), high, template, limit + 1),
                )
                if len(rows) > limit:
                    break
            events = _beat_events(sql, recording, rows[:limit])
        return Page(events, rows[limit][0] if len(rows) > limit else None)
