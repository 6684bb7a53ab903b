"""What a report says, and in what order."""

from collections import Counter
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from detectors.tables import LABELS
from holterd.report import charts, tables
from holterd.report.blocks import Block, Document, Drawing, Paragraph, Section, Table
from holterd.report.disclosure import disclosure_blocks
from holterd.report.excerpts import BASELINE_HZ, Moment, Template, gather, strip_drawing, template_drawings
from holterd.report.first_page import summary_blocks, withheld_reasons
from holterd.summary.figures import figures, shown
from holterd.summary.memory import release_memory
from holterd.summary.minutes import STEADY_MINUTES, interval_trend, st_trends, typical_average
from holterd.summary.remarks import AFTER_S, BEFORE_S, Symptom, symptoms
from holterd.summary.subject import Subject
from holterd.summary.summary import NIGHT_HOURS, NORMAL_RR_MS, PAUSE_S, RATE_INTERVALS, Summary
from holterd.wording import counted, number, tally

NOT_A_DEVICE = (
    "holterd is research and engineering software, not a medical device. Do not base a diagnosis or a "
    "treatment on this report."
)
NOTES = {
    "Labels": "N normal, with bundle-branch block and AF and flutter; S supraventricular; V ventricular; "
    "Q paced or unclassified.",
    "Time": "Analyzable time leaves out gaps, noise, artefact that a reviewer has marked, "
    "and time with every lead off.",
    "Rates": f"The lowest and highest heart rate are means over {RATE_INTERVALS} consecutive "
    "intervals in clean signal.",
    "Counts": f"Couplets, runs and pauses ({PAUSE_S:g} s or more) are counted from the beats. What is "
    "taken for a beat in VF or ventricular flutter is in no couplet or run. "
    "AF burden is that of the AF episodes.",
    "HRV": f"From intervals of {NORMAL_RR_MS[0]} to {NORMAL_RR_MS[1]:,} ms between two N beats, "
    "outside AF, flutter and AV block. "
    "LF is 0.04 to 0.15 Hz and HF 0.15 to 0.4 Hz, by Welch's method.",
    "Scores": "From minutes without motion and at up to 100 bpm. Fragmentation is that of the more notched "
    "lead; the clinical sign needs two neighbouring leads. It is validated on model-labelled notches, and "
    "fibrosis on old infarcts, not on MRI.",
    "Strips": f"To scale when printed at 100%. Baseline wander below {BASELINE_HZ:g} Hz is removed. "
    "Small numbers are beat-to-beat rates.",
}


def compose(summary: Summary, reviewer: str | None = None, *, full: bool = False) -> Document:
    subject, row, felt = summary.subject, dict[str, Any](figures(summary)), symptoms(summary)
    excerpts = gather(summary, felt)
    release_memory(len(summary.beats))
    status, review = _review(subject, reviewer)
    gravest = max(excerpts.moments, key=lambda moment: moment.gravity)
    hours = {subject.clock(hour.first, seconds=False): hour for hour in summary.hours()}
    blocks: list[Block] = [
        *summary_blocks(summary, row),
        replace(_heart_rate(summary, 30), repeated=True),
        replace(_strip(subject, gravest), repeated=True),
        Paragraph(f"This report is automatic. {review} {NOT_A_DEVICE}", tone="statement"),
        *tables.episode_table(summary),
        *tables.finding_table(summary),
        *_symptoms(subject, felt, excerpts.symptoms),
        *_days(summary),
        Section("Hourly table"),
        tables.period_table(summary, hours, "From"),
        *_trends(summary),
        *_st_and_qt(summary),
        *_average(summary, row),
        *_variability(summary, row),
        *_templates(subject, excerpts.templates),
        *([Section("Strips picked by the reader")] if excerpts.picked else []),
        *(_strip(subject, moment) for moment in excerpts.picked),
        Section("Strips"),
        *(_strip(subject, moment) for moment in excerpts.moments),
        *tables.episode_lists(summary),
        *_notes(summary),
        *(disclosure_blocks(summary) if full else []),
    ]
    release_memory(len(summary.beats))
    footer = f"Automatic report by holterd, {status.lower()}. Not from a medical device."
    name = subject.sheet.patient_name or subject.sheet.patient_id
    return Document(
        "Holter ECG report", f"{name}, {subject.name}" if name else subject.name, status, footer, blocks
    )


def _review(subject: Subject, reviewer: str | None) -> tuple[str, str]:
    """The report's status, and the same as a sentence or two."""
    beats, sheet = subject.beats, subject.sheet
    changed = counted(
        int(np.sum((beats["label"] != beats["original"]) & (beats["original"] != ""))), "beat label"
    )
    done = ""
    if subject.beats_from:
        edits = f"deleted {len(subject.review.deleted):,} and added {len(subject.review.added):,}"
        done = f" The beats are those of {subject.beats_from}, which changed {changed}, {edits}."
    elif subject.steps:
        done = f" {counted(subject.steps, 'correction')} changed {changed}; counts and episodes follow them."
    if sheet.signed_by and subject.is_signed:
        return "Signed", f"It was read and signed by {sheet.signed_by}.{done}"
    if reviewer:
        return "Reviewed", f"It was reviewed by {reviewer}.{done}"
    if done or sheet.interpretation:
        return (
            "Partly reviewed",
            f"It is partly reviewed{':' if done and not subject.beats_from else '.'}{done}",
        )
    return "Unreviewed", "It is unreviewed: no person has checked its beats, alerts or scores."


def _strip(subject: Subject, moment: Moment) -> Drawing:
    return strip_drawing(subject, moment, lead_mm={1: 35, 2: 25}.get(len(subject.leads), 15))


def _heart_rate(summary: Summary, height: float) -> Drawing:
    detail = "bpm: mean and range" + "; purple: AF" * bool(summary.af.spans)
    detail += "; red: VT, VF or asystole" * bool(summary.of_kind("vt", "vf", "asystole"))
    detail += "; grey: unreadable" * bool(summary.unreadable.spans)
    return Drawing("Heart rate", height, partial(charts.heart_rate, summary, height), detail)


def _symptoms(subject: Subject, felt: list[Symptom], moments: list[Moment]) -> list[Block]:
    if not felt:
        return []
    about = f"The rhythm is that from {BEFORE_S} s before each to {AFTER_S} s after it."
    about += f" The first {len(moments)} have strips." * (len(moments) < len(felt))
    blocks: list[Block] = [Section("Symptoms", together=80), Paragraph(about, tone="note")]
    for place, each in enumerate(felt):
        when = subject.clock(max(each.sample, subject.first)) if subject.first <= each.sample else "Before"
        blocks.append(Paragraph(f"{each.text} ({each.source}). {each.rhythm}.", lead=when))
        if place < len(moments) and subject.first <= each.sample <= subject.end:
            blocks.append(_strip(subject, moments[place]))
    return blocks


def _days(summary: Summary) -> list[Block]:
    subject, blocks = summary.subject, list[Block]()
    if subject.is_several_days:
        days = {
            f"{moment:%a} {moment.day} {moment:%b}"
            if (moment := subject.moment(day.first))
            else f"Day {count}": day
            for count, day in enumerate(summary.days(), 1)
        }
        blocks += [Section("Day by day"), tables.period_table(summary, days, "Day")]
        length = round(86400 * subject.fs)
        for place, (name, day) in enumerate(days.items()):
            span = (day.end - length, day.end) if place == 0 else (day.first, day.first + length)
            draw = partial(charts.heart_rate, summary, 24, span=span)
            blocks.append(Drawing(name, 24, draw, f"heart rate, bpm; {tally(Counter(day.counts))}"))
    if halves := summary.day_and_night():
        night = "Night is from {:02}:00 to {:02}:00.".format(*NIGHT_HOURS)
        blocks += [
            Section("Day against night"),
            tables.period_table(summary, halves, "", total=False),
            Paragraph(night, tone="note"),
        ]
    return blocks


def _trends(summary: Summary) -> list[Block]:
    _, per = charts.ectopy_step(summary)
    return [
        Section("Trends", together=156),
        _heart_rate(summary, 38),
        Drawing("Ventricular ectopy", 23, partial(charts.ectopy, summary, "V", 23), per),
        Drawing("Supraventricular ectopy", 23, partial(charts.ectopy, summary, "S", 23), per),
        Drawing("AF burden", 19, partial(charts.af_burden, summary, 19), "%"),
        Drawing("Scores", 25, partial(charts.scores, summary, 25), "blue: fragmentation; orange: fibrosis"),
    ]


def _st_and_qt(summary: Summary) -> list[Block]:
    st, qt = (
        st_trends(summary),
        [interval_trend(summary, name, f"{name.lower()}_ms", "ms") for name in ("QT", "QTc")],
    )
    blocks: list[Block] = []
    for title, trends, least in (("ST level", st, (-0.2, 0.2)), ("QT", qt, (350, 450))):
        if any(trend.median() is not None for trend in trends):
            keys = (
                f"{colour}: {trend.name}" for colour, trend in zip(("blue", "orange"), trends, strict=False)
            )
            draw = partial(charts.measurements, summary, trends, least, 27)
            blocks.append(Drawing(title, 27, draw, "; ".join([trends[0].unit, *keys])))
    if not blocks:
        return [Section("ST and QT"), Paragraph("Neither could be measured.")]
    about = f"From each minute's averaged beat. An extreme is the median of {STEADY_MINUTES} minutes."
    return [
        Section("ST and QT", together=95),
        *blocks,
        tables.extremes_table(summary, [*st, *qt]),
        Paragraph(about, tone="note"),
    ]


def _average(summary: Summary, row: dict[str, Any]) -> list[Block]:
    score = typical_average(summary, row["fragmentation"])
    leads = [lead for lead in score["leads"] if lead.get("waveform_uv")] if score else []
    if not score or not leads:
        return [Section("Averaged beat"), Paragraph("No minute had enough normal beats to average.")]
    about = (
        f"The mean of {counted(score['beats_used'], 'beat')} in the minute before "
        f"{summary.subject.clock(score['sample'] + 1)}, whose fragmentation is near the recording's median. "
        f"It scores {number(score['fragmentation'], 2)} for fragmentation and {number(score['fibrosis'], 2)} "
        "for fibrosis. The QRS is shaded, and its notches are ringed."
    )
    rows = [leads[i : i + charts.AVERAGES_A_ROW] for i in range(0, len(leads), charts.AVERAGES_A_ROW)]
    drawings = [Drawing("", 52, partial(charts.averaged_beats, score, own, 52)) for own in rows]
    return [Section("Averaged beat", together=62), *drawings, Paragraph(about, tone="note")]


def _variability(summary: Summary, row: dict[str, Any]) -> list[Block]:
    hrv = summary.hrv
    if hrv.sdnn_ms is None:
        return [
            Section("Heart rate variability"),
            Paragraph("There are too few intervals of sinus rhythm."),
        ]
    names = {"NN intervals": "nn_intervals", "SDNN": "sdnn_ms", "RMSSD": "rmssd_ms", "pNN50": "pnn50_percent"}
    names |= {"SD1": "sd1_ms", "SD2": "sd2_ms", "LF": "lf_ms2", "HF": "hf_ms2", "LF/HF": "lf_hf"}
    return [
        Section("Heart rate variability", together=70),
        Drawing("", 59, partial(charts.variability, hrv, 59)),
        Table(list(names), [1] * len(names), [[shown(row, key) for key in names.values()]]),
    ]


def _templates(subject: Subject, templates: list[Template]) -> list[Block]:
    if not templates:
        return [Section("Templates"), Paragraph("No beat shape was learned.")]
    others = Counter({label: int(np.sum(subject.beats["label"] == label)) for label in LABELS})
    others -= sum((template.labels for template in templates), Counter())
    note = (
        "Each shape is the median of beats from across the recording, which are drawn in grey behind it. "
        "Under it are its beats by label: an early beat may share the normal shape."
    )
    if others:
        note += f" Of another shape, or of none: {tally(others)}."
    return [
        Section("Templates", together=110),
        *template_drawings(subject, templates),
        Paragraph(note, tone="note"),
    ]


def _notes(summary: Summary) -> list[Block]:
    notes = NOTES | {"Scores": " ".join([NOTES["Scores"], *withheld_reasons(summary)])}
    return [
        Section("Notes", together=50),
        *(Paragraph(text, lead, tone="note") for lead, text in notes.items()),
    ]
