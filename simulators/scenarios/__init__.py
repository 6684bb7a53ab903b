"""Timelines of rhythms, noise and network faults, with the alerts that they must cause.

The TOML files here are the shipped scenarios. docs/scenarios.md gives the format.

>>> scenario = load_scenario("scenario:vt")
>>> scenario.recording().length == scenario.seconds * scenario.fs
True
>>> [verdict.met for verdict in check_alerts(scenario, [])]
[False, False, True]
"""

from simulators.scenarios.expectations import Verdict, check_alerts
from simulators.scenarios.timeline import Scenario, Step, is_scenario, load_scenario, shipped_scenarios

__all__ = ["Scenario", "Step", "Verdict", "check_alerts", "is_scenario", "load_scenario", "shipped_scenarios"]
