import numpy as np
import pytest

from detectors.errors import InputError
from detectors.rhythm.kinds import KINDS
from simulators.readers import open_recording
from simulators.scenarios import Scenario, Step, check_alerts, load_scenario, shipped_scenarios


def load(tmp_path, text):
    (tmp_path / "mine.toml").write_text(text)
    return load_scenario(tmp_path / "mine.toml")


def alert(kind, second, state="raised", priority="high", **more):
    fields = {"kind": kind, "state": state, "priority": priority, "decided": second * 250}
    return {"type": "alert", "id": f"{kind}{second}", **fields, **more}


@pytest.mark.parametrize("kind", KINDS)
def test_every_alert_kind_has_a_scenario_that_expects_it(kind):
    assert any(kind in step.expect for step in load_scenario(shipped_scenarios()[kind]).steps)


def test_the_seed_decides_the_signal():
    first, again, other = (next(load_scenario("scenario:af", seed=n).recording().blocks()) for n in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "step"),
        ("[[step", "line|end of document"),
        ("[[step]]\nseconds = 5\nrythm = 'vt'", "rythm"),
        ("[[step]]\nseconds = 5\nrhythm = 'waltz'", "waltz"),
        ("[[step]]\nseconds = nan", "seconds"),
        ("[[step]]\nseconds = 1e9", "must last"),
        ("[[step]]\nseconds = 5\nloss = 1.5", "loss"),
        ("[[step]]\nseconds = 5\nexpect = ['vtach']", "vtach"),
        ("[[step]]\nseconds = 5\nrecord = 'x.csv'\nrhythm = 'vt'", "synthetic step"),
        ("forbid = ['grave']\n[[step]]\nseconds = 5", "grave"),
        ("version = 2\n[[step]]\nseconds = 5", "version"),
    ],
)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=rf"mine\.toml: .*({cause})"):
        load(tmp_path, text)


def test_an_excerpt_beside_the_scenario_is_resampled_and_scaled(tmp_path):
    rows = "".join(f"{i / 500},{1000 * np.sin(i / 50):.1f}\n" for i in range(5000))
    (tmp_path / "own.csv").write_text("time (s),ECG (uV)\n" + rows)
    step = "[[step]]\nrecord = 'own.csv'\nfrom_s = 2\nseconds = "
    samples = next(load(tmp_path, f"[[step]]\nseconds = 1\n{step}4").recording().blocks())[250:]
    assert samples[:, 0] == pytest.approx(np.sin((1000 + 2 * np.arange(1000)) / 50), abs=0.02)
    assert np.isnan(samples[:, 1]).all()
    with pytest.raises(InputError, match="ends at 10 s, and the excerpt at 11 s"):
        load(tmp_path, f"{step}9").recording()


def test_an_excerpt_at_its_own_rate_is_unchanged(tmp_path, data):
    scenario = load(tmp_path, f"fs = 360\n[[step]]\nrecord = '{data}/mitdb/119'\nfrom_s = 175\nseconds = 20")
    whole = np.concatenate(list(open_recording(data / "mitdb/119").blocks()))
    assert np.array_equal(next(scenario.recording().blocks()), whole[175 * 360 : 195 * 360])
    assert not scenario.synthetic


@pytest.mark.parametrize(
    ("events", "met"),
    [
        ([alert("vt", 36), alert("vt", 50, "cleared")], [True, True, True]),
        ([alert("vt", 41), alert("vt", 50, "cleared")], [False, True, True]),
        ([alert("vt", 10)], [False, False, False]),
        ([alert("vt", 36, repeat=1)], [False, False, True]),
        (
            [alert("vt", 36), alert("vt", 65, "cleared", evidence={"reason": "recording ended"})],
            [True, False, True],
        ),
        (
            [alert("vt", 36), alert("vf", 37), alert("pause", 48, priority="medium")],
            [True, False, False, False],
        ),
        ([alert("vt", 36), alert("couplet", 5, priority="low")], [True, False, True]),
    ],
)
def test_expectations(events, met):
    steps = (Step(30), Step(15, "vt", expect=("vt",), within_s=10), Step(20, clears=("vt",)))
    assert [verdict.met for verdict in check_alerts(Scenario(steps, forbid=("high", "pause")), events)] == met
