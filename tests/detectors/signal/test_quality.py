import numpy as np
import pytest

from detectors.monitor import trace
from detectors.tables import QUALITIES
from holterd import Monitor, synthesize
from simulators.synthetic import Segment, compose


def states(samples, lead):
    """The lead's commonest state from 22 s on."""
    seconds = trace(samples, 250, ("II", "V1")).seconds
    return QUALITIES[np.bincount(seconds["quality"][22:, lead]).argmax()]


@pytest.mark.parametrize(
    ("expected", "options"),
    [
        ("good", {}),
        ("hum", {"hum": 1.0}),
        ("hum", {"hum": 1.0, "hum_hz": 60}),
        ("muscle", {"muscle": 0.6}),
        ("motion", {"motion": 1.5}),
        ("flat", {"rhythm": "lead_off", "off": "flat"}),
        ("missing", {"rhythm": "lead_off", "off": "missing"}),
    ],
)
def test_each_fault_is_named_in_its_own_lead(expected, options):
    samples = compose([Segment(20), Segment(20, only_lead=1, **options)], seed=1).samples
    assert (states(samples, 0), states(samples, 1)) == ("good", expected)


def test_a_signal_that_sticks_at_the_rails_is_saturated():
    samples = synthesize(40, seed=1).samples
    samples[5000:, 1] = np.clip(samples[5000:, 1] + 9 * np.sin(np.arange(5000) / 30), -5, 5)
    assert states(samples, 1) == "saturated"


def test_asystole_is_good_signal():
    assert states(compose([Segment(20), Segment(20, "asystole")], seed=1).samples, 0) == "good"


def test_status_reports_quality_and_heart_rate():
    monitor = Monitor(250, ("II", "V1"))
    assert monitor.status() == {"sample": 0, "heart_rate": None, "quality": [], "alerts": []}
    samples = synthesize(30, heart_rate=90, pac=0, pvc=0).samples
    samples[:, 1] = np.nan
    monitor.push(samples)
    status = monitor.status()
    assert status["heart_rate"] == pytest.approx(90, abs=6)
    assert [(lead["lead"], lead["state"]) for lead in status["quality"]] == [
        ("II", "good"),
        ("V1", "missing"),
    ]
    monitor.skip(2500)
    assert monitor.status()["heart_rate"] is None


@pytest.mark.parametrize("fs", [100, 128, 360, 512.5, 2000])
@pytest.mark.parametrize(("hz", "gain"), [(0.05, 0), (10, 1), (49.9, 0), (60.1, 0)])
def test_filters_keep_the_ecg_band_without_delay_and_drop_wander_and_hum(fs, hz, gain):
    ecg = trace(np.sin(2 * np.pi * hz * np.arange(20 * fs) / fs), fs, ("II",)).ecg[0, 1000:2000]
    expected = gain * np.sin(2 * np.pi * hz * np.arange(1000, 2000) / 125)
    assert np.abs(ecg - expected).max() < (0.08 if gain else 0.03)
