"""How well each score repeats from minute to minute on mitdb, and how often its trend raises an alert."""

from collections.abc import Callable, Iterator

import numpy as np

from detectors.monitor import Monitor
from detectors.runtime.weights import Networks
from detectors.scores.models import SCORES
from holterd.research.datasets import Signal, mitdb_split, read_signal
from holterd.research.evaluation.scores import figures
from holterd.research.evaluation.tables import table

MINUTES = 30
CHANGES: dict[str, Callable[[Signal], Signal]] = {
    "names withheld": lambda signal: signal._replace(leads=("A", "B")),
    "both leads reversed": lambda signal: signal._replace(samples=-signal.samples),
    "gain halved": lambda signal: signal._replace(samples=signal.samples / 2),
}


def icc(records: list[np.ndarray]) -> float:
    """ICC(1,1): the share of one minute's variance that lies between records. Their lengths may differ.

    >>> icc([np.array([0.1, 0.1]), np.array([0.8, 0.8, 0.8])])
    1.0
    """
    sizes, means = np.array([len(scores) for scores in records]), np.array([s.mean() for s in records])
    total = sizes.sum()
    between = sizes @ (means - sizes @ means / total) ** 2 / (len(records) - 1)
    within = sum(len(scores) * scores.var() for scores in records) / (total - len(records))
    size = (total - sizes @ sizes / total) / (len(records) - 1)
    return float((between - within) / (between + (size - 1) * within))


def evaluate(networks: Networks, records: int | None = None) -> Iterator[str]:
    held_out = mitdb_split("DS2")[:records]
    names = held_out + mitdb_split("DS1")[:records]
    minutes, alerted = {}, []
    for name in names:
        samples, fs, leads = read_signal("mitdb", name)
        events = Monitor(fs, leads, networks=networks).push(samples)
        minutes[name] = [event for event in events if event["type"] == "score"][:MINUTES]
        alerted += [name] if any(event.get("kind") == "score_change" for event in events) else []
    lines = []
    for score in SCORES:
        for title, chosen in (("all unpaced", names), ("DS2", held_out)):
            series = [np.array([event[score] for event in minutes[name]], float) for name in chosen]
            null = np.isnan(np.concatenate(series)).mean()
            lines.append([score, f"{title} ({len(chosen)})", *_agreement(series), f"{null:.1%}"])
    header = ("Score", "Records", "ICC(1,1)", "ICC, adjacent minutes", "SD within a record", "Null")
    yield table(header, lines, "Each minute's score on mitdb")
    yield f"score_change came in {len(alerted)} of {len(names)} records: {', '.join(alerted) or 'none'}\n"
    yield _changed_leads(names, networks)


def _changed_leads(names: list[str], networks: Networks) -> str:
    """On each record's second minute."""
    verdicts = []
    for name in names:
        samples, fs, leads = read_signal("mitdb", name)
        signal = Signal(samples[round(60 * fs) : round(121 * fs)], fs, leads)
        forms = (signal, *(change(signal) for change in CHANGES.values()))
        verdicts.append([figures.score_events(form, networks)[0]["fibrosis"] for form in forms])
    usual, *changed = np.array(verdicts, float).T
    lines = [
        [name, int(np.sum((scores >= 0.5) != (usual >= 0.5))), np.nanmean(np.abs(scores - usual))]
        for name, scores in zip(CHANGES, changed, strict=True)
    ]
    return table(
        ("Change", "Verdicts that flip", "Mean change"),
        lines,
        f"Fibrosis in one minute of {len(names)} records",
    )


def _agreement(series: list[np.ndarray]) -> tuple[figures.Figure, float, float]:
    scored = [scores[~np.isnan(scores)] for scores in series if np.isfinite(scores).sum() > 1]
    whole = figures.bootstrap(lambda cases: icc([scored[case] for case in cases]), np.arange(len(scored)))
    adjacent = [scores[first : first + 2] for scores in scored for first in range(len(scores) - 1)]
    return whole, icc(adjacent), float(np.sqrt(np.mean([scores.var(ddof=1) for scores in scored])))
