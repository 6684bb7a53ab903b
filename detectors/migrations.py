"""Saved state of earlier releases, brought to today's layout.

A field or watcher that is added or resized needs nothing here: see `runtime.stage.fill_fields`. One that is
renamed, moved, dropped or given another meaning needs a step, and a new `saving.VERSION`. A released step
never changes.
"""

from collections.abc import Callable
from functools import reduce
from operator import getitem
from typing import Any

from detectors.runtime.stage import State


def _at(state: State, path: str) -> Any:
    return reduce(getitem, path.split("."), state)


def _rename(state: State, path: str, **names: str) -> None:
    fields = _at(state, path)
    fields.update({new: fields.pop(old) for old, new in names.items()})


def _group(state: State, path: str, group: str, names: str) -> None:
    fields = _at(state, path)
    fields[group] = {name: fields.pop(name) for name in names.split()}


def _drop(state: State, path: str, names: str) -> None:
    for name in names.split():
        del _at(state, path)[name]


def _first_row(table: State) -> State:
    return {
        name: _first_row(column) if isinstance(column, dict) else column[0] for name, column in table.items()
    }


_KINDS_1 = (
    *("asystole", "vf", "vt", "nsvt", "svt", "af", "bradycardia", "tachycardia", "pause", "couplet"),
    *("bigeminy", "trigeminy", "frequent_pac", "frequent_pvc", "score_change"),
    *("gap", "lead_off", "noise", "one_lead_off", "offline"),
)
_NETWORKS_1 = {  # the checksums of those that release 0.1.0 shipped
    "peaks": "c746cbb8b9b82f96",
    "labels": "43e2a8207e3cb5e4",
    "vf": "6da25de285bd7357",
    "af": "704bc3bc511ba2df",
    "fragmentation": "9f1f6a74b7ccb845",
    "fibrosis": "1d6f2f9f7af2a712",
    "waves": "f4828c2302557dc5",
    "conditions": "892b78083b22d5ef",
}


def _from_1(state: State) -> None:
    state["networks"] = _NETWORKS_1
    state["scorer"] = {"trends": state["scorer"], "scored_by": {}}

    _rename(state, "path.conditioner", wide="raw")
    _rename(state, "path.conditioner.marks", wide_start="raw_start")
    _drop(state, "path.quality", "blocks")
    _drop(state, "path.peaks", "candidate lead_weight fits hidden encoded joined logit")
    _drop(state, "path.templates", "weight")
    _rename(state, "path.describer", anchor_s="sinus_rr_s", hurried="fast_beats")
    intervals = "intervals changes count median_s long_s slow_s slow_change sinus_rr_s fast_beats"
    _group(state, "path.describer", "rhythm", f"{intervals} alternation previous_jump")

    alerts = state["rhythm"].pop("alerts")
    alerts["episodes"] = {_KINDS_1[number]: episode for number, episode in alerts["episodes"]}
    state["rhythm"] = {"alerts": alerts, "watchers": _first_row(state["rhythm"])}
    _drop(state, "rhythm.watchers.af", "inputs gates logit")
    _rename(state, "rhythm.watchers.silence", heard="learned_beats", last_grave="last_vt_or_vf")
    _rename(state, "rhythm.watchers.silence.leads", swing="qrs_swing", sharpness="qrs_sharpness")
    _rename(state, "rhythm.watchers.silence.leads", still="still_swing", blind="unseen_until")
    _rename(state, "rhythm.watchers.silence.leads", jolted="last_jump", drifted="last_drift")
    _rename(state, "rhythm.watchers.ventricular.salvo", sound="reliable")
    for spell in ("gap", "off", "one_off", "noise"):
        _rename(state, f"rhythm.watchers.technical.{spell}", detail="evidence")


STEPS: tuple[Callable[[State], None], ...] = (_from_1,)  # the n-th takes version n to the next


def migrate(version: int, state: State) -> State:
    for step in STEPS[version - 1 :]:
        step(state)
    return state
