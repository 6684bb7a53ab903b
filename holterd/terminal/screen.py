"""The view for a terminal: active alerts, then a row for each device."""

from collections.abc import Sequence

from rich import box
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from detectors.rhythm.kinds import PRIORITIES
from holterd.terminal.ward import LONGEST_TEXT, Bed, Ward
from holterd.wording import NOTHING, number, printable

LABEL_STYLES = {"N": "green", "S": "bold black on yellow", "V": "bold white on red", "Q": "cyan"}
PRIORITY_STYLES = {"high": "bold white on red", "medium": "bold yellow", "low": "cyan"}
LEGEND = "N normal  S supraventricular  V ventricular  Q other.  Not a medical device."
WIDE = 110  # columns from which counts and findings fit too
FINDINGS_WIDTH = 14


def screen(ward: Ward, heading: Sequence[str], width: int, height: int) -> RenderableType:
    """What does not fit is counted, and the most urgent comes first."""
    top = [_line(text, "" if row else "bold") for row, text in enumerate(heading)]
    if ward.connection != "online":
        top.append(_line(f" {ward.connection}: nothing here is current ", PRIORITY_STYLES["high"]))
    room = max(height - len(top) - 7, 4)
    alerts = _alerts(ward, max(room // 2, room - len(ward.beds)))
    beds = sorted(ward.beds.values(), key=lambda bed: (bed.urgency, bed.status.ended, bed.device))
    shown = _fitting(beds, room - len(alerts))
    more = [_line(f"and {len(beds) - len(shown)} more devices", "dim")] if len(shown) < len(beds) else []
    return Group(*top, Text(), *alerts, Text(), _devices(shown, width), *more, Text(), _line(LEGEND, "dim"))


def _fitting(rows: list, room: int) -> list:
    """All the rows, or as many as leave a line to count the others."""
    return rows if len(rows) <= room else rows[: max(room - 1, 1)]


def _line(text: str, style: str = "") -> Text:
    return Text(text, style, no_wrap=True, overflow="ellipsis")


def _alerts(ward: Ward, room: int) -> list[Text]:
    active = [(bed, alert) for bed in ward.beds.values() for alert in bed.alerts.values()]
    active.sort(key=lambda pair: (PRIORITIES.index(pair[1].priority), pair[1].acknowledged, pair[0].device))
    width = max((len(bed.device) for bed, _ in [*active, *ward.history]), default=0)
    lines = [
        _line(
            f"{alert.priority.upper():<8}{alert.kind:<14}{bed.device:<{width}}  "
            + f"since {bed.clock(alert.sample)}"
            + ("  acknowledged" if alert.acknowledged else "")
            + (f"  {printable(alert.detail[:LONGEST_TEXT])}" if alert.detail else ""),
            "" if alert.acknowledged else PRIORITY_STYLES[alert.priority],
        )
        for bed, alert in _fitting(active, room)
    ]
    if len(lines) < len(active):
        lines.append(_line(f"and {len(active) - len(lines)} more alerts", "bold"))
    lines = lines or [_line("No active alerts", "dim")]
    if latched := [
        f"{bed.device} {alert.kind}" for bed in ward.beds.values() for alert in bed.status.latched
    ]:
        lines.append(_line(f"ended, and unacknowledged: {', '.join(dict.fromkeys(latched))}", "bold red"))
    cleared = [
        f"cleared {alert.kind:<14}{bed.device:<{width}}  until {bed.clock(alert.sample)}  {alert.evidence}"
        for bed, alert in ward.history
    ]
    return lines + [_line(text, "dim") for text in cleared[: max(0, min(room, 6) - len(lines))]]


def _devices(beds: list[Bed], width: int) -> RenderableType:
    if not beds:
        return _line("No devices yet", "dim")
    rows = [_cells(bed, wide=width >= WIDE) for bed in beds]
    names = [name for name in rows[0] if any(row[name] for row in rows)]
    taken = sum(max(len(name), *(len(row[name]) for row in rows)) + 1 for name in names)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=0, header_style="bold")
    for name in names:
        table.add_column(name, no_wrap=True, justify="right" if name in ("bpm", "S", "V") else "left")
    table.add_column("latest beats", no_wrap=True)
    for bed, row in zip(beds, rows, strict=True):
        labels = list(bed.labels)[-max(min(width - taken, 48), 12) :]
        beats = Text.assemble(*((label, LABEL_STYLES[label]) for label in labels))
        table.add_row(*(Text(row[name]) for name in names), beats)
    return table


def _cells(bed: Bed, *, wide: bool) -> dict[str, str]:
    status, score = bed.status, bed.score
    states = dict.fromkeys(quality.state for quality in status.quality)
    cells = {
        "device": bed.device,
        "source": bed.source,
        "time": bed.clock(status.sample),
        "bpm": number(status.heart_rate if status.state == "live" else None),
        "signal": ("/".join(states) or NOTHING) if status.state == "live" else status.state,
        "frag.": number(score.fragmentation if score else None, 2),
        "fibr.": number(score.fibrosis if score else None, 2),
    }
    if wide:
        findings = " ".join(score.findings or ()) if score else ""
        if len(findings) > FINDINGS_WIDTH:
            findings = findings[: FINDINGS_WIDTH - 1] + "…"
        cells |= {"S": str(bed.counts["S"]), "V": str(bed.counts["V"]), "findings": findings or NOTHING}
    return cells
