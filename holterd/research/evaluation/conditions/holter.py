"""`holterd evaluate findings`: the findings and QTc on Holter and wearable leads."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from detectors.conditions.findings import SINUS
from detectors.runtime.weights import Networks
from detectors.tables import Event
from holterd.research.datasets import mitdb_split, read_annotations, read_signal
from holterd.research.evaluation.scores.figures import score_events
from holterd.research.evaluation.scores.volunteers import volunteers
from holterd.research.evaluation.tables import table

SIDES = {"L": "LBBB", "R": "RBBB"}  # by mitdb's beat label
BLOCK_BEATS = 100  # that make a record one with a block
QTC_APART_MS = 25


def evaluate(networks: Networks, records: int | None = None) -> Iterator[str]:
    blocks, unblocked, qtc_ms = [], [], {}
    for name in mitdb_split("DS1")[:records] + mitdb_split("DS2")[:records]:
        signal = read_signal("mitdb", name)
        both, alone = (score_events(each, networks) for each in (signal, signal.select(["MLII"])))
        qtc_ms[name] = _median_qtc(both), _median_qtc(alone)
        blocks += (row := _sides(name, both, signal.fs))
        if not row and (sided := sum(not set(SIDES.values()).isdisjoint(each["findings"]) for each in both)):
            unblocked.append(f"{name} ({sided})")
    header = ("Record", "Beats mostly", "Minutes", "Side right", "Side wrong", "Block without a side")
    yield table(header, blocks, "The side of the block on mitdb, against each minute's beat labels")

    yield f"Minutes with a side in the other records: {', '.join(unblocked) or 'none'}\n"

    apart = {name: abs(two - one) for name, (two, one) in qtc_ms.items() if np.isfinite(two - one)}
    far = [name for name, ms in apart.items() if ms > QTC_APART_MS]
    yield (
        f"Median QTc on MLII alone and on both leads: {len(apart)} of {len(qtc_ms)} records have both, and "
        f"{len(apart) - len(far)} of those are within {QTC_APART_MS} ms. "
        f"Further apart: {', '.join(far) or 'none'}\n"
    )

    minutes = [event for _, events in volunteers(networks, records) for event in events]
    found = [set(event["findings"]) - set(SINUS) for event in minutes]
    counts = ", ".join(
        f"{name} {n}" for name, n in Counter(name for each in found for name in each).most_common()
    )
    yield (
        f"Healthy volunteers: {np.mean(list(map(bool, found))):.1%} of {len(minutes)} minutes have a finding "
        f"other than a sinus rhythm ({counts or 'none'})"
    )


def _median_qtc(events: list[Event]) -> float:
    given = [ms for event in events if (ms := event["intervals"]["qtc_ms"]) is not None]
    return float(np.median(given)) if given else np.nan


def _sides(name: str, events: list[Event], fs: float) -> list[list[object]]:
    """The record's row, if it has a block. A side is right if the minute has beats with that label."""
    annotations = read_annotations("mitdb", name)
    symbols = np.array(annotations.symbol)
    usual, beats = max(
        ((side, np.sum(symbols == symbol)) for symbol, side in SIDES.items()), key=lambda each: each[1]
    )
    right = wrong = unsided = 0
    for event in events:
        labels = symbols[
            (annotations.sample <= event["sample"]) & (annotations.sample > event["sample"] - 60 * fs)
        ]
        true = {side for symbol, side in SIDES.items() if symbol in labels} or {usual}
        stated = set(SIDES.values()) & set(event["findings"])
        right, wrong = right + bool(stated & true), wrong + bool(stated - true)
        unsided += "BBB" in event["findings"]
    return [[name, usual, len(events), right, wrong, unsided]] if beats >= BLOCK_BEATS else []
