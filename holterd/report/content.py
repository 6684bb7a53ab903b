"""What a report says, and in what order."""

from functools import partial

import numpy as np

from detectors.rhythm.kinds import TITLES
from holterd.report import charts
from holterd.report.blocks import Block, Document, Drawing, Paragraph, Section, Table
from holterd.report.excerpts import BASELINE_HZ, Template, gather, strip_drawing, template_drawings
from holterd.report.first_page import summary_blocks, withheld_reasons
from holterd.report.subject import Subject
from holterd.report.summary import NORMAL_RR_MS, PAUSE_S, RATE_INTERVALS, Period, Summary
from holterd.wording import counted, duration, number, percent

NOT_A_DEVICE = (
    "holterd is research and engineering software, not a medical device. Do not base a diagnosis or a "
    "treatment on this report."
)
NOTES = {
    "Labels": "N normal, with bundle-branch block and AF and flutter; S supraventricular; V ventricular; "
    "Q paced or unclassified.",
    "Time": "Analyzable time leaves out gaps, noise and time with every lead off.",
    "Rates": f"The lowest and highest heart rate are means over {RATE_INTERVALS} consecutive intervals.",
    "Counts": f"Couplets, runs and pauses ({PAUSE_S:g} s or more) are counted from the beats. One alert "
    "may span several of them. AF burden includes stretches too short to raise an alert.",
    "HRV": f"From intervals of {NORMAL_RR_MS[0]} to {NORMAL_RR_MS[1]:,} ms between two N beats, "
    "outside AF, flutter and AV block. "
    "LF is 0.04 to 0.15 Hz and HF 0.15 to 0.4 Hz, by Welch's method.",
    "Scores": "From minutes without motion and at up to 100 bpm. Fragmentation is that of the more notched "
    "lead; the clinical sign needs two neighbouring leads. It is validated on model-labelled notches, and "
    "fibrosis on old infarcts, not on MRI.",
    "Strips": f"To scale when printed at 100%. Baseline wander below {BASELINE_HZ:g} Hz is removed. "
    "Small numbers are beat-to-beat rates.",
}


def compose(subject: Subject, reviewer: str | None = None) -> Document:
    summary = Summary(subject)
    moments, templates = gather(summary)
    status, review = _review(subject, reviewer)
    gravest = max(moments, key=lambda moment: moment.gravity)
    two_leads = len(subject.leads) > 1
    blocks: list[Block] = [
        *summary_blocks(summary),
        _heart_rate(summary, 36),
        strip_drawing(subject, gravest, lead_mm=25 if two_leads else 35),
        Paragraph(f"This report is automatic. {review} {NOT_A_DEVICE}", tone="statement"),
        Section("Hourly table", new_page=True),
        _hourly(summary),
        *_alerts(summary),
        *_trends(summary),
        *_variability(summary),
        *_templates(subject, templates),
        Section("Strips"),
        *(strip_drawing(subject, moment, lead_mm=25 if two_leads else 35) for moment in moments),
        *_notes(summary),
    ]
    footer = f"Automatic report by holterd, {status.lower()}. Not from a medical device."
    return Document("Holter ECG report", subject.name, status, footer, blocks)


def _review(subject: Subject, reviewer: str | None) -> tuple[str, str]:
    changed = int(np.sum(subject.beats["label"] != subject.beats["original"]))
    corrected = (
        f" {counted(subject.corrections, 'correction')} changed {counted(changed, 'beat label')};"
        " counts follow the corrected labels, while alerts and scores stand as they were raised."
        if subject.corrections
        else ""
    )
    if reviewer:
        return "Reviewed", f"It was reviewed by {reviewer}.{corrected}"
    if corrected:
        return "Partly reviewed", f"It is partly reviewed:{corrected}"
    return "Unreviewed", "It is unreviewed: no person has checked its beats, alerts or scores."


def _heart_rate(summary: Summary, height: float) -> Drawing:
    detail = "bpm: mean and range" + "; purple: AF" * bool(summary.episodes("af"))
    detail += "; grey: unreadable" * bool(summary.unreadable.spans)
    return Drawing("Heart rate", height, partial(charts.heart_rate, summary, height), detail)


def _hourly(summary: Summary) -> Table:
    def row(name: str, period: Period) -> list[str]:
        rates = (period.lowest and period.lowest.bpm, period.mean_bpm, period.highest and period.highest.bpm)
        ectopy = [(period.counts[k], period.count_runs(k, 2, 2), period.count_runs(k, 3)) for k in "VS"]
        values = (period.analyzable_s / 60, period.beats, *rates, *ectopy[0], *ectopy[1], len(period.pauses))
        return [name, *map(number, values), percent(period.af_burden)]

    ectopy = ("Beats", "Couplets", "Runs")
    return Table(
        ["From", "Minutes", "Beats", "Low", "Mean", "High", *ectopy, *ectopy, "Pauses", "AF"],
        [1.6, 1.1, 1.3, 1, 0.9, 0.9, 1.2, 1.2, 0.9, 1.2, 1.2, 0.9, 1.2, 1.1],
        [row(summary.subject.clock(hour.first, seconds=False), hour) for hour in summary.hours()],
        total=row("Total", summary.whole),
        groups=[
            ("", 1),
            ("Analyzable", 2),
            ("Heart rate, bpm", 3),
            ("Ventricular", 3),
            ("Supraventricular", 3),
            ("", 2),
        ],
    )


def _alerts(summary: Summary) -> list[Block]:
    subject, rows = summary.subject, []
    for kind, name in TITLES.items():
        if episodes := summary.episodes(kind):
            lengths_s = [(episode.end - episode.onset) / subject.fs for episode in episodes]
            longest = episodes[int(np.argmax(lengths_s))]
            priority = min((episode.priority for episode in episodes), key=("high", "medium", "low").index)
            times = [duration(sum(lengths_s)), duration(max(lengths_s)), subject.clock(longest.onset)]
            rows.append([name, priority, number(len(episodes)), *times])
    headings = ["Kind", "Priority", "Episodes", "Total time", "Longest", "Its onset"]
    return [
        Section("Alerts"),
        Table(headings, [2.2, 1, 1, 1.2, 1.2, 1.4], rows) if rows else Paragraph("None."),
    ]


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


def _variability(summary: Summary) -> list[Block]:
    hrv = summary.hrv
    if hrv.sdnn_ms is None:
        return [
            Section("Heart rate variability"),
            Paragraph("There are too few intervals of sinus rhythm."),
        ]
    figures = {
        "NN intervals": number(len(hrv.nn_ms)),
        "SDNN": number(hrv.sdnn_ms, 1, "ms"),
        "RMSSD": number(hrv.rmssd_ms, 1, "ms"),
        "pNN50": percent(hrv.pnn50, 100),
        "SD1": number(hrv.sd1_ms, 1, "ms"),
        "SD2": number(hrv.sd2_ms, 1, "ms"),
        "LF": number(hrv.lf_ms2, 0, "ms²"),
        "HF": number(hrv.hf_ms2, 0, "ms²"),
        "LF/HF": number(hrv.lf_hf, 2),
    }
    return [
        Section("Heart rate variability", together=70),
        Drawing("", 59, partial(charts.variability, hrv, 59)),
        Table(list(figures), [1] * len(figures), [list(figures.values())]),
    ]


def _templates(subject: Subject, templates: list[Template]) -> list[Block]:
    if not templates:
        return [Section("Templates"), Paragraph("No beat shape was learned.")]
    others = len(subject.beats) - sum(template.count for template in templates)
    note = "Each shape is the median of beats from across the recording, which are drawn in grey behind it."
    if others:
        note += f" Of another shape, or of none: {counted(others, 'beat')}."
    return [
        Section("Templates", together=110),
        *template_drawings(subject, templates),
        Paragraph(note, tone="note"),
    ]


def _notes(summary: Summary) -> list[Block]:
    notes = NOTES | {"Scores": " ".join([NOTES["Scores"], *withheld_reasons(summary)])}
    if summary.subject.notes:
        notes["File"] = " ".join(f"{note[0].upper()}{note[1:]}." for note in summary.subject.notes)
    return [
        Section("Notes", together=50),
        *(Paragraph(text, lead, tone="note") for lead, text in notes.items()),
    ]
