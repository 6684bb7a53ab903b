"""The steps that a reviewer can take, each checked against the recording and put into words."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from detectors.errors import InputError
from detectors.reviewed.beats import Edit, Mark, Verdict
from detectors.reviewed.episodes import CHOICES, Episode
from detectors.reviewed.patterns import RUN_LABELS
from detectors.rhythm.kinds import DEVICE_KINDS, TITLES
from holterd.summary.subject import Subject
from holterd.summary.summary import Summary
from holterd.wording import counted, duration
from stream.store import NotFoundError
from stream.store.review import Label

CLOSEST_S = 0.12  # two beats are never closer
PEAK_REACH_S = 0.06  # an added beat goes to the signal's peak, if that is this near


class Plan(NamedTuple):
    """For `Store.take_step`. `changes` counts the beats that get another label, by the one that they have."""

    text: str
    labels: list[Label]
    edit: Edit | None = None
    changes: dict[str, int] = {}  # noqa: RUF012


def _changes(before: np.ndarray, label: str) -> dict[str, int]:
    return dict(Counter(before[before != label].tolist()))


def _told(changes: dict[str, int], label: str) -> str:
    """
    >>> _told({"S": 353, "V": 2}, "N"), _told({}, "N")
    ('353 S and 2 V became N', 'no label changed')
    """
    counts = " and ".join(
        f"{count:,} {old}" for old, count in sorted(changes.items(), key=lambda each: -each[1])
    )
    return f"{counts} became {label}" if changes else "no label changed"


def _named(subject: Subject, samples: np.ndarray) -> tuple[np.ndarray, str]:
    """The beats at these samples, and what to call them."""
    samples = np.unique(samples)
    beats = subject.beats[np.isin(subject.beats["sample"], samples)]
    if not len(samples) or len(beats) < len(samples):
        missing = np.setdiff1d(samples, beats["sample"])
        raise NotFoundError(
            f"there is no beat at sample {missing[0]}" if len(missing) else "no beat is chosen"
        )
    return beats, f"the beat at {subject.clock(samples[0])}" if len(beats) == 1 else counted(
        len(beats), "beat"
    )


def label_beats(subject: Subject, samples: np.ndarray, label: str) -> Plan:
    """One beat is confirmed even if it has the label already. Of many, only those that change are kept."""
    beats, what = _named(subject, samples)
    changes = _changes(beats["label"], label)
    chosen = beats if len(beats) == 1 else beats[beats["label"] != label]
    labels = [Label(label, sample) for sample in chosen["sample"].tolist()]
    return Plan(f"Labelled {what}: {_told(changes, label)}", labels, changes=changes)


def label_template(subject: Subject, template: int, label: str) -> Plan:
    """Beats with a label of their own keep it. So do early beats under N: they share the normal shape."""
    beats = subject.beats[subject.beats["template"] == template]
    if template < 0 or not len(beats):
        raise NotFoundError(f"there is no template {template}")
    beats = beats[~np.isin(beats["sample"], list(subject.review.beats))]
    spared = (beats["original"] == "S") & (label == "N")
    changes = _changes(beats["label"][~spared], label)
    stay = f", and {int(spared.sum()):,} early beats are S" if spared.any() else ""
    text = f"Labelled template {template}: {_told(changes, label)}{stay}"
    return Plan(text, [Label(label, None, template, sparing=label == "N")], changes=changes)


def delete_beats(subject: Subject, samples: np.ndarray) -> Plan:
    beats, what = _named(subject, samples)
    edit = Edit(deleted=beats["sample"].tolist())
    return Plan(f"Deleted {what}", [], edit, _changes(beats["label"], ""))


def _inside(subject: Subject, sample: int) -> int:
    if not subject.first <= sample <= subject.end:
        raise InputError(
            f"sample {sample} is outside the recording, which is {subject.first} to {subject.end}"
        )
    return sample


def add_beat(subject: Subject, sample: int, label: str) -> Plan:
    reach = round(PEAK_REACH_S * subject.fs)
    [signal] = subject.read([(_inside(subject, sample) - 4 * reach, sample + 4 * reach + 1)])
    signal = signal[:, np.isfinite(signal).all(axis=0)]
    swing = np.abs(signal - np.median(signal, axis=0)).sum(axis=1)[3 * reach : 5 * reach + 1]
    sample += int(np.argmax(swing)) - reach if swing.any() else 0
    if np.abs(subject.beats["sample"] - sample).min(initial=subject.end) < CLOSEST_S * subject.fs:
        raise InputError(f"there is a beat at {subject.clock(sample)} already")
    if any(first <= sample < end for first, end in subject.review.artefacts):
        raise InputError(f"{subject.clock(sample)} is marked as artefact")
    text = f"Added a beat at {subject.clock(sample)}, labelled {label}"
    return Plan(text, [Label(label, sample)], Edit(added={sample: label}))


def mark_artefact(subject: Subject, first: int, end: int) -> Plan:
    first, end = max(first, subject.first), min(end, subject.end)
    if end <= first:
        raise InputError("an artefact must end after it begins, and lie in the recording")
    labels = subject.beats["label"][slice(*np.searchsorted(subject.beats["sample"], [first, end]))]
    what = f"{duration((end - first) / subject.fs)} from {subject.clock(first)}"
    text = f"Marked {what} as artefact, with {counted(len(labels), 'beat')}"
    return Plan(text, [], Edit(artefact=(first, end)), _changes(labels, ""))


def find_episode(summary: Summary, name: str) -> Episode:
    for episode in summary.episodes:
        if episode.id == name:
            return episode
    for episode in summary.subject.published:  # an alert of pauses or couplets, which are episodes one by one
        if episode.id == name and name not in summary.subject.review.verdicts:
            return episode
    raise NotFoundError(f"no episode {name[:200]!r} stands")


def rule_on(summary: Summary, name: str, becomes: str | None) -> Plan:
    """A run of ectopic beats is counted from its beats, so their labels go with the verdict."""
    subject, episode = summary.subject, find_episode(summary, name)
    if becomes not in (None, *CHOICES):
        raise InputError(f"an episode can become one of {', '.join(CHOICES)}")
    if episode.kind in DEVICE_KINDS or becomes == episode.kind:
        raise InputError(f"{TITLES[episode.kind]} cannot be changed so")
    slack = 0.1 * subject.fs
    beats = subject.beats[summary.between(episode.onset - slack, episode.end + slack)]
    was = RUN_LABELS.get(episode.kind) or {"vf": "V"}.get(episode.kind)
    label = RUN_LABELS.get(becomes or "") or ("Q" if becomes in (None, "noise", "vf") else "N")
    chosen = beats[beats["label"] == was] if was or becomes not in RUN_LABELS else beats
    if episode.kind == "vf" and becomes not in (None, "noise"):
        chosen = beats
    chosen = chosen[chosen["label"] != label]
    changes = _changes(chosen["label"], label)
    what = f"{TITLES[episode.kind]} at {subject.clock(episode.onset)}"
    text = f"Changed {what} to {TITLES[becomes]}" if becomes else f"Rejected {what}"
    edit = Edit(verdict=Verdict(episode.id, episode.kind, episode.onset, episode.end, becomes))
    labels = [Label(label, sample) for sample in chosen["sample"].tolist()]
    return Plan(text + f": {_told(changes, label)}" * bool(changes), labels, edit, changes)


def pick_strip(subject: Subject, sample: int, text: str) -> Plan:
    edit = Edit(strip=Mark(_inside(subject, sample), text))
    return Plan(f"Picked the strip at {subject.clock(sample)} for the report", [], edit)


def add_symptom(subject: Subject, sample: int, text: str) -> Plan:
    if not text.strip():
        raise InputError("a diary entry needs some text")
    edit = Edit(symptom=Mark(_inside(subject, sample), text))
    return Plan(f"Added a diary entry at {subject.clock(sample)}", [], edit)
