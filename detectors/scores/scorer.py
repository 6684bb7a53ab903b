"""The score event's fields: both scores, or why not, and the evidence for them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from detectors.runtime.stage import State
from detectors.runtime.weights import Networks, Weights
from detectors.scores import fibrosis, format1, fragmentation, regions, support
from detectors.scores.average import FS, R_INDEX, AverageBeat, average_beat
from detectors.scores.evidence import MS, WIDE_MS
from detectors.scores.inputs import ANY
from detectors.scores.models import SCORES, Reading, ScoreModel, score_model
from detectors.scores.summary import is_quiet
from detectors.scores.trend import Trend
from detectors.signal.leads import canonical
from detectors.window import Window

DRAWN = slice(R_INDEX - 120, R_INDEX + 220)  # the part of the averaged beat that the event carries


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
        return self.rate(window, average_beat(window))

    def rate(self, window: Window, average: AverageBeat | None) -> Scored:
        fields: dict[str, Any] = dict.fromkeys(SCORES)
        reasons, names, changes, evidence = {}, {}, [], dict[str, Any]()
        for score in SCORES:
            model = self._model(score, window.leads)
            reading, more = read_beat(model, window, average)
            evidence |= more
            if isinstance(reading, str):
                reasons[score] = reading
            else:
                fields[score] = round(model.probability(reading.features), 3)
                names[score] = f"{model.name}:{reading.leads}"
            self._follow(score, model)
            changes.append(self._trends[score].update(fields[score], average))
        fields |= {"reason": "; ".join(dict.fromkeys(reasons.values())) or None, "reasons": reasons}
        fields |= {"models": names, "quiet": is_quiet(window)} | evidence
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

    def forget_trends(self) -> None:
        self._trends = {score: Trend(score) for score in self._trends}

    def state(self) -> State:
        trends = {score: trend.state() for score, trend in self._trends.items()}
        return {"trends": trends, "scored_by": dict(self._scored_by)}

    def restore(self, state: State, changed: frozenset[str]) -> None:
        self._scored_by = dict(state["scored_by"])
        for score in state["trends"].keys() & self._trends.keys():
            if score in self._scored_by or score not in changed:  # version 1 does not say whose trend it is
                self._trends[score].restore(state["trends"][score])


def read_beat(
    model: ScoreModel, window: Window, average: AverageBeat | None
) -> tuple[Reading | str, dict[str, Any]]:
    """What the model makes of the beat or why the signal cannot support a score, and further fields."""
    read = _read_fragmentation if model.score == "fragmentation" else _read_fibrosis
    return read(model, window, average)


def _read_fibrosis(
    model: ScoreModel, window: Window, average: AverageBeat | None
) -> tuple[Reading | str, dict[str, Any]]:
    verdict = (format1.read if model.format == 1 else fibrosis.assess)(model, window, average)
    if not isinstance(verdict, fibrosis.Verdict):
        return verdict, {"fibrosis_interval": None, "reversed_leads": []}
    names = [window.leads[lead] for lead in verdict.reversed]
    return verdict.reading, {
        "fibrosis_interval": [round(limit, 3) for limit in verdict.interval],
        "reversed_leads": [name for name in names if canonical(name)],
    }


def _read_fragmentation(
    model: ScoreModel, window: Window, average: AverageBeat | None
) -> tuple[Reading | str, dict[str, Any]]:
    """The score is that of the lead that the network finds most fragmented, as in training a user's head."""
    reading: Reading | str = support.rate_too_low(window.fs, fragmentation.LOWEST_FS) or support.NO_BEAT
    fields: dict[str, Any] = {
        "beats_used": 0,
        "noise_uv": None,
        "wide_qrs": None,
        "leads": [],
        "waveform": None,
    }
    each, rows, width_ms = [], [], 0
    if average:
        rows = [row for row in range(2) if average.beats_used[row]]
        leads = [fragmentation.measure(window.leads[row], average, row, window.fs) for row in rows]
        width_ms = fragmentation.width_ms(leads)
        verdicts = fragmentation.assess(model, leads, float(average.source_fs), width_ms)
        best = max(verdicts, key=lambda verdict: -np.inf if verdict.features is None else verdict.features[0])
        reading = str(leads[0].fault) if best.features is None else Reading(best.features, ANY)
        each = [fragmentation.fields(*pair, window.calibrated) for pair in zip(leads, verdicts, strict=True)]
        fields = _evidence(window, average, dict(zip(rows, leads, strict=True)), each)
    if window.other_leads:
        fields["all_leads"] = regions.all_leads(model, window, dict(zip(rows, each, strict=True)), width_ms)
        fields["regions"] = regions.regions(fields["all_leads"])
    return format1.read(model, window, average) if model.format == 1 else reading, fields


def _evidence(
    window: Window, average: AverageBeat, leads: dict[int, fragmentation.Lead], scored: list[dict[str, Any]]
) -> dict[str, Any]:
    step = 1 if any(each["notches"] for each in scored) else 2  # at half the rate a notch can vanish
    calibrated, described = window.calibrated, []
    for (row, lead), own in zip(leads.items(), scored, strict=True):
        drawn = lead.waveform[DRAWN][::step] * (1000 if calibrated else 1000 / lead.height)
        more = {
            "beats_used": average.beats_used[row],
            "noise_uv": round(1000 * average.noise_mv[row], 1) if calibrated else None,
            "qrs_onset_ms": (lead.onset - R_INDEX) * MS,
            "waveform_uv": np.rint(drawn).astype(np.int64).tolist(),
        }
        described.append(own | more)
    return {
        "beats_used": max(average.beats_used),
        "noise_uv": max(lead["noise_uv"] for lead in described) if calibrated else None,
        "wide_qrs": fragmentation.width_ms(list(leads.values())) >= WIDE_MS,
        "leads": described,
        "waveform": {"fs": FS // step, "start_ms": (DRAWN.start - R_INDEX) * MS, "calibrated": calibrated},
    }
