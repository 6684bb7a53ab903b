"""State that an earlier release saved must open in this one, whatever models this one has.

saved-N.bin is `Monitor.save()` in version N of the format, after the first 62 s of the heart below and a
correction of template 1 to Q. It is never made anew: a new version adds a file.
"""

from pathlib import Path

import numpy as np
import pytest

from detectors import migrations
from detectors.rhythm.kinds import ALERT_KINDS
from detectors.rhythm.stage import WATCHERS
from detectors.runtime.saving import VERSION, dump_state, load_state
from holterd import Monitor, Networks, synthesize
from simulators.synthetic import Segment, compose
from tests.support.beats import share_right
from tests.support.networks import retrained

VERSIONS = range(1, VERSION + 1)


def saved(version):
    return Path(__file__).with_name(f"saved-{version}.bin").read_bytes()


def state_of(monitor):
    return load_state(monitor.save())[1]


def paths(state, prefix=""):
    for name, value in state.items():
        yield from paths(value, f"{prefix}{name}.") if isinstance(value, dict) else [prefix + name]


def alerts(events):
    return [(event["kind"], event["state"]) for event in events if event["type"] == "alert"]


@pytest.mark.parametrize("networks", [Networks(), retrained()], ids=["shipped", "retrained"])
@pytest.mark.parametrize("version", VERSIONS)
def test_every_version_goes_on(version, networks):
    heart = synthesize(130, fs=128, seed=1, pac=0, pvc=0.1)
    monitor = Monitor.restore(saved(version), networks=networks)
    assert (monitor.device, monitor.position, monitor.leads) == ("bed-1", 62 * 128, ("II", "V1"))
    events = monitor.push(heart.samples[monitor.position :]) + monitor.finish()
    heart.labels[heart.labels == "V"] = "Q"
    assert share_right(events, heart.beats, heart.labels, 128, from_s=62) > 0.97
    assert [event["sample"] + 1 for event in events if event["type"] == "score"] == [120 * 128, 130 * 128]


@pytest.mark.parametrize("version", VERSIONS)
def test_no_field_of_any_version_is_lost_for_want_of_a_migration(version):
    assert len(migrations.STEPS) == VERSION - 1
    migrated = migrations.migrate(*load_state(saved(version)))
    assert set(paths(migrated)) <= set(paths(state_of(Monitor.restore(saved(version)))))


def test_version_1s_numbers_name_the_same_kinds():
    _, state = load_state(saved(1))
    episode = {"onset": 100.0, "end": 200.0, "evidence": {}, "raised": True}
    state["rhythm"]["alerts"]["episodes"] = [[number, episode] for number in (0, 5, 16, 18)]
    names = list(migrations.migrate(1, state)["rhythm"]["alerts"]["episodes"])
    assert names == ["asystole", "af", "lead_off", "one_lead_off"]
    assert set(migrations._KINDS_1) <= {row.name for row in ALERT_KINDS}


@pytest.fixture(scope="module")
def in_af():
    """A Monitor in acknowledged AF, with both kinds of correction and a trend; and the signal after it."""
    heart = compose([Segment(100, pvc=0.1), Segment(120, "af"), Segment(60)], seed=3)
    monitor, cut = Monitor(heart.fs, heart.leads), int(170 * heart.fs)
    beats = [event for event in monitor.push(heart.samples[:cut]) if event["type"] == "beat"]
    monitor.correct("Q", template=next(beat["template"] for beat in beats if beat["label"] == "V"))
    monitor.correct("N", sample=next(beat["sample"] for beat in beats if beat["label"] == "V"))
    [alert] = monitor.status()["alerts"]
    monitor.acknowledge(alert["episode"])
    return monitor, heart.samples[cut:], alert["episode"]


def test_with_other_networks_position_templates_and_alerts_survive(in_af):
    before, rest, episode = in_af
    monitor = Monitor.restore(before.save(), networks=retrained())
    assert (monitor.status(), monitor.templates()) == (before.status(), before.templates())
    assert "Q" in [template["label"] for template in monitor.templates()]
    told = [event for event in monitor.push(rest) if event.get("kind") == "af"]
    assert [(event["state"], event["episode"]) for event in told] == [("cleared", episode)]
    assert told[0]["sample"] == pytest.approx(220 * 250, abs=10 * 250)


@pytest.mark.parametrize("changed", ["peaks", "labels", "af", "conditions"])
def test_only_the_state_of_a_changed_network_starts_afresh(in_af, changed):
    state = state_of(Monitor.restore(in_af[0].save(), networks=retrained(changed)))
    kept = {
        "labels": [state["path"]["labeller"]["hidden"].any(), state["corrections"]["lessons"]],
        "af": [state["rhythm"]["watchers"]["af"]["hidden"].any()],
        "conditions": [state["screen"]["recent"]],
    }
    for network, parts in kept.items():
        assert [bool(part) for part in parts] == [network != changed] * len(parts)


def test_a_scores_baseline_starts_afresh_with_another_model(in_af):
    monitor = Monitor.restore(in_af[0].save(), networks=retrained("fibrosis"))
    monitor.push(in_af[1][: 15 * 250])
    trends = state_of(monitor)["scorer"]["trends"]
    assert (len(trends["fragmentation"]["first"]), len(trends["fibrosis"]["first"])) == (3, 1)


@pytest.mark.parametrize("watcher", [watcher.NAME for watcher in WATCHERS])
def test_a_watcher_that_the_state_lacks_starts_fresh(in_af, watcher):
    before, rest, episode = in_af
    state = state_of(before)
    del state["rhythm"]["watchers"][watcher]
    events = Monitor.restore(dump_state(state)).push(rest)
    assert alerts(events) == [("af", "cleared")]
    assert [event["episode"] for event in events if event["type"] == "alert"] == [episode]


def test_an_alert_whose_watcher_is_fresh_ends_once_readable_beats_do_not_show_it():
    heart = compose([Segment(30), Segment(12, "vt"), Segment(60)], seed=1)
    monitor, cut = Monitor(heart.fs, heart.leads), int(44 * heart.fs)
    assert alerts(monitor.push(heart.samples[:cut])) == [("vt", "raised")]
    state = state_of(monitor)
    del state["rhythm"]["watchers"]["ventricular"]
    outcomes = []
    for pieces in (1, 97):
        monitor = Monitor.restore(dump_state(state))
        assert ("vt", "cleared") not in alerts(monitor.skip(100 * 250))
        outcomes.append(
            [e for part in np.array_split(heart.samples[cut:], pieces) for e in monitor.push(part)]
        )
    assert outcomes[0] == outcomes[1] and ("vt", "cleared") in alerts(outcomes[0])


def test_fields_that_were_missing_or_of_another_size_open(in_af):
    before, rest, _ = in_af
    state = state_of(before)
    del state["path"]["describer"]["rhythm"]["alternation"], state["screen"]
    templates, af = state["path"]["templates"], state["rhythm"]["watchers"]["af"]
    slots = len(templates["templates"]["id"])  # twice as many, with the live ones last
    templates["templates"] = {
        k: np.concatenate([np.zeros_like(v), v]) for k, v in templates["templates"].items()
    }
    templates["dominant"] = templates["dominant"] + slots
    numbers = np.arange(af["count"] - 150, af["count"])  # a shorter ring
    for name in ("positions", "rr_s", "in_af"):
        af[name] = np.roll(af[name][numbers % len(af[name])], numbers[0])
    monitor, unchanged = Monitor.restore(dump_state(state)), Monitor.restore(before.save())
    assert monitor.templates() == before.templates()
    burdens = [
        [e["af_burden"] for e in each.push(rest) if e["type"] == "score"] for each in (monitor, unchanged)
    ]
    assert burdens[0] == burdens[1] and burdens[0][0] == 1
