"""Learning from a reviewer's corrections, for one patient."""

from typing import Any, NamedTuple

import numpy as np

from detectors.beats.labels import SUMMARY
from detectors.runtime.compiled import kernel
from detectors.runtime.records import RecordRef, blank, record
from detectors.runtime.stage import Stage, State
from detectors.tables import RATE, N, S

REMEMBERED = 1024  # beats that can be corrected without their signal
MAX_LESSONS = 256
NEAR_TICKS = RATE // 10  # how far from the R peak a correction may point
REACH = 0.35  # a lesson bears on beats within this distance of it, as a share of its summary's length
NEIGHBOURS = 3
STEP = np.float32(16)  # a summary is stored in bytes, this many to a unit

SEEN = record([("position", "f8"), ("automatic", "u1"), ("shown", "u1"), ("summary", "u1", SUMMARY)])
MEMORY = record([("seen", SEEN, REMEMBERED), ("count", "i8")])


class Lesson(NamedTuple):
    position: float
    automatic: int  # the network's label
    label: int  # the reviewer's
    summary: np.ndarray


@kernel
def _remember(memory_ref: RecordRef, beats: np.ndarray, summaries: np.ndarray) -> None:
    memory = memory_ref[0]
    for i in range(len(beats)):
        seen = memory.seen[memory.count % REMEMBERED]
        seen.position, seen.shown = beats[i].position, beats[i].label
        seen.automatic = np.argmax(beats[i].probabilities)
        for j in range(SUMMARY):
            seen.summary[j] = min(summaries[i, j] * STEP + 0.5, 255.0)
        memory.count += 1


def _distance(a: dict[str, Any], b: dict[str, Any]) -> float:
    return float(np.linalg.norm(a["summary"] - b["summary"])) + 1e-6


class Corrections(Stage):
    """Makes later labels follow a reviewer's.

    A template's label applies to every later beat of that shape, except that N leaves early beats S.
    A beat's label applies to later beats that the network labels alike and that lie near it in the
    network's last layer; river's nearest-neighbour classifier weighs lessons that disagree. Beats
    left as they were between the first correction and the last count as confirmed.
    """

    RINGS = dict.fromkeys(["seen"], "count")
    NETWORK, OF_NETWORK = "labels", ("seen", "count")

    def __init__(self) -> None:
        self.memory = blank(MEMORY)
        self.template_labels: dict[int, int] = {}
        self._lessons: list[Lesson] = []
        self._confirmed: list[Lesson] = []
        self._voters: dict[int, tuple[Any, np.ndarray]] = {}  # by automatic label

    def remember(self, beats: np.ndarray, summaries: np.ndarray) -> None:
        _remember(self.memory.base, beats, summaries)

    def lesson(self, position: float, label: int) -> Lesson | None:
        """The lesson that giving this label to the remembered beat at this tick would teach."""
        seen = self.memory["seen"][: self.memory["count"]]
        if not len(seen):
            return None
        beat = seen[np.abs(seen["position"] - position).argmin()]
        if abs(beat["position"] - position) > NEAR_TICKS:
            return None
        return Lesson(position, int(beat["automatic"]), label, beat["summary"] / STEP)

    def teach(self, position: float, lesson: Lesson | None) -> None:
        """Replace what was said of the beat at this tick."""
        kept = [old for old in self._lessons if abs(old.position - position) > NEAR_TICKS]
        self._lessons = [*kept, lesson][-MAX_LESSONS:] if lesson else kept
        self._confirmed, self._voters = self._passed_over(), {}

    def _passed_over(self) -> list[Lesson]:
        """Remembered beats that the reviewer let stand, among those with a label that was overruled."""
        if not self._lessons:
            return []
        seen = self.memory["seen"][: self.memory["count"]]
        offsets = seen["position"][:, None] - [lesson.position for lesson in self._lessons]
        between = (offsets.min(axis=1) < 0) & (offsets.max(axis=1) > 0)
        overruled = np.isin(seen["automatic"], [lesson.automatic for lesson in self._lessons])
        seen = seen[between & overruled & (np.abs(offsets).min(axis=1) > NEAR_TICKS)]
        return [
            Lesson(
                float(beat["position"]), int(beat["automatic"]), int(beat["shown"]), beat["summary"] / STEP
            )
            for beat in seen[:: 1 + len(seen) // MAX_LESSONS]
        ]

    def _voter(self, automatic: int) -> tuple[Any, np.ndarray]:
        from river import neighbors

        if automatic not in self._voters:
            search = neighbors.LazySearch(window_size=2 * MAX_LESSONS, dist_func=_distance)
            voter = neighbors.KNNClassifier(n_neighbors=NEIGHBOURS, engine=search)
            lessons = [lesson for lesson in self._lessons if lesson.automatic == automatic]
            for lesson in lessons + self._confirmed:
                if lesson.automatic == automatic:
                    voter.learn_one({"summary": lesson.summary}, lesson.label)
            overruled = [lesson.summary for lesson in lessons if lesson.label != automatic]
            self._voters[automatic] = voter, np.array(overruled).reshape(-1, SUMMARY)
        return self._voters[automatic]

    def _vote(self, automatic: int, summary: np.ndarray) -> tuple[int, float] | None:
        voter, overruled = self._voter(automatic)
        if not (
            np.linalg.norm(overruled - summary, axis=1) < REACH * np.linalg.norm(overruled, axis=1)
        ).any():
            return None
        votes = voter.predict_proba_one({"summary": summary})
        label = max(sorted(votes), key=votes.get)
        return label, votes[label]

    def apply(self, beats: np.ndarray, summaries: np.ndarray) -> None:
        if not (self._lessons or self.template_labels):
            return
        for beat, summary in zip(beats, summaries, strict=True):
            automatic = int(beat["label"])
            label = self.template_labels.get(int(beat["template"]))
            if label is not None and (label, automatic) != (N, S):
                beat["label"], beat["confidence"] = label, 1
            elif self._lessons and (vote := self._vote(automatic, summary)) and vote[0] != automatic:
                beat["label"], beat["confidence"] = vote

    def state(self) -> State:
        return {
            "memory": super().state(),
            "template_labels": list(self.template_labels.items()),
            "lessons": [lesson._asdict() for lesson in self._lessons],
            "confirmed": [lesson._asdict() for lesson in self._confirmed],
        }

    def restore(self, state: State, changed: frozenset[str] = frozenset()) -> None:
        """What was said of single beats is kept in the network's own terms, so it goes with the network."""
        super().restore(state["memory"], changed)
        self.template_labels = dict(state["template_labels"])
        if self.NETWORK not in changed:
            self._lessons = [Lesson(**lesson) for lesson in state["lessons"]]
            self._confirmed = [Lesson(**lesson) for lesson in state["confirmed"]]
