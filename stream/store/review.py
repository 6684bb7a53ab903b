"""A recording's review, as steps that can be undone and done again.

A step has labels, an `Edit`, or both. It takes effect in the store at once, and labels also leave a
`Request` for the engine.
"""

import time
from collections.abc import Collection, Sequence
from typing import NamedTuple

import msgspec
from msgspec import Struct

from detectors.errors import InputError
from detectors.reviewed.beats import Edit, Review
from stream.store.catalog import Catalog, span
from stream.store.database import Sql
from stream.store.errors import NotFoundError
from stream.store.log import ANYONE, add_entry
from stream.store.records import LABELS, LAST_SAMPLE, Actor, Correction, RecordingInfo
from stream.store.requests import queue_request
from stream.store.rows import pack

MOST_TAUGHT = 16  # of a step's labels, the latest: an old beat costs the engine two minutes of signal again
_COLUMNS = "id, label, sample, template, created, undone"


class Label(NamedTuple):
    label: str
    sample: int | None = None
    template: int | None = None
    sparing: bool = False  # see `Review.sparing`


class Step(Struct):
    id: int
    text: str  # what it did
    by: str | None
    changed: float  # when it was done, undone or done again
    undone: bool
    edit: Edit | None


def _corrections(sql: Sql, condition: str, *parameters: object) -> list[Correction]:
    rows = sql.execute(f"SELECT {_COLUMNS} FROM corrections WHERE {condition} ORDER BY id", parameters)
    return [Correction(*row[:-1], undone=bool(row[-1])) for row in rows]  # type: ignore[misc]


def find_review(
    sql: Sql, recording: RecordingInfo, start: int | None = None, stop: int | None = None
) -> Review:
    """Of the labels of single beats, it has only those in the range."""
    review, key = Review(), recording.key
    standing = (
        "SELECT id, label, sample, template, sparing FROM corrections WHERE recording = ? AND undone = 0"
    )
    rows = sql.execute(
        f"{standing} AND sample IS NULL UNION ALL {standing} AND sample >= ? AND sample < ? ORDER BY id",
        (key, key, *span(start, stop)),
    )
    for _, label, sample, template, sparing in rows:
        if template is None:
            review.beats[sample] = label
        else:
            review.templates[template] = label
            (review.sparing.add if sparing else review.sparing.discard)(template)
    edits = "SELECT edit FROM steps WHERE recording = ? AND undone = 0 AND edit IS NOT NULL ORDER BY id"
    review.take(msgspec.msgpack.decode(edit, type=Edit) for (edit,) in sql.execute(edits, (key,)))
    return review


def review_versions(sql: Sql, keys: Collection[int]) -> dict[int, str]:
    """For each of these recordings that has a review, a text that changes with it."""
    rows = sql.execute(
        "SELECT recording, count(*), max(changed) FROM steps "
        f"WHERE recording IN ({', '.join('?' * len(keys))}) GROUP BY recording",
        tuple(keys),
    )
    return {key: f"{count}/{changed!r}" for key, count, changed in rows}


def _steps(sql: Sql, condition: str, *parameters: object, order: str = "id") -> list[Step]:
    rows = sql.execute(
        f"SELECT id, text, actor, changed, undone, edit FROM steps WHERE {condition} ORDER BY {order}",
        parameters,
    )
    return [
        Step(id_, text, by, changed, bool(undone), edit and msgspec.msgpack.decode(edit, type=Edit))
        for id_, text, by, changed, undone, edit in rows
    ]


def _teach(sql: Sql, recording: RecordingInfo, changed: Sequence[Correction]) -> None:
    """Tell the engine the labels that now hold."""
    for each in changed[-MOST_TAUGHT:]:
        review = find_review(sql, recording, each.sample or 0, (each.sample or 0) + 1)
        label = review.label(each.sample, each.template, "")
        if each.sample not in review.added:
            data = {"label": label, "sample": each.sample, "template": each.template}
            queue_request(sql, recording, "correct", data)


def _add_step(
    sql: Sql, recording: RecordingInfo, text: str, labels: Sequence[Label], edit: Edit | None, by: Actor
) -> tuple[Step, list[Correction]]:
    now = time.time()
    [(step,)] = sql.execute(
        "INSERT INTO steps (recording, owner, actor, text, edit, changed, undone) "
        "VALUES (?, ?, ?, ?, ?, ?, 0) RETURNING id",
        (recording.key, by.owner, by.name, text, edit and pack(edit), now),
    )
    sql.executemany(
        "INSERT INTO corrections (recording, label, sample, template, sparing, created, undone, step) "
        "VALUES (?, ?, ?, ?, ?, ?, 0, ?)",
        [(recording.key, *label[:3], int(label.sparing), now, step) for label in labels],
    )
    corrections = _corrections(sql, "step = ?", step)
    _teach(sql, recording, corrections)
    return Step(step, text, by.name, now, False, edit), corrections


class Reviews(Catalog):
    def review(self, recording: RecordingInfo, start: int | None = None, stop: int | None = None) -> Review:
        """Of the labels of single beats, it has only those in the range."""
        with self.database.read() as sql:
            return find_review(sql, recording, start, stop)

    def review_version(self, recording: RecordingInfo) -> str:
        """A text that changes whenever the review does."""
        with self.database.connection() as sql:
            return review_versions(sql, [recording.key]).get(recording.key, "")

    def corrections(self, recording: RecordingInfo) -> list[Correction]:
        """Every label that was given, oldest first, the undone ones too."""
        with self.database.read() as sql:
            return _corrections(sql, "recording = ?", recording.key)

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
        what = f"template {template}" if sample is None else f"the beat at sample {sample}"
        with self.database.write() as sql:
            labels = [Label(label, sample, template)]
            _, [correction] = _add_step(sql, recording, f"Labelled {what} {label}", labels, None, by)
            add_entry(sql, by, "correct", recording, label=label, **{column: value})
        return correction

    def undo(
        self, recording: RecordingInfo, correction_id: int | None = None, *, by: Actor = ANYONE
    ) -> Correction:
        """Withdraw one label, by default the latest in force. An earlier one of the same thing returns."""
        with self.database.write() as sql:
            standing = _corrections(sql, "recording = ? AND undone = 0", recording.key)
            chosen = next((each for each in reversed(standing) if correction_id in (None, each.id)), None)
            if chosen is None:
                raise NotFoundError(f"{recording.device} has no such correction to undo")
            chosen.undone = True
            [(step,)] = sql.execute(
                "UPDATE corrections SET undone = 1 WHERE id = ? RETURNING step", (chosen.id,)
            )
            spent = "edit IS NULL AND NOT EXISTS (SELECT 1 FROM corrections WHERE step = ? AND undone = 0)"
            sql.execute(
                f"UPDATE steps SET changed = ?, undone = CASE WHEN {spent} THEN 1 ELSE 0 END WHERE id = ?",
                (time.time(), step, step),
            )
            _teach(sql, recording, [chosen])
            named = {name: getattr(chosen, name) for name in ("label", "sample", "template")}
            add_entry(sql, by, "undo", recording, **named)
        return chosen

    def steps(self, recording: RecordingInfo) -> list[Step]:
        """Oldest first, the undone ones too."""
        with self.database.read() as sql:
            return _steps(sql, "recording = ?", recording.key)

    def take_step(
        self,
        recording: RecordingInfo,
        text: str,
        labels: Sequence[Label] = (),
        edit: Edit | None = None,
        *,
        by: Actor = ANYONE,
    ) -> Step:
        """The caller has checked it against the beats: see `holterd.summary.steps`."""
        with self.database.write() as sql:
            add_entry(sql, by, "review", recording, step=text)
            return _add_step(sql, recording, text, labels, edit, by)[0]

    def undo_step(self, recording: RecordingInfo, step: int | None = None, *, by: Actor = ANYONE) -> Step:
        """Withdraw this step, whoever took it, or else the latest of `by`'s own."""
        chosen = ("owner = ?", by.owner) if step is None else ("id = ?", span(step, None)[0])
        with self.database.write() as sql:
            found = _steps(sql, f"recording = ? AND undone = 0 AND {chosen[0]}", recording.key, chosen[1])
            if not found:
                raise NotFoundError(
                    "you have no step to undo" if step is None else "no such step is in force"
                )
            return _turn(sql, recording, found[-1], by)

    def redo_step(self, recording: RecordingInfo, *, by: Actor = ANYONE) -> Step:
        """Take again the step of `by`'s own that was undone last, unless they have taken a new one since."""
        with self.database.write() as sql:
            own = _steps(sql, "recording = ? AND owner = ?", recording.key, by.owner, order="changed, id")
            undone = next((step for step in reversed(own) if step.undone), None)
            if undone is None or any(step.id > undone.id for step in own[own.index(undone) + 1 :]):
                raise NotFoundError("you have no step to redo")
            return _turn(sql, recording, undone, by)


def _turn(sql: Sql, recording: RecordingInfo, step: Step, by: Actor) -> Step:
    step.undone, step.changed = not step.undone, time.time()
    sql.execute(
        "UPDATE steps SET undone = ?, changed = ? WHERE id = ?", (int(step.undone), step.changed, step.id)
    )
    sql.execute("UPDATE corrections SET undone = ? WHERE step = ?", (int(step.undone), step.id))
    _teach(sql, recording, _corrections(sql, "step = ?", step.id))
    add_entry(sql, by, "review", recording, step=f"{'Undid' if step.undone else 'Redid'}: {step.text}")
    return step
