"""Alerts as episodes, and their agreement with reference episodes in the manner of ANSI/AAMI EC57."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from detectors.tables import Event
from holterd.research.evaluation.rhythm.reference import Span, within

STEP_S = 0.1


class Alert(NamedTuple):
    kind: str
    priority: str
    span: Span  # from its onset to its end
    active: Span  # from when it was raised to when it was cleared


def alerts_of(events: list[Event], fs: float) -> list[Alert]:
    """The episodes of a finished recording."""
    raised: dict[str, Event] = {}
    alerts = []
    for event in events:
        if event["type"] == "alert" and event["state"] == "raised":
            raised.setdefault(event["episode"], event)
        elif event["type"] == "alert" and event["state"] == "cleared":
            first = raised.pop(event["episode"])
            span, active = (Span(first[key] / fs, event[key] / fs) for key in ("sample", "decided"))
            alerts.append(Alert(event["kind"], event["priority"], span, active))
    return sorted(alerts, key=lambda alert: alert.span)


def overlaps(span: Span, others: list[Span]) -> bool:
    return any(span.start_s <= other.end_s and other.start_s <= span.end_s for other in others)


def compare(reference: list[Span], found: list[Span], ignored: list[Span], length_s: float) -> Counter[str]:
    """Counts that add up over records. Episodes match if they overlap; ignored time counts for neither side.

    >>> counts = compare([Span(10, 20)], [Span(15, 25), Span(40, 45)], [], 60)
    >>> [counts[key] for key in ("reference", "detected", "found", "right")], counts["both_steps"] * STEP_S
    ([1, 1, 2, 1], 5.0)
    """
    times_s = np.arange(STEP_S / 2, length_s, STEP_S)
    true, said = within(reference, times_s), within(found, times_s) & ~within(ignored, times_s)
    right = [overlaps(span, reference) for span in found]
    wrong = [
        not matched and np.any(within([span], times_s) & said)
        for span, matched in zip(found, right, strict=True)
    ]
    return Counter(
        reference=len(reference),
        detected=sum(overlaps(span, found) for span in reference),
        found=sum(right) + int(sum(wrong)),
        right=sum(right),
        reference_steps=int(true.sum()),
        found_steps=int(said.sum()),
        both_steps=int((true & said).sum()),
    )


def percent(part: float, whole: float) -> float | None:
    return round(100 * part / whole, 1) if whole else None


def agreement(counts: Counter[str]) -> dict[str, float | None]:
    """Gross sensitivity and positive predictivity, in percent."""
    return {
        "episodes": counts["reference"],
        "episode_se": percent(counts["detected"], counts["reference"]),
        "episode_ppv": percent(counts["right"], counts["found"]),
        "duration_s": round(counts["reference_steps"] * STEP_S),
        "duration_se": percent(counts["both_steps"], counts["reference_steps"]),
        "duration_ppv": percent(counts["both_steps"], counts["found_steps"]),
    }


def delays_s(reference: list[Span], alerts: list[Alert]) -> list[float]:
    """From each onset to the alert for it: infinite if none came, and left out if one was already active."""
    delays = []
    for span in reference:
        if not any(alert.active.start_s <= span.start_s < alert.active.end_s for alert in alerts):
            raised = [
                a.active.start_s
                for a in alerts
                if overlaps(a.span, [span]) and a.active.start_s > span.start_s
            ]
            delays.append(min(raised, default=np.inf) - span.start_s)
    return delays
