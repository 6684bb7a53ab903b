"""The score event's fields: both scores, or why not, and the evidence for them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from detectors.runtime.stage import State
from detectors.runtime.weights import Networks, Weights
from detectors.scores.average import FS, R_INDEX, AverageBeat, average_beat
from detectors.scores.evidence import MS, find_notches, qrs_limits
from detectors.scores.inputs import qrs_height
from detectors.scores.models import SCORES, Reading, ScoreModel, model_leads, score_model
from detectors.scores.trend import Trend
from detectors.signal.leads import canonical
from detectors.window import Window

LOWEST_FS = 200  # for fragmentation; `holterd evaluate fragmentation` shows what happens below it
NOISIEST = {"fragmentation": 0.05, "fibrosis": 0.125}  # noise left, as a share of the lead's QRS
WIDE_MS = 120
CONDUCTED_MS = (60, 105)  # narrower than any ventricular beat, and wider than a pacing spike alone
DRAWN = slice(R_INDEX - 120, R_INDEX + 220, 2)  # the part of the averaged beat that the event carries


class Scored(NamedTuple):
    fields: dict[str, Any]  # for the score event
    average: AverageBeat | None
    change: dict[str, Any] | None  # the evidence, while `score_change` is active


class Scorer:
    """Scores one device's windows, and follows their trend.

    `models` are users' own. The first one that suits the leads takes the place of that in `networks`.

    >>> from detectors.tables import BEAT, SECOND
    >>> silence = Window(0, ("II",), True, 250, np.zeros((2, 1250), "f4"), np.zeros((2500, 2), "f4"), 250.0,
    ...                  0.0, np.zeros(0, BEAT), np.zeros(0, SECOND), None, frozenset())
    >>> fields = Scorer().score(silence).fields
    >>> fields["fibrosis"], fields["reason"]
    (None, 'too few clean beats')
    """

    def __init__(self, models: Sequence[Weights] = (), networks: Networks | None = None) -> None:
        self._general = {score: score_model(networks or Networks(), score) for score in SCORES}
        self._own = [ScoreModel(weights) for weights in models]
        self._trends = {score: Trend(score) for score in SCORES}
        self._scored_by: dict[str, str] = {}  # the checksum of the model behind each trend

    def score(self, window: Window) -> Scored:
        average = average_beat(window)
        fields: dict[str, Any] = dict.fromkeys(SCORES)
        reasons, names, changes = {}, {}, []
        for score in SCORES:
            model = self._model(score, window.leads)
            reading = read_beat(model, window, average)
            if isinstance(reading, str):
                reasons[score] = reading
            else:
                fields[score] = round(model.probability(reading), 3)
                names[score] = f"{model.name}:{reading.leads}"
            self._follow(score, model)
            changes.append(self._trends[score].update(fields[score], average))
        fields |= {"reason": "; ".join(dict.fromkeys(reasons.values())) or None, "reasons": reasons}
        fields |= {"models": names} | _evidence(window, average)
        return Scored(fields, average, changes[0] or changes[1])

    def _model(self, score: str, leads: tuple[str, ...]) -> ScoreModel:
        for model in self._own:
            if model.score == score and (not model.leads or model.leads == set(map(canonical, leads))):
                return model
        return self._general[score]

    def _follow(self, score: str, model: ScoreModel) -> None:
        """A baseline from one model says nothing of another's scores."""
        if self._scored_by.get(score, model.checksum) != model.checksum:
            self._trends[score] = Trend(score)
        self._scored_by[score] = model.checksum

    def state(self) -> State:
        trends = {score: trend.state() for score, trend in self._trends.items()}
        return {"trends": trends, "scored_by": dict(self._scored_by)}

    def restore(self, state: State, changed: frozenset[str]) -> None:
        self._scored_by = dict(state["scored_by"])
        for score in state["trends"].keys() & self._trends.keys():
            if score in self._scored_by or score not in changed:  # version 1 does not say whose trend it is
                self._trends[score].restore(state["trends"][score])


def read_beat(
    model: ScoreModel, window: Window, average: AverageBeat | None, lowest_fs: float = LOWEST_FS
) -> Reading | str:
    """What the model's network makes of the beat, or the reason why the signal cannot support a score."""
    if model.score == "fragmentation" and window.fs < lowest_fs:
        return f"sampling rate too low for fragmentation: {window.fs:g} Hz, and it needs {lowest_fs:g} Hz"
    if average is None:
        return "too few clean beats"
    if average.kind in ("paced", "ventricular") and not (model.score == "fibrosis" and _conducted(average)):
        return f"too few normal beats: most are {average.kind.replace('paced', 'paced or unclassifiable')}"
    first, second = (
        count > 0 and noise <= NOISIEST[model.score] * qrs_height(row)
        for count, noise, row in zip(average.beats_used, average.noise_mv, average.waveform, strict=True)
    )
    if not (first or second):
        return f"too much noise for {model.score}"
    leads = model_leads(window.leads, (first, second), window.calibrated)
    return model.read(average.waveform, float(average.source_fs), leads)


def _conducted(average: AverageBeat) -> bool:
    """A narrow QRS is conducted, whatever its label: deep Q waves can pass for pacing on one lead.

    Fragmentation gets no such benefit of the doubt, since a spike would read as a fragment.
    """
    leads = zip(average.waveform, average.residual, average.beats_used, strict=True)
    onsets, offsets = zip(
        *(qrs_limits(row, noise, qrs_height(row)) for row, noise, n in leads if n), strict=True
    )
    return CONDUCTED_MS[0] <= (max(offsets) - min(onsets)) * MS <= CONDUCTED_MS[1]


def _evidence(window: Window, average: AverageBeat | None) -> dict[str, Any]:
    if average is None:
        return {"beats_used": 0, "noise_uv": None, "wide_qrs": None, "leads": [], "waveform": None}
    leads = [_lead_evidence(window, average, lead) for lead in range(2) if average.beats_used[lead]]
    onset = min(lead["qrs_onset_ms"] for lead in leads)
    offset = max(lead["qrs_onset_ms"] + lead["qrs_ms"] for lead in leads)
    return {
        "beats_used": max(average.beats_used),
        "noise_uv": max(lead["noise_uv"] for lead in leads) if window.calibrated else None,
        "wide_qrs": offset - onset >= WIDE_MS,
        "leads": leads,
        "waveform": {
            "fs": FS // DRAWN.step,
            "start_ms": (DRAWN.start - R_INDEX) * MS,
            "calibrated": window.calibrated,
        },
    }


def _lead_evidence(window: Window, average: AverageBeat, lead: int) -> dict[str, Any]:
    waveform, noise = average.waveform[lead], average.noise_mv[lead]
    height = qrs_height(waveform)
    onset, offset = qrs_limits(waveform, average.residual[lead], height)
    notches = find_notches(waveform, onset, offset, height, noise) if window.fs >= LOWEST_FS else []
    drawn = waveform[DRAWN] * (1000 if window.calibrated else 1000 / height)
    return {
        "lead": window.leads[lead],
        "beats_used": average.beats_used[lead],
        "noise_uv": round(1000 * noise, 1) if window.calibrated else None,
        "qrs_ms": (offset - onset) * MS,
        "qrs_onset_ms": (onset - R_INDEX) * MS,
        "notches": [
            {"at_ms": (index - R_INDEX) * MS, "depth_uv": round(1000 * depth) if window.calibrated else None}
            for index, depth in notches
        ],
        "waveform_uv": np.rint(drawn).astype(np.int64).tolist(),
    }
