"""Corrections of labels. Each takes effect in the store at once, and leaves a `Request` for the engine."""

import time

from detectors.errors import InputError
from stream.store.catalog import Catalog
from stream.store.database import Sql
from stream.store.errors import NotFoundError
from stream.store.log import ANYONE, add_entry
from stream.store.records import LABELS, LAST_SAMPLE, Actor, Correction, RecordingInfo
from stream.store.requests import queue_request


class Relabelling:
    """The corrections in force. The latest counts, and a beat's own outranks its template's.

    >>> of_template = Correction(1, "V", sample=None, template=7, created=0.0, undone=False)
    >>> of_beat = Correction(2, "S", sample=900, template=None, created=0.0, undone=False)
    >>> labels = Relabelling([of_template, of_beat])
    >>> labels.of(900, 7), labels.of(1200, 7), labels.of(1500, 8)
    ('S', 'V', None)
    """

    def __init__(self, corrections: list[Correction]) -> None:
        standing = [correction for correction in corrections if not correction.undone]
        self.beats = {each.sample: each.label for each in standing if each.sample is not None}
        self.templates = {each.template: each.label for each in standing if each.template is not None}

    def of(self, sample: int | None, template: int | None) -> str | None:
        own = None if sample is None else self.beats.get(sample)
        return own or (None if template is None else self.templates.get(template))


def find_corrections(sql: Sql, recording: RecordingInfo) -> list[Correction]:
    rows = sql.execute(
        "SELECT id, label, sample, template, created, undone "
        "FROM corrections WHERE recording = ? ORDER BY id",
        (recording.key,),
    )
    return [
        Correction(id_, label, sample, template, at, bool(undone))
        for id_, label, sample, template, at, undone in rows
    ]


class Review(Catalog):
    def corrections(self, recording: RecordingInfo) -> list[Correction]:
        """Every correction, oldest first, the undone ones too."""
        with self.database.read() as sql:
            return find_corrections(sql, recording)

    def correct(
        self,
        recording: RecordingInfo,
        label: str,
        *,
        sample: int | None = None,
        template: int | None = None,
        by: Actor = ANYONE,
    ) -> Correction:
        """Relabel the beat at `sample`, or every beat of `template`. The stored events stay as they were."""
        if label not in LABELS:
            raise InputError(f"a beat's label is one of {', '.join(LABELS)}, not {label!r}")
        if (sample is None) == (template is None):
            raise InputError("a correction names either a sample or a template")
        column, value = ("template", template) if sample is None else ("sample", sample)
        query = f"SELECT 1 FROM beats WHERE recording = ? AND {column} = ? LIMIT 1"
        with self.database.read() as sql:
            if abs(value or 0) > LAST_SAMPLE or not sql.execute(query, (recording.key, value)).fetchone():
                raise NotFoundError(f"{recording.device} has no stored beat with {column} {value}")
        now = time.time()
        with self.database.write() as sql:
            [(id_,)] = sql.execute(
                "INSERT INTO corrections (recording, label, sample, template, created, undone) "
                "VALUES (?, ?, ?, ?, ?, 0) RETURNING id",
                (recording.key, label, sample, template, now),
            )
            queue_request(sql, recording, "correct", {"label": label, "sample": sample, "template": template})
            add_entry(sql, by, "correct", recording, label=label, **{column: value})
        return Correction(id_, label, sample, template, now, False)

    def undo(
        self, recording: RecordingInfo, correction_id: int | None = None, *, by: Actor = ANYONE
    ) -> Correction:
        """Withdraw a correction, by default the latest in force. An earlier one of the same thing returns."""
        with self.database.write() as sql:
            standing = [each for each in find_corrections(sql, recording) if not each.undone]
            chosen = next((each for each in reversed(standing) if correction_id in (None, each.id)), None)
            if chosen is None:
                raise NotFoundError(f"{recording.device} has no such correction to undo")
            chosen.undone = True
            sql.execute("UPDATE corrections SET undone = 1 WHERE id = ?", (chosen.id,))
            label = Relabelling(standing).of(chosen.sample, chosen.template)
            queue_request(
                sql,
                recording,
                "correct",
                {"label": label, "sample": chosen.sample, "template": chosen.template},
            )
            add_entry(
                sql, by, "undo", recording, label=chosen.label, sample=chosen.sample, template=chosen.template
            )
        return chosen
