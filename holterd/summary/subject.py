"""What a summary is about: the events of one recording, its review, and a way to its samples."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import cached_property

import numpy as np

from detectors.reviewed.beats import BEAT, Review
from detectors.reviewed.episodes import Episode
from detectors.reviewed.spans import Span
from detectors.signal.leads import choose_leads
from detectors.tables import Event
from simulators.readers.recording import Piece
from stream.store import Sheet


@dataclass
class Subject:
    name: str
    source: str
    fs: float
    leads: tuple[str, ...]
    mv_per_unit: float | None  # None for raw counts
    start: datetime | None  # of sample 0
    read: Callable[[Sequence[Span]], list[np.ndarray]]  # in the device's unit, NaN outside the recording
    pieces: Callable[[], Iterator[Piece]]  # the same from `first` to `end`, as `Recording.pieces`
    first: int = 0
    end: int = 0
    analyzed: int | None = None  # where analysis has stopped short of `end`
    found: np.ndarray = field(default_factory=lambda: np.empty(0, BEAT))  # the engine's beats
    published: list[Episode] = field(default_factory=list)  # by onset
    scores: list[Event] = field(default_factory=list)  # with the fields of `gathering.SCORE_FIELDS`
    averages: list[Event] = field(default_factory=list)  # a few whole ones, for their averaged beats
    review: Review = field(default_factory=Review)
    review_version: str = ""
    steps: int = 0  # of the review, that are in force
    sheet: Sheet = field(default_factory=Sheet)
    place: str = ""  # ward and bed
    beats_from: str = ""  # the name of another program's file, if the review is that

    @property
    def is_signed(self) -> bool:
        """As it is now: a later step of the review takes the signature off."""
        return bool(self.sheet.signed_by) and self.sheet.signed_review == self.review_version

    @property
    def span(self) -> Span:
        return self.first, self.end

    @property
    def analyzed_leads(self) -> list[str]:
        return [self.leads[lead] for lead in choose_leads(self.leads)]

    @cached_property
    def beats(self) -> np.ndarray:
        """As reviewed."""
        return self.review.apply(self.found, self.fs)

    @property
    def is_several_days(self) -> bool:
        return self.end - self.first > 86400 * self.fs

    def moment(self, sample: float) -> datetime | None:
        return self.start and self.start + timedelta(seconds=sample / self.fs + 1e-5)

    def clock(self, sample: float, *, seconds: bool = True) -> str:
        """The time of day, with the date in a recording of over a day; without a start, the time elapsed."""
        if (moment := self.moment(sample)) is None:
            minutes, second = divmod(int((sample - self.first) / self.fs + 1e-6), 60)
            return f"{minutes // 60}:{minutes % 60:02}" + (f":{second:02}" if seconds else "")
        day = f"{moment.day} {moment:%b} " if self.is_several_days else ""
        return day + moment.strftime("%H:%M:%S" if seconds else "%H:%M")
