"""A moving body, and things that are no heart."""

import json

import numpy as np
import pytest
from scipy.signal import sawtooth, square, welch

from holterd import Monitor, open_recording
from holterd.research.datasets import Signal, read_signal
from holterd.research.evaluation.rhythm import wearables
from simulators.synthetic import Segment, compose
from simulators.synthetic.noise import footsteps
from tests.support.alerts import alerts, kinds, run
from tests.support.learning import holterd
from tests.support.networks import biased, blind_to_vf


def a_run(seed, *then):
    rng = np.random.default_rng(seed)
    steps = {"running": rng.uniform(0.1, 0.3), "cadence": rng.uniform(150, 190)}
    warm_up = [Segment(20), *(Segment(15, heart_rate=rate, **steps) for rate in (100, 125, 150))]
    return compose([*warm_up, Segment(60, heart_rate=175, **steps), *then], seed=seed, leads=("II",))


def faulty(data, name):
    if not (path := data / "faults" / name).exists():
        pytest.skip("HOLTERD_DATA has no folder of faulty files")
    recording = open_recording(path)
    return Signal(np.vstack(list(recording.pieces())), recording.fs, recording.leads)


def labels(signal, **options):
    return "".join(event["label"] for event in run(signal, **options) if event["type"] == "beat")


@pytest.mark.parametrize("cadence", [110, 165, 195])
def test_footsteps_have_unit_power_mostly_at_multiples_of_the_stride(cadence):
    steps = footsteps(250 * 120, 250, cadence, np.random.default_rng(cadence))
    hz, power = welch(steps, 250, nperseg=4096)
    strides = hz / (cadence / 120)
    assert np.mean(steps**2) == pytest.approx(1)
    assert power[np.abs(strides - strides.round()) < 0.2].sum() > 0.75 * power.sum()


@pytest.mark.parametrize("seed", range(10))
def test_a_runners_sinus_rhythm_is_n_and_raises_only_tachycardia(seed):
    heart = a_run(seed)
    found = labels(heart)
    assert set(kinds(heart)) - {"noise"} == {"tachycardia"}
    assert found.count("N") > 0.97 * len(heart.beats) and found.count("S") + found.count("V") <= 3


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("rhythm", "rate"), [("vf", 300), ("vt", 215), ("asystole", None)])
def test_a_runners_arrest_is_alerted_in_time(rhythm, rate, seed):
    found = alerts(a_run(seed, Segment(20, rhythm, rate)))
    assert 125 < min(alert.active.start_s for alert in found if alert.priority == "high") <= 135


@pytest.mark.parametrize("seed", range(5))
def test_the_backstop_raises_vf_that_the_first_network_takes_for_motion(seed):
    heart = compose([Segment(30), Segment(30, "vf")], seed=seed)

    def raised_s(*blind):
        monitor = Monitor(heart.fs, heart.leads, networks=blind_to_vf(*blind))
        return [e["decided"] / heart.fs for e in monitor.push(heart.samples) if e.get("kind") == "vf"]

    assert 30 < raised_s("vf")[0] <= 41 and raised_s("vf", "backstop") == []


@pytest.mark.parametrize(("rest_s", "believed"), [(30, False), (660, True)])
def test_a_backstop_that_this_wearers_motion_has_fooled_is_not_believed_for_a_while(rest_s, believed):
    heart = a_run(0, Segment(rest_s, heart_rate=100), Segment(20, "vf"))
    credulous = biased(blind_to_vf("vf"), "backstop", "output", 2, 6)
    found = [alert.span.end_s for alert in alerts(heart, networks=credulous) if alert.kind == "vf"]
    assert any(end_s > 130 + rest_s for end_s in found) == believed


@pytest.mark.parametrize("hz", [1, 2, 2.5, 3])
@pytest.mark.parametrize("wave", [square, sawtooth, np.sin])
def test_a_signal_generator_raises_no_high_alert(wave, hz):
    samples = wave(2 * np.pi * hz * np.arange(7500) / 250) + np.random.default_rng(0).normal(0, 0.005, 7500)
    assert not {"vf", "vt", "asystole"} & set(kinds(Signal(samples[:, None], 250, ("II",))))


@pytest.mark.parametrize("hz", [4, 5, 7])
def test_a_sine_at_flutters_rate_is_vf(hz):
    assert "vf" in kinds(Signal(np.sin(2 * np.pi * hz * np.arange(7500) / 250)[:, None], 250, ("II",)))


@pytest.mark.parametrize(
    ("name", "barred"),
    [
        ("calibration_pulses.ecg", {"vt"}),
        ("unworn_handled.csv", {"vf", "asystole"}),
        ("flat_then_ecg.csv", {"nsvt"}),
    ],
)
def test_recordings_that_begin_without_a_heart(data, name, barred):
    found = set(kinds(faulty(data, name)))
    assert "lead_off" in found and not found & barred


def test_the_jolts_of_putting_a_device_on_set_neither_the_size_nor_the_rate_of_the_beats(data):
    if not (data / "fieldwiz").is_dir():
        pytest.skip("HOLTERD_DATA has no recordings from wearables")
    signal = read_signal("fieldwiz", "20200315-JM-FWv2")
    signal = signal._replace(samples=signal.samples[: round(120 * signal.fs)])
    assert set(kinds(signal, unit="counts")) <= {"lead_off", "noise"}
    assert labels(signal, unit="counts").count("S") <= 5


def test_sinus_arrhythmia_with_small_p_waves_is_n_and_no_af(data):
    signal = faulty(data, "sinus_arrhythmia_small_p.csv")
    assert labels(signal, unit="counts") == 57 * "N" and kinds(signal, unit="counts") == []


def test_jolts_of_an_electrode_raise_only_noise(data):
    signal = faulty(data, "motion_regular_rhythm.csv")
    found = labels(signal)
    assert found.count("N") >= 50 and set(found) == {"N", "Q"} and set(kinds(signal)) <= {"noise"}


@pytest.mark.parametrize("record", ["20200406-TR-FWv2", "20200413-JM-FWv2"])
def test_a_real_runner_has_no_flutter(data, record):
    if not (data / "fieldwiz").is_dir():
        pytest.skip("HOLTERD_DATA has no recordings from wearables")
    scores = [e for e in run(read_signal("fieldwiz", record), unit="counts") if e["type"] == "score"]
    assert len(scores) > 50 and not any("AFL" in score["findings"] for score in scores)


def test_footfalls_that_dwarf_the_qrs_are_neither_paced_beats_nor_an_arrhythmia(data):
    if not (data / "fieldwiz").is_dir():
        pytest.skip("HOLTERD_DATA has no recordings from wearables")
    events = run(read_signal("fieldwiz", "20200315-JM-FWv2"), unit="counts")
    assert sum(event.get("paced", False) for event in events) <= 20
    assert not {event.get("kind") for event in events} & {"vf", "vt", "svt"}


def test_a_real_arrest_is_alerted_in_time_though_motion_had_buried_the_qrs(data):
    if not (data / "fieldwiz").is_dir():
        pytest.skip("HOLTERD_DATA has no recordings from wearables")
    signal = read_signal("fieldwiz", "20200315-JM-FWv2")
    before = signal.samples[228 * 250 : 408 * 250, 0]
    last, delays_s = before[-5 * 250 :], []
    for _, _, arrest, fs in wearables._arrests():
        scaled = (arrest - arrest.mean()) * wearables._swing(last, 250) / wearables._swing(arrest, fs)
        found = alerts(signal, np.concatenate([before, scaled + np.median(last)])[:, None], unit="counts")
        delays_s.append(min(alert.active.start_s for alert in found if alert.priority == "high") - 180)
    assert len(delays_s) > 30 and min(delays_s) > 0 and max(delays_s) < 10.5


@pytest.mark.parametrize("seed", range(4))
def test_a_beat_cut_by_an_end_of_the_recording_is_no_v(seed):
    heart = compose([Segment(24, pac=0, pvc=0)], seed=seed)
    for offset in range(-12, 13, 3):
        cut = heart.samples[heart.beats[1] + offset : heart.beats[-2] + offset]
        assert "V" not in labels(Signal(cut, heart.fs, heart.leads))


def test_evaluate_wearables_holds_its_floors(data):
    if not (data / "fieldwiz").is_dir():
        pytest.skip("HOLTERD_DATA has no recordings from wearables")
    rows = json.loads(holterd("evaluate", "wearables", "--json"))["wearables"]
    high, hourly, s_percent, v_percent, found, arrests, pvc_se, *_ = (row["result"] for row in rows)
    assert high <= 1 and hourly <= 0.5 and s_percent <= 0.5 and v_percent <= 0.2
    assert found >= 100_000 and arrests >= 90 and pvc_se >= 85
