"""The screen that runs on each score window."""

from typing import Any

import numpy as np

from detectors.conditions import network, waves
from detectors.conditions.description import Description, describe
from detectors.conditions.findings import (
    LIKELY,
    MOSTLY_AF,
    Context,
    Persistence,
    agreeing,
    confirmed,
    most_specific,
    side_in_v1,
)
from detectors.conditions.intervals import measure_intervals, no_intervals
from detectors.conditions.names import CONDITIONS
from detectors.conditions.probabilities import calibrate, unseen
from detectors.conditions.shape import LATE_AREA, Q_MV, R_MV, S_MV, measure_leads
from detectors.conditions.view import LEAD_SETS
from detectors.minutes import heart_rate
from detectors.runtime.stage import State
from detectors.runtime.weights import Networks
from detectors.scores.average import AverageBeat
from detectors.signal.leads import canonical, is_modified
from detectors.window import Window

AF, AFL = CONDITIONS.index("AF"), CONDITIONS.index("AFL")
LONG_STRIPS = 3


class Screen:
    """Measures a window's intervals, and screens it for 26 conditions.

    It keeps from Jiménez and others the question, one answer for each condition from one or two leads.
    It departs from them in reading the averaged beat's shape and the beat labels, in one network for all
    conditions and lead sets, and in making the answers agree.

    >>> from detectors.monitor import trace
    >>> score = trace(np.zeros((2500, 1)), 250, ("II",)).events[-1]
    >>> score["conditions"]["AF"], score["condition_reasons"]["AF"], score["findings"]
    (None, 'too few readable beats', [])
    """

    def __init__(self, networks: Networks | None = None) -> None:
        networks = networks or Networks()
        self._delineator = networks.laid_out("waves", waves.lay_out)
        self._model = networks.laid_out("conditions", network.lay_out)
        self._persistence = Persistence()

    def screen(self, window: Window, average: AverageBeat | None) -> dict[str, Any]:
        """The score event's fields."""
        rate_bpm = heart_rate(window.beats)
        if "vf" in window.alerts or ("vt" in window.alerts and average and average.kind == "ventricular"):
            return self._withhold(window, "ventricular tachycardia or fibrillation hides the usual beat")
        if average is None or rate_bpm is None:
            return self._withhold(window, "too few readable beats")
        description = describe(window, average, self._delineator)
        if not len(description.strips.strips):
            return self._withhold(window, "too few readable beats")

        model, lead_set = self._model, LEAD_SETS.index(description.view.lead_set)
        strips = calibrate(network.strip_logits(description, model), model["calibration"][lead_set], rate_bpm)
        probabilities = (strips.sum(axis=0) / len(strips)).tolist()
        af_burden, long = window.af_burden or 0.0, len(strips) >= LONG_STRIPS
        if "af" in window.alerts:
            probabilities[AF] = max(probabilities[AF], af_burden)
        fibrillating = probabilities[AF] + probabilities[AFL] >= 0.5 or (long and af_burden >= MOSTLY_AF)
        fibrillating |= "flutter" in window.alerts
        fields = measure_intervals(window, average, description, fibrillating)

        learned = model["learned"][lead_set].tolist()
        unlearned = [name for name, known in zip(CONDITIONS, learned, strict=True) if not known]
        reasons = dict.fromkeys(unlearned, "these leads show it too poorly to learn")
        reasons |= unseen(description.view.lead_set, window.calibrated)
        answered = {name: p for name, p in zip(CONDITIONS, probabilities, strict=True) if name not in reasons}
        on_torso = any(map(is_modified, window.leads))
        context = Context(
            rate_bpm,
            fields["intervals"],
            window.af_burden,
            window.alerts,
            frozenset(window.beats["label"].tobytes()),
            long,
            on_torso,
            _v1_side(window, average, description, on_torso),
        )
        likely = {name: p for name, p in answered.items() if p >= LIKELY}
        steady = (name for name in likely if np.mean(strips[:, CONDITIONS.index(name)] >= LIKELY) >= 0.5)
        lasting = self._persistence.filter(window.start, agreeing(likely, context), steady)
        answered |= {name: max(answered[name], LIKELY) for name in confirmed(context) & answered.keys()}
        rounded = {name: round(p * 1e5) / 1e5 for name, p in answered.items()}
        return {
            "conditions": dict.fromkeys(CONDITIONS) | rounded,
            "condition_reasons": reasons,
            "findings": most_specific(lasting | confirmed(context)),
            **fields,
        }

    def _withhold(self, window: Window, reason: str) -> dict[str, Any]:
        self._persistence.filter(window.start, set(), ())
        return {
            "conditions": dict.fromkeys(CONDITIONS),
            "condition_reasons": dict.fromkeys(CONDITIONS, reason),
            "findings": [],
            **no_intervals(len(window.leads), reason),
        }

    def state(self) -> State:
        return self._persistence.state()

    def restore(self, state: State, changed: frozenset[str]) -> None:
        if "conditions" not in changed:
            self._persistence.restore(state)


def _v1_side(window: Window, average: AverageBeat, description: Description, on_torso: bool) -> str | None:
    for lead, name in enumerate(window.leads):
        if canonical(name) == "V1" and average.beats_used[lead]:
            v1 = measure_leads(description.beat, description.waves.ms)[lead].tolist()
            return side_in_v1(v1[R_MV], max(v1[Q_MV], v1[S_MV]), v1[LATE_AREA], on_torso)
    return "neither" if on_torso else None
