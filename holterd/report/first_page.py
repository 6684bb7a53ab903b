"""The summary, as a Holter reader expects to find it on the first page."""

from collections import Counter
from collections.abc import Iterable
from datetime import timedelta

import numpy as np

from detectors.conditions.names import NAMES
from detectors.rhythm.kinds import TITLES
from detectors.scores.summary import summarize_scores
from holterd.report.blocks import Block, Facts, Panel, Panels, Paragraph, Tile, Tiles
from holterd.report.summary import PAUSE_S, Rate, Summary
from holterd.wording import LABEL_NAMES, NOTHING, counted, duration, number, percent

MOST_FINDINGS = 6


def summary_blocks(summary: Summary) -> list[Block]:
    return [
        *_patient(summary),
        _facts(summary),
        _tiles(summary),
        Panels([_ectopy(summary, "V"), _ectopy(summary, "S"), _pauses_and_af(summary)]),
        Panels([_scores(summary), _intervals(summary), _variability(summary)]),
        *_alerts(summary),
        Paragraph(_findings(summary), lead="Findings"),
        *_about_leads(summary),
    ]


def _patient(summary: Summary) -> list[Block]:
    if not (patient := summary.subject.patient):
        return []
    paced = {True: "has a pacemaker", False: "no pacemaker", None: None}[patient.paced]
    born, bed = patient.birth_date and f"born {patient.birth_date}", patient.bed and f"bed {patient.bed}"
    parts = [patient.name, f"ID {patient.id}", born, patient.ward, bed, paced]
    return [Paragraph("; ".join(part for part in parts if part), lead="Patient")]


def _facts(summary: Summary) -> Facts:
    subject = summary.subject
    start = "Not stated; times are elapsed"
    if subject.start:
        moment = subject.start + timedelta(seconds=subject.first / subject.fs)
        start = f"{moment:%Y-%m-%d %H:%M:%S %Z}".strip()
    rate = f"{subject.fs:g} Hz" + ("" if subject.mv_per_unit else ", not calibrated")
    return Facts(
        [
            Tile("Start", start),
            Tile("Duration", duration((subject.end - subject.first) / subject.fs)),
            Tile("Leads", f"{', '.join(subject.leads)} at {rate}"),
            Tile("Source", subject.source.partition(" (")[0]),
        ]
    )


def _tiles(summary: Summary) -> Tiles:
    subject, whole = summary.subject, summary.whole

    def rate(label: str, found: Rate | None) -> Tile:
        if found is None:
            return Tile(label, NOTHING)
        return Tile(label, number(found.bpm, 0, "bpm"), f"at {subject.clock(found.sample)}")

    share = percent(whole.analyzable_s * subject.fs, subject.end - subject.first)
    normal = f"{whole.counts['N']:,} N, {whole.counts['Q']:,} Q"
    return Tiles(
        [
            Tile("Analyzable time", duration(whole.analyzable_s), f"{share} of the time"),
            Tile("Total beats", number(whole.beats), normal),
            rate("Lowest heart rate", whole.lowest),
            Tile("Mean heart rate", number(whole.mean_bpm, 0, "bpm"), "over all beats"),
            rate("Highest heart rate", whole.highest),
        ]
    )


def _ectopy(summary: Summary, label: str) -> Panel:
    whole = summary.whole
    runs = whole.runs[label][whole.runs[label]["beats"] >= 3]

    def extreme(field: str, unit: str) -> str:
        if not len(runs):
            return NOTHING
        run = runs[np.argmax(runs[field])]
        return f"{run[field]:,.0f} {unit}, {summary.subject.clock(run['sample'])}"

    rows = [
        (f"{label} beats", number(whole.counts[label])),
        ("Burden", percent(whole.counts[label], whole.beats)),
        ("Isolated", number(whole.count_runs(label, 1, 1))),
        ("Couplets", number(whole.count_runs(label, 2, 2))),
        ("Runs of 3 or more", number(len(runs))),
        ("Longest", extreme("beats", "beats")),
        ("Fastest", extreme("bpm", "bpm")),
    ]
    return Panel(f"{LABEL_NAMES[label]} ectopy", rows)


def _pauses_and_af(summary: Summary) -> Panel:
    subject, pauses, episodes = summary.subject, summary.whole.pauses, summary.episodes("af")
    pause = pauses[np.argmax(pauses["rr_ms"])] if len(pauses) else None
    af = max(episodes, key=lambda episode: episode.end - episode.onset, default=None)
    pause_at = pause and subject.clock(pause["sample"] - pause["rr_ms"] / 1000 * subject.fs)
    rows = [
        (f"Pauses of {PAUSE_S:g} s or more", number(len(pauses))),
        ("Longest pause", number(pause["rr_ms"] / 1000, 2, "s") if pause else NOTHING),
        ("   at", pause_at or NOTHING),
        ("AF burden", percent(summary.whole.af_burden)),
        ("AF episodes", number(len(episodes))),
        ("Longest episode", duration((af.end - af.onset) / subject.fs) if af else NOTHING),
        ("   at", subject.clock(af.onset) if af else NOTHING),
    ]
    return Panel("Pauses and atrial fibrillation", rows)


def _scores(summary: Summary) -> Panel:
    rows = []
    for name, each in summarize_scores(summary.subject.scores).items():
        scored, interval = np.isfinite(summary.score_values(name)).any(), each["interval"]
        rows += [
            (
                name.capitalize(),
                number(each["median"], 2) if interval else "no quiet minute" if scored else "withheld",
            ),
            (
                "   95% interval",
                "{:.2f} to {:.2f}".format(*interval) if each["quiet_minutes"] > 1 else NOTHING,
            ),
            ("   quiet minutes scored", f"{each['quiet_minutes']:,} of {each['minutes']:,}"),
        ]
    return Panel("Scores at rest, median, 0 to 1", rows)


def _about_leads(summary: Summary) -> list[Block]:
    """What at least half of the minutes say."""
    scores = summary.subject.scores

    def mostly(names: Iterable[str]) -> str:
        return ", ".join(name for name, count in Counter(names).items() if 2 * count >= len(scores))

    blocks: list[Block] = []
    regions = [region for score in scores for region in (score["regions"] or {}).items()]
    if judged := mostly(name for name, region in regions if region["fragmented"] is not None):
        found = mostly(name for name, region in regions if region["fragmented"])
        blocks.append(Paragraph(f"Fragmented: {found or 'none'}. Judged: {judged}.", lead="Regions"))
    if turned := mostly(lead for score in scores for lead in score["reversed_leads"] or ()):
        blocks.append(Paragraph(f"{turned} may be upside down. Check the electrodes.", lead="Leads"))
    return blocks


def withheld_reasons(summary: Summary) -> list[str]:
    """The commonest reason for each score that was ever null."""
    sentences = []
    for name in ("fragmentation", "fibrosis"):
        withheld = [score for score in summary.subject.scores if score[name] is None]
        reasons = Counter((score["reasons"] or {}).get(name) or score["reason"] for score in withheld)
        for reason, _ in reasons.most_common(1):
            sentences.append(
                f"{name.capitalize()} was withheld in {counted(len(withheld), 'minute')}: {reason}."
            )
    return sentences


def _intervals(summary: Summary) -> Panel:
    intervals = [score["intervals"] for score in summary.subject.scores if score["intervals"]]

    def median(values: list[float | None]) -> float | None:
        given = [value for value in values if value is not None]
        return float(np.median(given)) if given else None

    rows = [
        (name, number(median([each.get(f"{name.lower()}_ms") for each in intervals]), 0, "ms"))
        for name in ("PR", "QRS", "QT", "QTc")
    ]
    levels = [
        median(list(lead))
        for lead in zip(*(each["st_mv"] for each in intervals if each.get("st_mv")), strict=False)
    ]
    is_known = any(level is not None for level in levels)
    rows.append(
        ("ST level", ", ".join(number(level, 2) for level in levels) + " mV" if is_known else NOTHING)
    )
    axis = median([each.get("axis_deg") for each in intervals])
    rows.append(("Axis", NOTHING if axis is None else f"{axis:.0f}°"))
    return Panel("Intervals, median", rows)


def _variability(summary: Summary) -> Panel:
    hrv = summary.hrv
    rows = [
        ("SDNN", number(hrv.sdnn_ms, 1, "ms")),
        ("RMSSD", number(hrv.rmssd_ms, 1, "ms")),
        ("pNN50", percent(hrv.pnn50, 100)),
        ("LF/HF", number(hrv.lf_hf, 2)),
        ("Mean NN", number(float(hrv.nn_ms.mean()) if len(hrv.nn_ms) else None, 0, "ms")),
        ("NN intervals", number(len(hrv.nn_ms))),
    ]
    return Panel("Heart rate variability", rows)


def _alerts(summary: Summary) -> list[Block]:
    def listed(*priorities: str) -> str:
        kinds = Counter(e.kind for e in summary.subject.episodes if e.priority in priorities)
        return "; ".join(f"{name} ({kinds[kind]:,})" for kind, name in TITLES.items() if kinds[kind])

    high, others = listed("high"), listed("medium", "low")
    alarm = [Paragraph(high, lead="High priority", tone="alarm")] if high else []
    return [*alarm, Paragraph(others or "None", lead="Other alerts" if high else "Alerts")]


def _findings(summary: Summary) -> str:
    scores = summary.subject.scores
    found = Counter(finding for score in scores for finding in score["findings"] or ())
    named = [(NAMES.get(code, code), count) for code, count in found.most_common()]
    parts = [
        f"{name[:1].upper()}{name[1:]} ({percent(count, len(scores))} of minutes)" for name, count in named
    ]
    more = f"; and {len(parts) - MOST_FINDINGS} more" if len(parts) > MOST_FINDINGS else ""
    return "; ".join(parts[:MOST_FINDINGS]) + more or "None"
