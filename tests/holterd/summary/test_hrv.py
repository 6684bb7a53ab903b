"""Heart rate variability against NeuroKit2, on the same intervals."""

import numpy as np
import pytest
import wfdb

from holterd.summary.hrv import heart_rate_variability

neurokit = pytest.importorskip("neurokit2")
pytestmark = pytest.mark.filterwarnings("ignore")


def compare(times_s, rr_ms, lf_hf_within=0.05):
    hrv, normal = heart_rate_variability(times_s, rr_ms), np.isfinite(rr_ms)
    intervals = {"RRI": rr_ms[normal], "RRI_Time": times_s[normal]}
    theirs = (
        neurokit.hrv_time(intervals).iloc[0].to_dict() | neurokit.hrv_frequency(intervals).iloc[0].to_dict()
    )
    for name, ours in {"SDNN": hrv.sdnn_ms, "RMSSD": hrv.rmssd_ms, "pNN50": hrv.pnn50}.items():
        assert ours == pytest.approx(theirs[f"HRV_{name}"], rel=1e-6), name
    assert hrv.lf_hf == pytest.approx(theirs["HRV_LFHF"], rel=lf_hf_within)
    return hrv


@pytest.mark.parametrize(("lf_ms", "hf_ms", "left_out"), [(40, 20, 0), (15, 45, 0), (30, 30, 0.02)])
def test_known_oscillations(lf_ms, hf_ms, left_out):
    random, times_s = np.random.default_rng(0), [0.0]
    while times_s[-1] < 900:
        phase = 2 * np.pi * times_s[-1]
        times_s.append(
            times_s[-1] + (800 + lf_ms * np.sin(0.1 * phase) + hf_ms * np.sin(0.25 * phase)) / 1000
        )
    rr_ms = np.diff(times_s) * 1000
    rr_ms[random.random(len(rr_ms)) < left_out] = np.nan
    hrv = compare(np.array(times_s[1:]), rr_ms)
    assert (hrv.lf_ms2, hrv.hf_ms2) == pytest.approx((lf_ms**2 / 2, hf_ms**2 / 2), rel=0.06)


@pytest.mark.parametrize("record", ["101", "112", "115", "116", "122", "220", "230"])
def test_real_intervals(data, record):
    reference = wfdb.rdann(str(data / "mitdb" / record), "atr")
    beats = np.isin(reference.symbol, list("NAVQ"))
    times_s, normal = reference.sample[beats] / 360, np.array(reference.symbol)[beats] == "N"
    rr_ms = np.diff(times_s) * 1000 * 1.0001  # off the tie at exactly 50 ms, which rounding would decide
    compare(times_s[1:] * 1.0001, np.where(normal[1:] & normal[:-1], rr_ms, np.nan), lf_hf_within=0.15)


def test_a_normal_stretch_in_a_long_arrhythmia_has_a_spectrum():
    times_s = np.arange(3600.0)
    rr_ms = np.where((times_s < 400) | (times_s > 3590), 1000 + 30 * np.sin(0.2 * np.pi * times_s), np.nan)
    assert heart_rate_variability(times_s, rr_ms).lf_ms2 == pytest.approx(450, rel=0.1)


def test_too_little_gives_nothing():
    assert heart_rate_variability(np.arange(5.0), np.full(5, 1000.0)).sdnn_ms is None
    steady = heart_rate_variability(np.arange(60.0), np.full(60, 1000.0))
    assert (steady.sdnn_ms, steady.lf_hf) == (0, None)
