import math
import random

import pytest

from detectors.errors import InputError
from detectors.rhythm import AlertSettings
from detectors.rhythm.kinds import NUMBERS
from detectors.rhythm.lifecycle import CONFIRM_S, LifeCycle, Published
from detectors.rhythm.watcher import BEGAN, ENDED, HAPPENED, Change
from detectors.tables import RATE

MOMENTARY = {"nsvt", "pause", "couplet", "bigeminy", "trigeminy", "frequent_pac", "frequent_pvc"}


def change(at_s, name, phase=BEGAN):
    return Change(at_s * RATE, NUMBERS[name], phase, (at_s - 3) * RATE, at_s * RATE, 150, math.nan, 1)


def told(alerts):
    return [(notice.known // RATE, notice.kind, notice.state) for notice in alerts.take()]


def test_a_high_alert_repeats_until_it_is_acknowledged():
    alerts = LifeCycle(AlertSettings(repeat_s=30))
    alerts.apply(change(10, "vt"))
    alerts.apply(change(10, "af"))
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


@pytest.mark.parametrize(("priority", "raised_s"), [("medium", [10]), ("high", [10, 72, 132])])
def test_a_momentary_alert_that_turns_lasting_repeats_only_if_it_is_high(priority, raised_s):
    alerts = LifeCycle(AlertSettings(priorities={"av_block": priority}))
    alerts.apply(change(10, "av_block", HAPPENED))
    alerts.apply(change(12, "av_block"))
    alerts.advance(150 * RATE)
    assert told(alerts) == [(at_s, "av_block", "raised") for at_s in raised_s]


def test_an_alert_that_new_settings_raise_just_after_a_restart_is_raised_once():
    alerts = LifeCycle(AlertSettings())
    alerts.apply(change(8, "af"))
    alerts.take()
    alerts.resume(16 * RATE, [])
    alerts.configure(AlertSettings(af_s=20), 16 * RATE)
    alerts.advance(200 * RATE)
    assert told(alerts) == [(16, "af", "raised")]


def test_only_an_active_alert_can_be_acknowledged():
    with pytest.raises(InputError, match="no vf alert"):
        LifeCycle(AlertSettings()).acknowledge("vf", 0)


def test_a_covered_alert_comes_back_if_it_outlasts_its_cover():
    alerts = LifeCycle(AlertSettings())
    for step in (change(10, "af"), change(20, "vf"), change(40, "vf", ENDED)):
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
        alerts.apply(change(at_s, "couplet", HAPPENED))
    assert told(alerts) == [(10, "couplet", "raised"), (21, "couplet", "cleared"), (30, "couplet", "raised")]


def test_a_disabled_kind_is_silent_and_covers_nothing():
    alerts = LifeCycle(AlertSettings(disabled=("bigeminy",)))
    alerts.apply(change(10, "bigeminy", HAPPENED))
    alerts.apply(change(10, "frequent_pvc", HAPPENED))
    assert told(alerts) == [(10, "frequent_pvc", "raised")]


def test_an_alert_found_before_a_restart_but_never_told_is_raised_at_the_next_second():
    alerts = LifeCycle(AlertSettings())
    for step in (change(10, "af"), change(20, "vf"), change(20, "pause", HAPPENED)):
        alerts.apply(step)
    alerts.take()
    alerts.resume(21 * RATE, [Published("af", 7 * RATE, {}, False, 0)])
    assert [alert["kind"] for alert in alerts.active()] == ["af"] and told(alerts) == []
    alerts.advance(40 * RATE)
    assert told(alerts) == [(22, "vf", "raised"), (22, "af", "cleared")]


def test_an_alert_that_no_watcher_finds_again_ends_only_on_readable_beats():
    alerts = LifeCycle(AlertSettings())
    alerts.resume(10 * RATE, [Published("vt", 5 * RATE, {}, False, 2)])
    alerts.advance(100 * RATE)
    assert [(n.kind, n.state, n.repeat) for n in alerts.take()] == [("vt", "raised", 3)]
    for at_s in range(101, 101 + int(CONFIRM_S)):
        assert alerts.active()
        alerts.note_readable(at_s * RATE, 1.0)
    [notice] = alerts.take()
    assert (notice.state, notice.position, notice.onset) == ("cleared", 100 * RATE, 5 * RATE)
    assert not alerts.has_unconfirmed


def test_an_alert_that_a_watcher_finds_again_goes_on_as_the_same_episode():
    alerts = LifeCycle(AlertSettings())
    alerts.resume(10 * RATE, [Published("vt", 5 * RATE, {}, True, 0)])
    alerts.apply(change(14, "vt"))
    for at_s in range(15, 200):
        alerts.note_readable(at_s * RATE, 1.0)
    alerts.apply(change(200, "vt", ENDED))
    assert [(n.state, n.onset // RATE, n.position // RATE) for n in alerts.take()] == [("cleared", 5, 200)]


@pytest.mark.parametrize("seed", range(20))
def test_any_findings_give_well_formed_episodes(seed):
    rng, alerts, notices, at_s = random.Random(seed), LifeCycle(AlertSettings(repeat_s=7)), [], 10
    for _ in range(300):
        at_s += rng.randrange(4)
        name = rng.choice(list(NUMBERS))
        alerts.apply(change(at_s, name, HAPPENED if name in MOMENTARY else rng.choice((BEGAN, ENDED, ENDED))))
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
