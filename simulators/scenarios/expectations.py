"""Whether a scenario caused the alerts that it should, and no forbidden ones."""

from collections.abc import Iterable
from typing import NamedTuple

from detectors.tables import Event
from simulators.scenarios.timeline import Scenario

GRACE_S = 10.0  # after a step's end, when it gives no `within_s`
EARLY_S = 2.0  # a rhythm may begin a cycle before its step, and the engine lags a device that falls silent


class Verdict(NamedTuple):
    met: bool
    text: str


def check_alerts(scenario: Scenario, events: Iterable[Event]) -> list[Verdict]:
    """Judge one device's events. An alert counts at the moment it was `decided`, in the signal's time."""
    alerts = [event for event in events if event["type"] == "alert" and not event.get("repeat")]
    verdicts, excused = [], set()
    for start_s, step in scenario.timed_steps():
        within_s = step.seconds + GRACE_S if step.within_s is None else step.within_s
        for state, kinds in (("raised", step.expect), ("cleared", step.clears)):
            for kind in kinds:
                delays_s = {
                    alert["id"]: alert["decided"] / scenario.fs - start_s
                    for alert in alerts
                    if (alert["kind"], alert["state"]) == (kind, state) and not _cleared_by_the_end(alert)
                }
                later_s = [delay_s for delay_s in delays_s.values() if delay_s >= -EARLY_S]
                verdicts.append(_judge(f"{kind} {state}", min(later_s, default=None), start_s, within_s))
                last_s = max(within_s, step.seconds + GRACE_S)
                excused |= {id_ for id_, delay_s in delays_s.items() if -EARLY_S <= delay_s <= last_s}
    if scenario.forbid:
        unwanted = [
            Verdict(False, f"{alert['kind']} raised at {alert['decided'] / scenario.fs:.1f} s is forbidden")
            for alert in alerts
            if alert["state"] == "raised"
            and alert["id"] not in excused
            and {alert["kind"], alert["priority"]} & set(scenario.forbid)
        ]
        verdicts += unwanted or [Verdict(True, f"no forbidden alert ({', '.join(scenario.forbid)})")]
    return verdicts


def _cleared_by_the_end(alert: Event) -> bool:
    return alert.get("evidence", {}).get("reason") == "recording ended"


def _judge(what: str, delay_s: float | None, start_s: float, within_s: float) -> Verdict:
    if delay_s is None:
        return Verdict(False, f"{what} was expected within {within_s:g} s of {start_s:g} s, and never came")
    text = f"{what} {max(delay_s, 0):.1f} s into the step at {start_s:g} s (limit {within_s:g} s)"
    return Verdict(delay_s <= within_s, text)
