"""The alerts' figures in docs/validation.md. Each measure returns the rows of a table."""

from collections import Counter
from typing import Any

import numpy as np

from holterd.research.datasets import mitdb_split, read_annotations, read_labels, record_names
from holterd.research.evaluation.rhythm.episodes import Alert, agreement, compare, delays_s, overlaps, percent
from holterd.research.evaluation.rhythm.reference import (
    FIBRILLATION,
    UNREADABLE,
    Span,
    reference_beats,
    rhythm_spans,
)
from holterd.research.evaluation.rhythm.runner import Runner

Rows = list[dict[str, Any]]

KEPT_WITHIN_S, RECOVERED_S = 16, 30
LEARNING_S = 300  # that EC57 leaves out
SUSTAINED_S = 10  # a reference episode this long must be alerted while it lasts
# The alerts that keep an alarm: its own kind, and those that imply it.
MATCHING = {
    "Asystole": ("asystole",),
    "Bradycardia": ("bradycardia", "asystole"),
    "Tachycardia": ("tachycardia", "svt", "nsvt", "vt", "vf"),
    "Ventricular_Tachycardia": ("nsvt", "vt", "vf"),
    "Ventricular_Flutter_Fib": ("vf",),
}


def _from(spans: list[Span], from_s: float) -> list[Span]:
    return [Span(max(span.start_s, from_s), span.end_s) for span in spans if span.end_s > from_s]


def _episodes(
    runner: Runner,
    records: list[tuple[str, str]],
    kind: str,
    rhythms: tuple[str, ...],
    ignored: tuple[str, ...],
    from_s: float = 0,
) -> Rows:
    rows: Rows = []
    total: Counter[str] = Counter()
    long: Counter[str] = Counter()
    for name, record in records:
        outcome, annotations = runner.run(name, record), read_annotations(name, record)
        reference, skipped = (
            rhythm_spans(annotations, names, outcome.length_s) for names in (rhythms, ignored)
        )
        found = [alert.span for alert in outcome.alerts if alert.kind == kind]
        reference, found = _from(reference, from_s), _from(found, from_s)
        counts = compare(reference, found, skipped, outcome.length_s)
        if counts["reference"] or counts["found"]:
            rows.append({"record": record, **agreement(counts)})
        total += counts
        lasting = [span for span in reference if span.end_s - span.start_s >= SUSTAINED_S]
        long += compare(lasting, found, skipped, outcome.length_s)
    sustained = agreement(long) | {"episode_ppv": None, "duration_ppv": None}
    return [
        *rows,
        {"record": f"{SUSTAINED_S} s and longer", **sustained},
        {"record": "all", **agreement(total)},
    ]


def af_episodes(runner: Runner) -> Rows:
    """As PhysioNet's `epicmp` does by default: without the first five minutes, and flutter is not AF."""
    records = [("mitdb", record) for record in mitdb_split("DS2")]
    return _episodes(runner, records, "af", ("AFIB",), (), LEARNING_S)


def block_and_flutter(runner: Runner) -> Rows:
    """Every record of mitdb that has either, in the reference or the alerts."""
    records = [("mitdb", record) for record in record_names("mitdb")]
    return [
        {"kind": kind, **row}
        for kind, rhythms in (("av_block", ("BII", "BIII")), ("flutter", ("AFL",)))
        for row in _episodes(runner, records, kind, rhythms, ())[:-2]
    ]


def vf_episodes(runner: Runner) -> Rows:
    """Whole records, less the stretches that vfdb marks as noise, whose rhythm is unknown."""
    records = [(name, record) for name in ("vfdb", "cudb") for record in record_names(name)]
    lenient = _episodes(runner, records, "vf", FIBRILLATION, (*UNREADABLE, "VT"))[-1]
    return [*_episodes(runner, records, "vf", FIBRILLATION, UNREADABLE), lenient | {"record": "all, less VT"}]


def coverage(runner: Runner) -> Rows:
    """The time in sustained VT or VF that lies between a high alert's onset and its clearing."""
    rows: Rows = []
    total: Counter[str] = Counter()
    for name in ("vfdb", "cudb"):
        for record in record_names(name):
            outcome = runner.run(name, record)
            spans = rhythm_spans(read_annotations(name, record), ("VT", *FIBRILLATION), outcome.length_s)
            spans = [span for span in spans if span.end_s - span.start_s >= SUSTAINED_S]
            high = [Span(a.span.start_s, a.active.end_s) for a in outcome.alerts if a.priority == "high"]
            total += (counts := compare(spans, high, [], outcome.length_s))
            rows += [{"record": record, **agreement(counts)}] if spans else []
    rows.append({"record": "all", **agreement(total)})
    return [
        {"record": row["record"], "duration_s": row["duration_s"], "covered": row["duration_se"]}
        for row in rows
    ]


def recovery(runner: Runner) -> Rows:
    """From the end of sustained VT or VF to its alert's clearing, where another, readable rhythm follows."""
    rows: Rows = []
    for name in ("vfdb", "cudb"):
        for record in record_names(name):
            outcome, annotations = runner.run(name, record), read_annotations(name, record)
            unwell = rhythm_spans(annotations, ("VT", *FIBRILLATION, *UNREADABLE), outcome.length_s)
            for span in rhythm_spans(annotations, ("VT", *FIBRILLATION), outcome.length_s):
                after = Span(span.end_s + 0.1, span.end_s + RECOVERED_S)
                if (
                    span.end_s - span.start_s < SUSTAINED_S
                    or overlaps(after, unwell)
                    or after.end_s > outcome.length_s
                ):
                    continue
                active = [
                    a.active for a in outcome.alerts if a.kind in ("vt", "vf") and overlaps(a.active, [span])
                ]
                if active:
                    cleared_s = round(float(max(each.end_s for each in active) - span.end_s), 1)
                    rows.append({"record": record, "ended_s": round(span.end_s), "cleared_s": cleared_s})
    return rows


def latency(runner: Runner) -> Rows:
    """Onset to alert for sustained episodes. VT and VF each count as an alert for the other."""
    wanted = {
        "asystole": (("ASYS",), ("asystole",)),
        "vf": (FIBRILLATION, ("vf", "vt")),
        "vt": (("VT",), ("vt", "vf")),
    }
    rows = []
    for kind, (rhythms, kinds) in wanted.items():
        delays, episodes = [], 0
        for name in ("vfdb", "cudb", "mitdb"):
            for record in record_names(name):
                outcome = runner.run(name, record)
                spans = rhythm_spans(read_annotations(name, record), rhythms, outcome.length_s)
                spans = [span for span in spans if span.end_s - span.start_s >= SUSTAINED_S]
                episodes += len(spans)
                delays += delays_s(spans, [alert for alert in outcome.alerts if alert.kind in kinds])
        alerted = [delay for delay in delays if np.isfinite(delay)]
        rows.append(
            {
                "kind": kind,
                "episodes": episodes,
                "already_active": episodes - len(delays),
                "missed": len(delays) - len(alerted),
                "within_10_s": sum(delay <= 10 for delay in alerted),
                "later": sum(delay > 10 for delay in alerted),
                "median_s": round(float(np.median(alerted)), 1) if alerted else None,
                "worst_s": round(max(alerted), 1) if alerted else None,
            }
        )
    return rows


def _grounds(name: str, record: str, length_s: float) -> dict[str, list[Span]]:
    """What bears out a high alert in the reference: flutter, five fast V beats, 4 s without a beat."""
    annotations = read_annotations(name, record)
    times_s, ventricular = reference_beats(annotations)
    flutter = rhythm_spans(annotations, FIBRILLATION, length_s)
    runs = [
        Span(times_s[i], times_s[i + 4])
        for i in np.flatnonzero(np.convolve(ventricular, np.ones(5), "valid") == 5)
        if times_s[i + 4] - times_s[i] <= 4 * 0.6
    ]
    silences = [Span(times_s[i], times_s[i + 1]) for i in np.flatnonzero(np.diff(times_s) >= 3.95)]
    return {
        "vf": flutter,
        "vt": flutter + runs,
        "asystole": [s for s in silences if not overlaps(s, flutter)],
    }


def false_alerts(runner: Runner) -> Rows:
    rows = []
    for name in ("mitdb", "svdb", "nstdb"):
        hours, high, false = 0.0, 0, []
        for record in (record for record in record_names(name) if record[0].isdigit()):
            outcome = runner.run(name, record)
            hours += outcome.length_s / 3600
            alerts = [alert for alert in outcome.alerts if alert.priority == "high"]
            grounds = _grounds(name, record, outcome.length_s) if alerts else {}
            high += len(alerts)
            false += [
                f"{record} {a.kind} {a.span.start_s:.0f} s"
                for a in alerts
                if not overlaps(a.span, grounds[a.kind])
            ]
        rows.append(
            {
                "database": name,
                "hours": round(hours, 1),
                "high_alerts": high,
                "false": len(false),
                "false_in_24_h": round(24 * len(false) / hours, 2),
                "where": ", ".join(false),
            }
        )
    return rows


def is_kept(alarm: str, alerts: list[Alert], length_s: float) -> bool:
    return any(a.kind in MATCHING[alarm] and a.active.end_s >= length_s - KEPT_WITHIN_S for a in alerts)


def challenge_2015(runner: Runner) -> Rows:
    counts: dict[str, Counter[str]] = {name: Counter() for name in (*MATCHING, "all")}
    for row in read_labels("alarms-2015"):
        outcome = runner.run("alarms-2015", row["record"])
        kept, true = is_kept(row["alarm"], outcome.alerts, outcome.length_s), row["true"] == "1"
        for name in (row["alarm"], "all"):
            counts[name][("t" if kept == true else "f") + ("p" if kept else "n")] += 1
    return [
        {
            "alarm": name,
            **{key: count[key] for key in ("tp", "fn", "tn", "fp")},
            "score": round((count["tp"] + count["tn"]) / (count.total() + 4 * count["fn"]), 3),
        }
        for name, count in counts.items()
    ]


def challenge_2017(runner: Runner) -> Rows:
    """A strip is called AF if `af_burden` is at least 0.5 in its last score."""
    strips: Counter[str] = Counter()
    called: Counter[str] = Counter()
    for row in read_labels("af-2017"):
        strips[row["label"]] += 1
        called[row["label"]] += (runner.run("af-2017", row["record"]).af_burdens[-1] or 0) >= 0.5
    rows: Rows = [{"label": label, "strips": strips[label], "called_af": called[label]} for label in "ANO~"]
    summary = {
        "se": percent(called["A"], strips["A"]),
        "ppv": percent(called["A"], called.total()),
        "f1": round(2 * called["A"] / (strips["A"] + called.total()), 3),
    }
    return [*rows, {"label": "all", "strips": strips.total(), "called_af": called.total(), **summary}]
