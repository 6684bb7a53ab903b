"""Events as table rows. Beats are most of them, so they get a narrow table of their own."""

import zlib
from collections.abc import Sequence
from typing import Any

import msgspec

from stream.store.database import Sql
from stream.store.records import MOVE, Event

BEAT_COLUMNS = "sample, label, template, rr_ms, rest"
_BEAT_FIELDS = frozenset(
    ("type", "device", "sample", "label", "template", "rr_ms", "id", "decided", "time", "confidence", "paced")
)
pack = msgspec.msgpack.encode
unpack = msgspec.msgpack.decode


def insert_events(sql: Sql, events: list[tuple[int, Event]], now: float) -> None:
    beats = [_beat_row(key, event) for key, event in events if event["type"] == "beat"]
    if beats:
        sql.executemany("INSERT INTO beats VALUES (?, ?, ?, ?, ?, ?) ON CONFLICT DO NOTHING", beats)
    for key, event in events:
        if event["type"] == "beat":
            continue
        if event["type"] == MOVE:
            moved = (event["to"], event["onset"], key, event["episode"])
            sql.execute(
                "UPDATE alerts SET recording = ?, onset = ? WHERE recording = ? AND episode = ?", moved
            )
            continue
        numbers = pack(_numbers(event)) if event["type"] == "score" else None
        row = (key, event["type"], event["sample"], event["id"], numbers, zlib.compress(pack(event)))
        new = sql.execute("INSERT INTO events VALUES (?, ?, ?, ?, ?, ?) ON CONFLICT DO NOTHING", row).rowcount
        if new and event["type"] == "alert":
            _follow_episode(sql, key, event, now)


def _beat_row(key: int, event: Event) -> tuple[Any, ...]:
    short_id = event["id"].removeprefix(f"{event['device']}-beat-{event['sample']}-")
    rest = [
        short_id if short_id == event["id"] else [short_id],
        event["decided"],
        event["time"],
        event["confidence"],
    ]
    if "paced" in event:  # which the beats of release 0.1.0 lack
        rest.append(event["paced"])
    if not event.keys() <= _BEAT_FIELDS:
        rest.append({name: value for name, value in event.items() if name not in _BEAT_FIELDS})
    return key, event["sample"], event["label"], event.get("template"), event["rr_ms"], pack(rest)


def beat_event(device: str, row: Sequence[Any]) -> Event:
    """The event behind a row of `BEAT_COLUMNS`."""
    sample, label, template, rr_ms, rest = row
    id_, decided, time, confidence, *more = unpack(rest)
    if isinstance(id_, list):  # only its end was kept
        id_ = f"{device}-beat-{sample}-{id_[0]}"
    event = {"type": "beat", "device": device, "id": id_, "sample": sample, "decided": decided, "time": time}
    event.update(label=label, confidence=confidence, rr_ms=rr_ms, template=template)
    for extra in more:
        event.update(extra if isinstance(extra, dict) else {"paced": extra})
    return event


def confidence_and_pacing(rest: bytes) -> tuple[float, bool]:
    fields = unpack(rest)
    return fields[3], len(fields) > 4 and fields[4] is True


def other_event(body: bytes) -> Event:
    return unpack(zlib.decompress(body))


def _numbers(score: Event) -> dict[str, Any]:
    """What a trend can plot, kept apart so that a week of it is quick to read."""
    return {name: value for name, value in score.items() if value is None or isinstance(value, int | float)}


def _follow_episode(sql: Sql, key: int, event: Event, now: float) -> None:
    where = (key, event.get("episode") or event["id"])
    if event["state"] == "raised":
        sql.execute(
            "INSERT INTO alerts (recording, episode, kind, priority, onset, raised_at, event) "
            "VALUES (?, ?, ?, ?, ?, ?, ?) ON CONFLICT (recording, episode) "
            "DO UPDATE SET priority = excluded.priority, event = excluded.event, ended = NULL",
            (*where, event["kind"], event["priority"], event["sample"], now, pack(event)),
        )
    elif event["state"] == "cleared":
        sql.execute(
            "UPDATE alerts SET ended = ?, outcome = ? WHERE recording = ? AND episode = ?",
            (event["sample"], pack(event.get("evidence")), *where),
        )
    else:  # as a rule the row has it already, and perhaps a later note
        note = event.get("note")
        sql.execute(
            "UPDATE alerts SET acknowledged_at = coalesce(acknowledged_at, ?), note = coalesce(note, ?) "
            "WHERE recording = ? AND episode = ?",
            (now, None if note is None else note.encode(errors="replace"), *where),
        )
