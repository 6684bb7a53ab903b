"""The screen that runs on each score window."""

from typing import Any

from detectors.conditions.names import CONDITIONS
from detectors.tables import State
from detectors.window import Window


class Screen:
    def screen(self, window: Window, average: Any) -> dict[str, Any]:
        reason = "no model is trained yet"
        measures = ("pr_ms", "qrs_ms", "qt_ms", "qtc_ms", "axis_deg")
        return {
            "conditions": dict.fromkeys(CONDITIONS),
            "condition_reasons": dict.fromkeys(CONDITIONS, reason),
            "findings": [],
            "intervals": dict.fromkeys(measures) | {"st_mv": [None] * len(window.leads)},
            "interval_reasons": dict.fromkeys((*measures, "st_mv"), reason),
            "waves_ms": dict.fromkeys(("p_onset", "p_offset", "qrs_onset", "qrs_offset", "t_offset")),
        }

    def state(self) -> State:
        return {}

    def restore(self, state: State) -> None:
        pass
