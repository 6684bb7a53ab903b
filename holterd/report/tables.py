"""The report's tables and lists: periods, episodes and findings."""

from collections.abc import Mapping, Sequence

from detectors.reviewed.episodes import Episode
from detectors.rhythm.kinds import TITLES
from holterd.report.blocks import Block, Listing, Paragraph, Section, Table
from holterd.summary.minutes import Trend, findings
from holterd.summary.summary import Period, Summary
from holterd.wording import NOTHING, duration, number, percent


def period_table(
    summary: Summary, periods: Mapping[str, Period], heading: str, *, total: bool = True
) -> Table:
    def row(name: str, period: Period) -> list[str]:
        rates = (period.lowest and period.lowest.bpm, period.mean_bpm, period.highest and period.highest.bpm)
        ectopy = [(period.counts[k], period.count_runs(k, 2, 2), period.count_runs(k, 3)) for k in "VS"]
        values = (period.analyzable_s / 60, period.beats, *rates, *ectopy[0], *ectopy[1], period.pauses)
        burden = None if period.af_burden is None else 100 * period.af_burden
        return [name, *map(number, values), number(burden, 2), number(period.sdnn_ms, 1)]

    ectopy = ("Beats", "Couplets", "Runs")
    return Table(
        [heading, "Minutes", "Beats", "Low", "Mean", "High", *ectopy, *ectopy, "Pauses", "AF, %", "SDNN"],
        [1.6, 1.1, 1.45, 0.8, 0.9, 0.8, 1.25, 1.2, 0.9, 1.25, 1.2, 0.9, 1.1, 1.05, 1],
        [row(name, period) for name, period in periods.items()],
        total=row("Total", summary.whole) if total else None,
        groups=[
            ("", 1),
            ("Analyzable", 2),
            ("Heart rate, bpm", 3),
            ("Ventricular", 3),
            ("Supraventricular", 3),
            ("", 3),
        ],
    )


def episode_table(summary: Summary) -> list[Block]:
    rows = []
    for kind, name in TITLES.items():
        if episodes := summary.of_kind(kind):
            longest = max(episodes, key=summary.length_s)
            priority = min((episode.priority for episode in episodes), key=("high", "medium", "low").index)
            times = [
                duration(round(summary.total_s(kind), 1)),
                summary.length_text(longest),
                summary.subject.clock(longest.onset),
            ]
            rows.append([name, priority, number(len(episodes)), *times])
    headings = ["Kind", "Priority", "Episodes", "Total time", "Longest", "Its onset"]
    return [
        Section("Episodes"),
        Table(headings, [2.2, 1, 1, 1.2, 1.2, 1.4], rows) if rows else Paragraph("None."),
    ]


def episode_lists(summary: Summary) -> list[Block]:
    def entry(episode: Episode) -> str:
        rate = summary.rate_of(episode)
        parts = [
            summary.subject.clock(episode.onset),
            summary.length_text(episode),
            f"{rate:.0f} bpm" if rate else "",
        ]
        return ", ".join(filter(None, parts)) + "*" * (episode.source == "review")

    lists: list[Block] = [
        Listing(f"{name} ({len(episodes):,})", [entry(episode) for episode in episodes])
        for kind, name in TITLES.items()
        if (episodes := summary.of_kind(kind))
    ]
    about = "Onset, length and mean heart rate."
    about += " A star marks one that the review has made or changed." * any(
        e.source == "review" for e in summary.episodes
    )
    return [Section("Every episode"), Paragraph(about, tone="note"), *lists] if lists else []


def finding_table(summary: Summary) -> list[Block]:
    rows = [
        [
            each.name,
            number(each.minutes),
            percent(each.minutes, len(summary.scores)),
            number(each.probability, 2),
        ]
        for each in findings(summary)
    ]
    headings = ["Finding", "Minutes", "Of all minutes", "Probability in them, median"]
    return [Section("Findings"), Table(headings, [3, 1, 1.2, 2], rows)] if rows else []


def extremes_table(summary: Summary, trends: Sequence[Trend]) -> Table:
    def row(trend: Trend) -> list[str]:
        decimals = 2 if trend.unit == "mV" else 0
        ends = [
            (number(value, decimals, trend.unit), summary.subject.clock(at)) for value, at in trend.extremes()
        ]
        low, high = ends or [(NOTHING, NOTHING)] * 2
        return [trend.name, number(trend.median(), decimals, trend.unit), *low, *high]

    return Table(
        ["", "Median", "Lowest", "At", "Highest", "At"], [1.4, 1, 1, 1.2, 1, 1.2], [*map(row, trends)]
    )
