"""A reviewer's labels and edits, and the beats that result."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from msgspec import Struct

from detectors.reviewed.spans import Coverage, Span

# `label` is the corrected one. An added beat has no `original`. No template is -1, and no interval NaN.
BEAT = np.dtype(
    [
        ("sample", "i8"),
        ("label", "U1"),
        ("original", "U1"),
        ("template", "i8"),
        ("rr_ms", "f8"),
        ("confidence", "f4"),
        ("paced", "?"),
    ]
)
SLOW_KINDS = ("asystole", "pause", "bradycardia", "av_block")


class Verdict(Struct, frozen=True):
    """An episode is of another kind or, with None, is no episode at all."""

    episode: str
    kind: str
    onset: int
    end: int
    becomes: str | None


class Mark(Struct, frozen=True):
    """A moment with some words: a symptom, or a strip for the report."""

    sample: int
    text: str


class Edit(Struct, omit_defaults=True):
    """What one step of a review does besides labelling. This is stored format: fields may only be added."""

    deleted: list[int] = []
    added: dict[int, str] = {}  # labels, by sample
    artefact: Span | None = None
    verdict: Verdict | None = None
    strip: Mark | None = None
    symptom: Mark | None = None

    @property
    def sample(self) -> int | None:
        """Where it first applies."""
        marks = [mark.sample for mark in (self.strip, self.symptom) if mark]
        onsets = [self.verdict.onset] if self.verdict else []
        return min([*self.deleted, *self.added, *(self.artefact or ()), *marks, *onsets], default=None)


@dataclass
class Review:
    """All that is in force. A beat's own label outranks its template's.

    >>> review = Review(beats={900: "S"}, templates={7: "V", 8: "N"}, sparing={8})
    >>> [review.label(*beat) for beat in [(900, 7, "N"), (1200, 7, "N"), (1500, 8, "S"), (1800, 8, "V")]]
    ['S', 'V', None, 'N']
    """

    beats: dict[int, str] = field(default_factory=dict)
    templates: dict[int, str] = field(default_factory=dict)
    sparing: set[int] = field(default_factory=set)  # templates whose S stay S: a shape is not early or late
    deleted: set[int] = field(default_factory=set)
    added: dict[int, str] = field(default_factory=dict)
    artefacts: list[Span] = field(default_factory=list)
    verdicts: dict[str, Verdict] = field(default_factory=dict)  # by episode
    strips: list[Mark] = field(default_factory=list)
    symptoms: list[Mark] = field(default_factory=list)

    def take(self, edits: Iterable[Edit]) -> None:
        """Oldest first."""
        for edit in edits:
            self.deleted |= set(edit.deleted)
            self.deleted -= edit.added.keys()
            self.added |= edit.added
            self.artefacts += filter(None, [edit.artefact])
            self.verdicts |= {edit.verdict.episode: edit.verdict} if edit.verdict else {}
            self.strips += filter(None, [edit.strip])
            self.symptoms += filter(None, [edit.symptom])

    def label(self, sample: int | None, template: int | None, original: str) -> str | None:
        """The reviewer's, or None where the engine's stands."""
        own = None if sample is None else self.beats.get(sample)
        if own or template is None or (original == "S" and template in self.sparing):
            return own
        return self.templates.get(template)

    @property
    def false_pauses(self) -> list[Span]:
        return [
            (verdict.onset, verdict.end)
            for verdict in self.verdicts.values()
            if verdict.kind in SLOW_KINDS[:2] and verdict.becomes not in SLOW_KINDS
        ]

    @property
    def reshaped(self) -> list[Span]:
        """Where beats or intervals have come or gone."""
        beats = [(sample, sample + 1) for sample in (*self.deleted, *self.added)]
        return [*beats, *self.artefacts, *self.false_pauses]

    def apply(self, found: np.ndarray, fs: float) -> np.ndarray:
        """The beats as reviewed, with every added one. Without a review they are `found` itself."""
        if not (self.beats or self.templates or self.reshaped):
            return found
        beats = self._reshape(found, fs) if self.reshaped else found.copy()
        for template, label in self.templates.items():
            spared = (beats["original"] == "S") & (template in self.sparing)
            beats["label"][(beats["template"] == template) & ~spared] = label
        own = np.flatnonzero(np.isin(beats["sample"], list(self.beats)))
        beats["label"][own] = [self.beats[sample] for sample in beats["sample"][own].tolist()]
        beats["paced"] &= beats["label"] == "Q"
        return beats

    def _reshape(self, found: np.ndarray, fs: float) -> np.ndarray:
        """An interval is measured anew where a neighbour has changed, but never across lost signal."""
        new = sorted(
            self.added.keys() - set(found["sample"][np.isin(found["sample"], list(self.added))].tolist())
        )
        added = np.array([(sample, self.added[sample], "", -1, np.nan, 1, False) for sample in new], BEAT)
        places = np.searchsorted(found["sample"], added["sample"])
        beats = np.insert(found, places, added)
        # The signal is unbroken from one beat to the next if the engine gave the interval that holds both.
        broken = np.insert(np.isnan(found["rr_ms"]), places, np.isnan(np.r_[found["rr_ms"], np.nan][places]))
        artefacts = Coverage(self.artefacts)
        kept = np.flatnonzero(
            ~np.isin(beats["sample"], list(self.deleted)) & ~artefacts.holds(beats["sample"])
        )
        beats, breaks = beats[kept], np.cumsum(broken)[kept]
        is_added = beats["original"] == ""
        renewed = np.flatnonzero((np.diff(kept) > 1) | is_added[1:] | is_added[:-1]) + 1
        rr_ms = np.round((beats["sample"][renewed] - beats["sample"][renewed - 1]) * 1000 / fs, 1)
        beats["rr_ms"][renewed] = np.where(breaks[renewed] == breaks[renewed - 1], rr_ms, np.nan)
        beats["rr_ms"][:1][kept[:1] > 0] = np.nan
        middles = beats["sample"] - np.nan_to_num(beats["rr_ms"]) * fs / 2000
        beats["rr_ms"][artefacts.touches(beats["sample"]) | Coverage(self.false_pauses).holds(middles)] = (
            np.nan
        )
        return beats
