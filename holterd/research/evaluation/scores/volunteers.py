"""The scores of the healthy young volunteers in `fieldwiz` and `electrodes`."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from detectors.runtime.weights import Networks
from detectors.scores.models import SCORES
from detectors.tables import Event
from holterd.research.datasets import read_labels, read_signal
from holterd.research.evaluation.rhythm.wearables import SETS
from holterd.research.evaluation.scores.figures import score_events
from holterd.research.evaluation.tables import table


def volunteers(networks: Networks, records: int | None = None) -> Iterator[tuple[str, list[Event]]]:
    """Each recording's activity and score events."""
    for name in SETS:
        for row in read_labels(name)[-(records or 0) :]:
            yield row["activity"], score_events(read_signal(name, row["record"]), networks, unit="counts")


def evaluate(networks: Networks, records: int | None = None) -> Iterator[str]:
    recordings = list(volunteers(networks, records))
    groups = {
        "all": [event for _, events in recordings for event in events],
        "at rest": [event for activity, events in recordings if activity == "rest" for event in events],
    }
    lines = []
    for score in SCORES:
        for title, events in groups.items():
            given = np.array([event[score] for event in events if event[score] is not None])
            why = Counter(
                event["reasons"][score].partition(":")[0] for event in events if event[score] is None
            )
            commonest = ", ".join(f"{reason} ({count})" for reason, count in why.most_common(2))
            lines.append(
                [
                    score,
                    title,
                    len(events),
                    len(given),
                    f"{np.sum(given >= 0.5) / max(len(given), 1):.1%}",
                    commonest,
                ]
            )
    header = (
        "Score",
        "Minutes",
        "Count",
        "Scored",
        "Of those, at 0.5 or more",
        "Commonest reasons for a null",
    )
    yield table(header, lines, "Healthy volunteers on one unnamed lead, as raw counts")
