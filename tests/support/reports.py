"""Made-up subjects, and what a reader sees of a report."""

import html
import io
import re
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest

from holterd.report import write_report
from holterd.summary.gathering import from_events
from holterd.summary.summary import Summary
from simulators.readers import Recording

FS = 250


def render(subject, form, **options):
    write_report(Summary(subject), form, file := io.BytesIO(), **options)
    return file.getvalue()


def pages_of(pdf):
    """Each on one line."""
    pages = pytest.importorskip("pypdf").PdfReader(io.BytesIO(pdf)).pages
    return [" ".join(page.extract_text().split()) for page in pages]


def text_of(page):
    """What a reader sees of an HTML report, on one line."""
    return " ".join(
        html.unescape(re.sub(r"<style.*?</style>|<[^>]+>", " ", page.decode(), flags=re.S)).split()
    )


def figure_in(text, label):
    return int(re.search(rf"{label} ([\d,]+)", text)[1].replace(",", ""))


def made_up(labels, rr_s, episodes=(), start=None, scores=()):
    """A subject with these beats, each `rr_s` after the one before."""
    samples = np.round(np.cumsum(rr_s) * FS).astype(int).tolist()
    events = [
        {"type": "beat", "sample": sample, "label": label, "rr_ms": 1000 * rr if i else None, "template": 0}
        for i, (sample, label, rr) in enumerate(zip(samples, labels, rr_s, strict=True))
    ]
    for number, (kind, priority, *edges_s) in enumerate(episodes):
        alert = {"type": "alert", "kind": kind, "priority": priority, "episode": str(number)}
        events += [
            alert | {"state": s, "sample": t * FS}
            for s, t in zip(("raised", "cleared"), edges_s, strict=True)
        ]
    events += [{"type": "score", "sample": at_s * FS, "findings": [], "conditions": {}} for at_s in scores]
    length = samples[-1] + FS
    return from_events(
        Recording("x", FS, ("II",), "mV", lambda: iter([length]), start=start, length=length), [events]
    )


def reviewed(subject, *plans):
    """A copy with these steps taken, as the store would have them."""
    review = deepcopy(subject.review)
    for plan in plans:
        review.beats |= {each.sample: each.label for each in plan.labels}
        review.take(filter(None, [plan.edit]))
    return replace(subject, review=review)
