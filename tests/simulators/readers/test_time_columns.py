"""The rate and the gaps that a time column gives."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from simulators.readers import files
from simulators.readers.text import reader
from tests.support.recordings import ecg, read

SIGNAL = ecg(40)[:, 0]
ROWS = np.arange(len(SIGNAL))
START = datetime(2026, 3, 4, 23, 59, 50)


@pytest.fixture
def load(tmp_path):
    def load(stamps, keep=ROWS, heading="time", values=SIGNAL):
        path = tmp_path / "export.csv"
        path.write_text(f"{heading};ECG (mV)\n" + "".join(f"{stamps[i]};{values[i]}\n" for i in keep))
        recording, samples = read(path)
        return recording, samples[:, 0]

    return load


@pytest.fixture(params=["whole", "streamed"])
def _both_ways(request, monkeypatch):
    if request.param == "streamed":
        monkeypatch.setattr(reader, "HEAD_LINES", 4000)
        monkeypatch.setattr(files, "CHUNK_BYTES", 3001)


def moment(seconds):
    return START + timedelta(seconds=float(seconds))


def only(keep):
    expected = np.full(len(SIGNAL), np.nan)
    expected[keep] = SIGNAL[keep]
    return expected


FORMS = {
    "seconds": (lambda s: f"{s:.3f}", None),
    "milliseconds": (lambda s: round(53118 + s * 1e3), None),
    "microseconds": (lambda s: round(s * 1e6), None),
    "unix seconds": (lambda s: f"{1772668790 + s:.4f}", START.replace(tzinfo=UTC)),
    "unix nanoseconds": (lambda s: 1772668790 * 10**9 + round(s * 1e9), START.replace(tzinfo=UTC)),
    "iso": (lambda s: moment(s).isoformat() + "Z", START.replace(tzinfo=UTC)),
    "german dates": (lambda s: f"{moment(s):%d.%m.%Y %H:%M:%S,%f}", START),
    "dates either way round": (lambda s: f"{moment(s):%m/%d/%Y %I:%M:%S.%f %p}", None),
    "wfdb dates": (lambda s: f"[{moment(s):%H:%M:%S.%f %d/%m/%Y}]", START),
    "time of day, past midnight": (lambda s: f"{moment(s):%H:%M:%S.%f}"[:-3], None),
    "spreadsheet days": (lambda s: f"{46085.5 + s / 86400:.11f}", None),
}


@pytest.mark.parametrize("form", FORMS)
def test_any_form_of_time(load, form):
    write, start = FORMS[form]
    keep = np.r_[:2000, 2600:5000]
    recording, samples = load([write(i / 360) for i in range(5000)], keep)
    assert (recording.fs, recording.start) == (360, start)
    assert len(recording.warnings) == (form == "dates either way round")
    np.testing.assert_allclose(samples, only(keep)[:5000], atol=1e-6)


@pytest.mark.parametrize("fs", [100, 128, 130, 199.8, 512, 512.5, 1000, 2000])
def test_stamps_in_whole_milliseconds_give_the_exact_rate(load, fs):
    recording, samples = load(np.floor(7 + ROWS * 1000 / fs + 1e-6).astype(int))
    assert recording.fs == fs
    np.testing.assert_allclose(samples, SIGNAL, atol=1e-6)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.usefixtures("_both_ways")
def test_dropped_rows_are_gaps_to_the_sample(load, seed):
    random = np.random.default_rng(seed)
    kept = random.random(len(ROWS)) > 0.03 * seed
    for first in random.integers(100, 9000, 5):
        kept[first : first + random.integers(1, 700)] = False
    kept[:3] = kept[-3:] = True
    recording, samples = load(ROWS / 250, ROWS[kept])
    assert recording.fs == 250
    np.testing.assert_allclose(samples, only(kept), atol=1e-6)


@pytest.mark.parametrize("jitter_ms", [0.3, 1, 4])
@pytest.mark.usefixtures("_both_ways")
def test_jitter_is_not_a_gap(load, jitter_ms):
    stamps = np.round(500 + ROWS * 4 + np.random.default_rng(1).normal(0, jitter_ms, len(ROWS)), 1)
    recording, samples = load(stamps)
    assert (recording.fs, recording.warnings) == (250, [])
    np.testing.assert_allclose(samples, SIGNAL, atol=1e-6)
    recording, samples = load(stamps, np.r_[:3000, 3500:10000])
    assert recording.fs == 250
    assert np.isnan(samples).sum() == pytest.approx(500, abs=3)


BATCHED = {
    "repeated": lambda size: ROWS // size * size * 4,
    "on the first row alone": lambda size: [4 * i if i % size == 0 else "" for i in ROWS],
    "at arrival": lambda size: np.round(
        (ROWS // size + 1) * size * 4
        + np.random.default_rng(2).uniform(0, 12, 9999)[ROWS // size]
        + ROWS % size * 0.05,
        2,
    ),
}


@pytest.mark.parametrize("size", [8, 73, 250])
@pytest.mark.parametrize("form", BATCHED)
@pytest.mark.usefixtures("_both_ways")
def test_one_stamp_for_a_batch(load, form, size):
    keep = np.r_[: 9 * size, 11 * size : 9990]
    recording, samples = load(BATCHED[form](size), keep)
    assert recording.fs == pytest.approx(250, rel=1e-3)
    gap = np.flatnonzero(np.isnan(samples))
    assert (gap[0], len(gap)) == (9 * size, pytest.approx(2 * size, abs=3 * (form == "at arrival")))
    np.testing.assert_allclose(samples[~np.isnan(samples)], SIGNAL[keep], atol=1e-6)


@pytest.mark.usefixtures("_both_ways")
def test_a_stall_that_catches_up_is_not_a_gap(load):
    stamps = ROWS * 4.0
    stamps[5000:5200] = stamps[5200]
    np.testing.assert_allclose(load(stamps)[1], SIGNAL, atol=1e-6)


@pytest.mark.usefixtures("_both_ways")
def test_uneven_sampling_is_put_on_an_even_grid(load):
    stamps = np.cumsum(np.random.default_rng(3).choice([3, 4, 5], len(ROWS)))
    recording, samples = load(stamps, np.r_[:6000, 6500:10000], "millis", np.sin(stamps / 100))
    assert recording.fs == pytest.approx(250, rel=0.01) and "resampled" in recording.origins["fs"]
    truth = np.sin((stamps[0] + np.arange(len(samples)) * 1000 / recording.fs) / 100)
    assert np.nanmax(np.abs(samples - truth)) < 0.001
    assert np.isnan(samples).sum() == pytest.approx(500, rel=0.05)


@pytest.mark.parametrize("jump_s", [-3000, 1.7e9])
@pytest.mark.usefixtures("_both_ways")
def test_a_clock_that_is_set_makes_no_gap(load, jump_s):
    recording, samples = load(np.round(3000 + ROWS / 250 + jump_s * (ROWS >= 7000), 3))
    np.testing.assert_allclose(samples, SIGNAL, atol=1e-6)
    assert "jumps" in recording.warnings[0]


@pytest.mark.usefixtures("_both_ways")
def test_garbled_stamps_and_resent_rows(load):
    stamps = 80_000 + ROWS * 4
    stamps[[0, 900, 6000]] = 12, 836, 104000104004
    recording, samples = load(stamps, np.r_[:8000, 7900:7990, 8000:10000])
    np.testing.assert_allclose(samples, SIGNAL, atol=1e-6)
    assert "steps back" in recording.warnings[0]


def test_the_device_clock_is_preferred_to_the_phone_clock(load):
    phone = [moment(i // 73 * 73 / 130 + i // 73 % 3 * 0.02).isoformat() for i in ROWS]
    stamps = [f"{phone[i]};{599616050000000000 + i * 10**9 // 130}" for i in ROWS]
    recording, _ = load(stamps, heading="Phone timestamp;sensor timestamp [ns]")
    assert (recording.fs, recording.start) == (130, START)
    assert "sensor timestamp" in recording.origins["fs"]


@pytest.mark.parametrize("fs", [490, 900, 976.5625, 990, 999, 1024])
@pytest.mark.usefixtures("_both_ways")
def test_rounded_milliseconds_are_no_lost_rows(load, fs):
    keep = np.r_[:6000, 6400:10000]
    recording, samples = load(np.floor(7 + ROWS * 1000 / fs + 1e-6).astype(int), keep)
    assert recording.fs == pytest.approx(fs, rel=3e-4)
    assert np.isnan(samples).sum() == pytest.approx(400, abs=1)
    np.testing.assert_allclose(samples[~np.isnan(samples)], SIGNAL[keep], atol=1e-6)


def test_rows_lost_at_one_kilohertz_are_still_gaps(load):
    keep = np.delete(ROWS, [700, 900, 4000, 8100])
    np.testing.assert_allclose(load(7 + ROWS, keep)[1], only(keep), atol=1e-6)


STAMPED = {"each row": ROWS / 130, "each packet": ROWS // 73 * 73 / 130}


@pytest.mark.parametrize("form", STAMPED)
@pytest.mark.parametrize("order", [(1, 0, 2, 3), (1, 2, 0, 3), (2, 0, 1, 3), (2, 1, 0, 3), (0, 1, 0, 2, 3)])
@pytest.mark.usefixtures("_both_ways")
def test_packets_out_of_order_are_put_in_their_place(load, form, order):
    packets = np.split(ROWS, range(73, len(ROWS), 73))
    for first in range(121, 0, -12):
        packets[first : first + 4] = [packets[first + i] for i in order]
    recording, samples = load(STAMPED[form].round(6), np.concatenate(packets))
    assert recording.fs == 130 and "steps back" in recording.warnings[0]
    np.testing.assert_allclose(samples, SIGNAL, atol=1e-6)


@pytest.mark.parametrize("error_s", [-3, -0.3, -0.03, 0.3, 0.9])
@pytest.mark.parametrize("lasts", [False, True])
@pytest.mark.usefixtures("_both_ways")
def test_packets_that_are_stamped_wrongly_lose_no_sample(load, error_s, lasts):
    wrong = ROWS // 73 % 18 == 5
    stamps = (
        100 + ROWS / 130 + (np.cumsum(wrong & (ROWS % 73 == 0)) * -abs(error_s) if lasts else wrong * error_s)
    )
    recording, samples = load(stamps.round(6))
    assert recording.fs == 130
    np.testing.assert_allclose(samples, SIGNAL, atol=1e-6)


@pytest.mark.parametrize("spread_s", [0.002, 0.01, 0.03, 0.1])
@pytest.mark.parametrize("law", ["normal", "exponential"])
@pytest.mark.usefixtures("_both_ways")
def test_packets_that_are_each_early_or_late_lose_no_sample(load, law, spread_s):
    errors = getattr(np.random.default_rng(1), law)(scale=spread_s, size=200)
    keep = np.r_[:7300, 7446:10000]
    recording, samples = load((100 + ROWS / 130 + errors[ROWS // 73]).round(6), keep)
    assert recording.fs == pytest.approx(130, rel=0.002)
    assert np.isnan(samples).sum() == pytest.approx(146, abs=1 + 2 * spread_s * 130)
    np.testing.assert_allclose(samples[~np.isnan(samples)], SIGNAL[keep], atol=1e-6)
