import math
import random

import pytest

from detectors.errors import InputError
from detectors.rhythm import AlertSettings, kinds
from detectors.rhythm.kinds import BEGAN, CONDITIONS, ENDED, HAPPENED, Change
from detectors.rhythm.lifecycle import LifeCycle
from detectors.tables import RATE

MOMENTARY = {
    kinds.NSVT,
    kinds.PAUSE,
    kinds.COUPLET,
    kinds.BIGEMINY,
    kinds.TRIGEMINY,
    kinds.FREQUENT_PAC,
    kinds.FREQUENT_PVC,
}


def change(at_s, condition, phase=BEGAN):
    return Change(at_s * RATE, condition, phase, (at_s - 3) * RATE, at_s * RATE, 150, math.nan, 1)


def told(alerts):
    return [(notice.known // RATE, notice.kind, notice.state) for notice in alerts.take()]


def test_a_high_alert_repeats_until_it_is_acknowledged():
    alerts = LifeCycle(AlertSettings(repeat_s=30))
    alerts.apply(change(10, kinds.VT))
    alerts.apply(change(10, kinds.AF))
    alerts.advance(75 * RATE)
    assert [(n.kind, n.known // RATE, n.repeat, n.onset // RATE) for n in alerts.take()] == [
        ("vt", 10, 0, 7),
        ("af", 10, 0, 7),
        ("vt", 40, 1, 7),
        ("vt", 70, 2, 7),
    ]
    alerts.acknowledge("vt", 80 * RATE)
    alerts.acknowledge("vt", 81 * RATE)
    alerts.advance(500 * RATE)
    assert told(alerts) == [(80, "vt", "acknowledged")]
    assert [alert["acknowledged"] for alert in alerts.active()] == [True, False]


def test_only_an_active_alert_can_be_acknowledged():
    with pytest.raises(InputError, match="no vf alert"):
        LifeCycle(AlertSettings()).acknowledge("vf", 0)


def test_a_covered_alert_comes_back_if_it_outlasts_its_cover():
    alerts = LifeCycle(AlertSettings())
    for step in (change(10, kinds.AF), change(20, kinds.VF), change(40, kinds.VF, ENDED)):
        alerts.apply(step)
    notices = alerts.take()
    assert [(n.kind, n.state) for n in notices] == [
        ("af", "raised"),
        ("vf", "raised"),
        ("af", "cleared"),
        ("vf", "cleared"),
        ("af", "raised"),
    ]
    assert notices[2].evidence["covered_by"] == "vf"
    assert notices[4].onset == 40 * RATE


def test_momentary_findings_close_together_are_one_alert():
    alerts = LifeCycle(AlertSettings(clear_s=5))
    for at_s in (10, 13, 16, 30):
        alerts.apply(change(at_s, kinds.COUPLET, HAPPENED))
    assert told(alerts) == [(10, "couplet", "raised"), (21, "couplet", "cleared"), (30, "couplet", "raised")]


def test_a_disabled_kind_is_silent_and_covers_nothing():
    alerts = LifeCycle(AlertSettings(disabled=("bigeminy",)))
    alerts.apply(change(10, kinds.BIGEMINY, HAPPENED))
    alerts.apply(change(10, kinds.FREQUENT_PVC, HAPPENED))
    assert told(alerts) == [(10, "frequent_pvc", "raised")]


def test_a_condition_covers_only_later_ones():
    assert all(lesser > graver for graver, condition in enumerate(CONDITIONS) for lesser in condition.covers)


@pytest.mark.parametrize("seed", range(20))
def test_any_findings_give_well_formed_episodes(seed):
    rng, alerts, notices, at_s = random.Random(seed), LifeCycle(AlertSettings(repeat_s=7)), [], 10
    for _ in range(300):
        at_s += rng.randrange(4)
        condition = rng.randrange(len(CONDITIONS))
        alerts.apply(
            change(at_s, condition, HAPPENED if condition in MOMENTARY else rng.choice((BEGAN, ENDED, ENDED)))
        )
        notices += alerts.take()
        state, alerts = alerts.state(), LifeCycle(alerts.settings)
        alerts.restore(state)
    alerts.finish(at_s * RATE)
    notices += alerts.take()

    active, named = {}, set()
    for notice in notices:
        if notice.state == "cleared":
            assert active.pop(notice.kind) == notice.onset <= notice.position
        elif notice.repeat:
            assert active[notice.kind] == notice.onset and notice.priority == "high"
        else:
            assert notice.kind not in active and (notice.kind, notice.onset) not in named
            active[notice.kind] = notice.onset
            named.add((notice.kind, notice.onset))
    assert not active
    assert [notice.known for notice in notices] == sorted(notice.known for notice in notices)
