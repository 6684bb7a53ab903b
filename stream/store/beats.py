"""Beats as arrays: as the engine found them, and as reviewed."""

import numpy as np

from detectors.reviewed.beats import BEAT, Review
from stream.store.catalog import span
from stream.store.database import Sql
from stream.store.records import RecordingInfo
from stream.store.rows import confidence_and_pacing

IN_RANGE = "recording = ? AND sample >= ? AND sample < ?"
REACH_S = 60  # an edit can change the interval of a beat this long after it


def found_beats(sql: Sql, recording: RecordingInfo, start: int | None, stop: int | None) -> np.ndarray:
    rows = sql.execute(
        "SELECT sample, label, coalesce(template, -1), rr_ms, rest FROM beats "
        f"WHERE {IN_RANGE} ORDER BY sample",
        (recording.key, *span(start, stop)),
    )
    return np.fromiter(
        (
            (sample, label, label, template, rr_ms, *confidence_and_pacing(rest))
            for sample, label, template, rr_ms, rest in rows
        ),
        BEAT,
    )


def reviewed_beats(
    sql: Sql, recording: RecordingInfo, review: Review, start: int | None, stop: int | None
) -> np.ndarray:
    start, stop = span(start, stop)
    reach = round(REACH_S * recording.fs) if review.reshaped else 0
    beats = review.apply(found_beats(sql, recording, start - reach, stop + reach), recording.fs)
    return beats[slice(*np.searchsorted(beats["sample"], [start, stop]))]
