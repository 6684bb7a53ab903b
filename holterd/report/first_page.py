"""The summary, as a Holter reader expects to find it on the first page."""

from collections import Counter
from collections.abc import Iterable
from datetime import datetime
from typing import Any

from detectors.rhythm.kinds import TITLES
from holterd.report.blocks import Block, Facts, Panel, Panels, Paragraph, Tile, Tiles
from holterd.summary.figures import shown
from holterd.summary.minutes import findings, interval_trend, st_trends
from holterd.summary.subject import Subject
from holterd.summary.summary import PAUSE_S, Summary
from holterd.wording import LABEL_NAMES, NOTHING, counted, number, percent

Row = dict[str, Any]  # `Figures`


def _at(subject: Subject, row: Row, key: str) -> str:
    return NOTHING if row[key] is None else subject.clock(round(row[key] * subject.fs))


def summary_blocks(summary: Summary, row: Row) -> list[Block]:
    subject = summary.subject
    return [
        *_patient(subject),
        *([Paragraph(row["remarks"], lead="Caution", tone="warning")] if row["remarks"] else []),
        _facts(subject, row),
        _tiles(subject, row),
        Panels([_ectopy(subject, row, "V"), _ectopy(subject, row, "S"), _pauses_and_af(subject, row)]),
        Panels([_scores(summary, row), _intervals(summary, row), _other_rhythms(row)]),
        *_episodes(summary),
        Paragraph(_findings(summary), lead="Findings"),
        *_about_leads(summary),
        *(
            [Paragraph(f"{row['symptoms']:,}, each with its rhythm below.", lead="Symptoms")]
            if row["symptoms"]
            else []
        ),
        *_reading(subject),
    ]


def _patient(subject: Subject) -> list[Block]:
    sheet = subject.sheet
    paced = {True: "has a pacemaker", False: "no pacemaker", None: None}[sheet.paced]
    code, born = (
        sheet.patient_id and f"ID {sheet.patient_id}",
        f"born {sheet.birth_date}" if sheet.birth_date else None,
    )
    patient = "; ".join(filter(None, [sheet.patient_name, code, born, sheet.sex, subject.place, paced]))
    return [
        Paragraph(text, lead)
        for lead, text in (("Patient", patient), ("Indication", sheet.indication))
        if text
    ]


def _reading(subject: Subject) -> list[Block]:
    sheet = subject.sheet
    blocks: list[Block] = [Paragraph(sheet.interpretation, "Interpretation")] if sheet.interpretation else []
    if sheet.signed_by:
        when = (
            f", {datetime.fromtimestamp(sheet.signed_at).astimezone():%Y-%m-%d %H:%M %Z}"
            if sheet.signed_at
            else ""
        )
        if subject.is_signed:
            return [*blocks, Paragraph(f"{sheet.signed_by}{when}", "Signed by")]
        stale = f"The review has changed since it was signed by {sheet.signed_by}{when}."
        blocks.append(Paragraph(stale, "Not signed", tone="warning"))
    return blocks


def _facts(subject: Subject, row: Row) -> Facts:
    moment = subject.moment(subject.first)
    start = f"{moment:%Y-%m-%d %H:%M:%S %Z}".strip() if moment else "Not stated; times are elapsed"
    rate = f"{subject.fs:g} Hz" + ("" if subject.mv_per_unit else ", not calibrated")
    return Facts(
        [
            Tile("Start", start),
            Tile("Duration", shown(row, "duration_s")),
            Tile("Leads", f"{', '.join(subject.leads)} at {rate}"),
            Tile("Source", subject.source.partition(" (")[0]),
        ]
    )


def _tiles(subject: Subject, row: Row) -> Tiles:
    def rate(label: str, key: str) -> Tile:
        at = f"at {_at(subject, row, f'{key}_at_s')}" if row[f"{key}_bpm"] else ""
        return Tile(label, shown(row, f"{key}_bpm"), at)

    return Tiles(
        [
            Tile(
                "Analyzable time",
                shown(row, "analyzable_s"),
                f"{shown(row, 'analyzable_percent')} of the time",
            ),
            Tile("Total beats", shown(row, "beats"), f"{row['n_beats']:,} N, {row['q_beats']:,} Q"),
            rate("Lowest heart rate", "hr_min"),
            Tile("Mean heart rate", shown(row, "hr_mean_bpm"), "over all beats"),
            rate("Highest heart rate", "hr_max"),
        ]
    )


def _rows(row: Row, keys: dict[str, str]) -> list[tuple[str, str]]:
    return [(name, shown(row, key)) for name, key in keys.items()]


def _ectopy(subject: Subject, row: Row, label: str) -> Panel:
    own = {key[2:]: value for key, value in row.items() if key.startswith(f"{label.lower()}_")}
    counts = {f"{label} beats": "beats", "Burden": "percent", "Isolated": "isolated", "Couplets": "couplets"}
    rows = _rows(own, counts | {"Runs of 3 or more": "runs"})
    for name, unit in (("longest", "beats"), ("fastest", "bpm")):
        value, at = own[f"{name}_run_{unit}"], _at(subject, own, f"{name}_run_at_s")
        rows.append((name.capitalize(), NOTHING if value is None else f"{value:,} {unit}, {at}"))
    return Panel(f"{LABEL_NAMES[label]} ectopy", rows)


def _pauses_and_af(subject: Subject, row: Row) -> Panel:
    rows = _rows(row, {f"Pauses of {PAUSE_S:g} s or more": "pauses", "Longest pause": "longest_pause_s"})
    rows.append(("   at", _at(subject, row, "longest_pause_at_s")))
    rows += _rows(
        row, {"AF burden": "af_percent", "AF episodes": "af_episodes", "Longest episode": "longest_af_s"}
    )
    rows.append(("   at", _at(subject, row, "longest_af_at_s")))
    return Panel("Pauses and atrial fibrillation", rows)


def _other_rhythms(row: Row) -> Panel:
    rows = [
        (
            name,
            f"{row[f'{kind}_episodes']:,}, {shown(row, f'{kind}_s')}" if row[f"{kind}_episodes"] else "none",
        )
        for name, kind in (
            ("VF or V flutter", "vf"),
            ("VT", "vt"),
            ("Atrial flutter", "flutter"),
            ("2° or 3° AV block", "av_block"),
        )
    ]
    return Panel(
        "Other rhythms, and HRV", rows + _rows(row, {"Paced beats": "paced_percent", "SDNN": "sdnn_ms"})
    )


def _scores(summary: Summary, row: Row) -> Panel:
    rows = []
    for name in ("fragmentation", "fibrosis"):
        minutes, scored = row[f"{name}_minutes"], any(score[name] is not None for score in summary.scores)
        interval = f"{shown(row, f'{name}_low')} to {shown(row, f'{name}_high')}"
        rows += [
            (name.capitalize(), shown(row, name) if minutes else "no quiet minute" if scored else "withheld"),
            ("   95% interval", interval if minutes > 1 else NOTHING),
            ("   quiet minutes scored", f"{minutes:,} of {row['minutes']:,}"),
        ]
    return Panel("Scores at rest, median, 0 to 1", rows)


def _about_leads(summary: Summary) -> list[Block]:
    """What at least half of the minutes say."""
    scores = summary.scores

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
        withheld = [score for score in summary.scores if score[name] is None]
        reasons = Counter((score["reasons"] or {}).get(name) or score["reason"] for score in withheld)
        for reason, _ in reasons.most_common(1):
            sentences.append(
                f"{name.capitalize()} was withheld in {counted(len(withheld), 'minute')}: {reason}."
            )
    return sentences


def _intervals(summary: Summary, row: Row) -> Panel:
    rows = _rows(row, {name: f"{name.lower()}_ms" for name in ("PR", "QRS", "QT", "QTc")})
    levels = [trend.median() for trend in st_trends(summary)]
    is_known = any(level is not None for level in levels)
    rows.append(
        ("ST level", ", ".join(number(level, 2) for level in levels) + " mV" if is_known else NOTHING)
    )
    axis = interval_trend(summary, "Axis", "axis_deg", "°").median()
    rows.append(("Axis", NOTHING if axis is None else f"{axis:.0f}°"))
    return Panel("Intervals, median", rows)


def _episodes(summary: Summary) -> list[Block]:
    def listed(*priorities: str) -> str:
        kinds = Counter(e.kind for e in summary.episodes if e.priority in priorities)
        return "; ".join(f"{name} ({kinds[kind]:,})" for kind, name in TITLES.items() if kinds[kind])

    high, others = listed("high"), listed("medium", "low")
    alarm = [Paragraph(high, lead="High priority", tone="alarm")] if high else []
    return [*alarm, Paragraph(others or "None", lead="Others" if high else "Episodes")]


def _findings(summary: Summary) -> str:
    parts = [
        f"{each.name} ({percent(each.minutes, len(summary.scores))} of minutes, "
        f"p {number(each.probability, 2)})"
        for each in findings(summary)
    ]
    return "; ".join(parts) or "None"
