import numpy as np
import pytest
from scipy.signal import butter, iirnotch, lfilter, sosfilt

from detectors.monitor import Monitor
from detectors.runtime.weights import Networks
from detectors.scores import Scorer, average_beat
from holterd.research.datasets import read_signal
from holterd.research.evaluation.scores import notches
from holterd.research.training.scores import fragmentation
from tests.support.learning import first_figure
from tests.support.scores import beat_times, bump, draw, heart, last_score, plain_beat, run, window_of

TIMES = beat_times(10)
# Waves as (mV, ms, width in ms).
SHAPES = {
    "qRs": ([(-0.1, -24, 6), (1.2, 0, 9), (-0.25, 26, 8)], None),
    "rS": ([(0.25, -25, 8), (-1.1, 5, 12)], None),
    "notched R": ([(0.8, -10, 7), (1.0, 10, 7), (-0.2, 34, 7)], "notched_r"),
    "notched S": ([(0.3, -26, 8), (-1.0, 0, 7), (-0.7, 20, 7)], "notched_s"),
    "RsR'": ([(0.9, -22, 7), (-0.4, 0, 7), (0.8, 22, 7)], "extra_r"),
    "right block": ([(0.35, -50, 10), (-0.3, -22, 10), (1.1, 28, 22)], None),
    "left block with one notch": ([(0.9, -22, 20), (1.0, 28, 20)], None),
    "block with three notches": ([(0.6, -52, 11), (1.0, -20, 11), (0.9, 12, 11), (0.7, 46, 12)], "notched_r"),
}


def beat_of(*shapes):
    def beat(t):
        leads = [
            sum(mv * bump(t, at / 1000, ms / 1000) for mv, at, ms in SHAPES[shape][0]) for shape in shapes
        ]
        return np.column_stack(leads) + (0.1 * bump(t, -0.2, 0.02) + 0.25 * bump(t, 0.3, 0.04))[:, None]

    return beat


def signal_of(first, second=None, fs=500):
    samples = draw(TIMES, 10, fs, beat_of(first, second or first))
    return samples + np.random.default_rng(0).normal(0, 0.005, samples.shape)


def fields_of(samples, fs=500, **options):
    return Scorer().score(window_of(samples, fs, TIMES, **options)).fields


@pytest.mark.parametrize("fs", [250, 500])
@pytest.mark.parametrize("shape", SHAPES)
def test_das_criteria_in_any_polarity(shape, fs):
    samples, pattern = signal_of(shape, fs=fs), SHAPES[shape][1]
    for lead in fields_of(samples, fs)["leads"]:
        assert (lead["fragmentation"] >= 0.5, lead["pattern"]) == (pattern is not None, pattern)
    turned = fields_of(-300 * samples, fs, leads=("A", "B"), calibrated=False)
    assert (turned["fragmentation"] >= 0.5) == (pattern is not None)


def test_each_lead_has_its_own_score_and_says_what_it_saw():
    fields = fields_of(signal_of("qRs", "notched S"))
    plain, notched = fields["leads"]
    assert plain["fragmentation"] < 0.5 <= notched["fragmentation"] == fields["fragmentation"]
    [notch] = notched["notches"]
    assert (plain["notch_count"], notched["notch_count"]) == (0, 1)
    assert notch["at_ms"] == pytest.approx(11, abs=3) and notch["depth_uv"] == pytest.approx(110, abs=25)


@pytest.mark.parametrize("seed", range(40))
def test_score_notches_and_picture_agree(seed):
    rng = np.random.default_rng(seed)
    stretch, dents = (
        rng.uniform(0.8, 1.8),
        rng.uniform((-0.3, -0.04, 0.002), (0.3, 0.04, 0.006), (rng.integers(4), 3)),
    )
    samples = draw(
        TIMES,
        10,
        500,
        lambda t: (
            plain_beat(t / stretch) + sum((mv * bump(t, *where) for mv, *where in dents), 0 * t)[:, None]
        ),
    )
    fields = fields_of(samples + rng.normal(0, rng.choice([0.002, 0.02]), samples.shape))
    grid = fields["waveform"]
    for lead in fields["leads"]:
        fragmented, allowed = lead["fragmentation"] >= 0.5, 2 * fields["wide_qrs"]
        assert fragmented == (lead["pattern"] is not None)
        assert lead["notch_count"] > 0 if fragmented else lead["notch_count"] <= allowed
        for notch in lead["notches"] if lead["pattern"] != "ripple" else ():
            at = round((notch["at_ms"] - grid["start_ms"]) * grid["fs"] / 1000)
            before, after = np.diff(lead["waveform_uv"][at - 1 : at + 2])
            assert before * after <= 0


def with_spikes(samples):
    samples[np.round(500 * TIMES).astype(int) - 22] += 2
    return samples


@pytest.mark.parametrize(
    "spoil",
    [
        with_spikes,
        lambda samples: lfilter(*iirnotch(50, 5, 500), samples, axis=0),
        lambda samples: sosfilt(butter(8, 40, fs=500, output="sos"), samples, axis=0),
    ],
    ids=["pacing spike", "notch filter", "steep low-pass"],
)
def test_a_devices_artefacts_are_not_fragmentation(spoil):
    fields = fields_of(spoil(signal_of("qRs", "rS")))
    assert (fields["fragmentation"] or 0) < 0.5 and not any(lead["notches"] for lead in fields["leads"])


def test_a_clipped_lead_gets_no_score_but_keeps_its_intervals():
    samples = heart(leads=("II",))
    event = last_score(samples.clip(None, 0.6 * samples.max()), leads=("II",))
    assert event["reasons"] == dict.fromkeys(("fragmentation", "fibrosis"), "the QRS is clipped")
    assert event["intervals"]["pr_ms"] == pytest.approx(
        last_score(samples, leads=("II",))["intervals"]["pr_ms"], abs=10
    )


def test_a_few_clipped_beats_are_left_out():
    samples = draw(TIMES, 10, 500)
    samples[: round(500 * TIMES[2]) + 200] += 0.6
    average = average_beat(window_of(samples.clip(None, 1.3), 500, TIMES))
    assert average.clipped == (False, False) and average.beats_used[0] <= len(TIMES) - 3
    assert average.waveform[0].max() == pytest.approx(1.2, abs=0.02)


def test_real_clipped_tips_are_not_fragmentation(data):
    tip = read_signal("mitdb", "123").samples[: 61 * 360, :1]
    level = np.median(tip)
    events = run(tip.clip(None, level + 0.6 * (tip.max() - level)), 360, ("MLII",))
    events += run(read_signal("electrodes", "02_01_klud").samples, 500, ("ECG",), unit="counts")
    assert {event["reasons"]["fragmentation"] for event in events if event["type"] == "score"} == {
        "the QRS is clipped"
    }


EIGHT = ("I", "II", "V1", "V2", "V3", "V4", "V5", "V6")


def eight_leads(seconds, fs, notched):
    times = beat_times(seconds)
    plain, rough = draw(times, seconds, fs, beat_of("qRs", "notched R")).T
    leads = [(rough if name in notched else plain) * (1 + index / 8) for index, name in enumerate(EIGHT)]
    return np.column_stack(leads) + np.random.default_rng(0).normal(0, 0.004, (len(plain), 8))


@pytest.mark.parametrize("fs", [500, 1000])
def test_every_lead_is_scored_and_a_region_needs_two_neighbours(fs):
    event = last_score(eight_leads(10, fs, ("V3", "V4", "V6")), fs, EIGHT)
    assert [lead["lead"] for lead in event["leads"]] == ["II", "V1"] and len(event["intervals"]["st_mv"]) == 2
    assert {lead["lead"] for lead in event["all_leads"]} == {*EIGHT, "III", "aVL", "aVF"}
    assert {name: (each["fragmented"], each["leads"]) for name, each in event["regions"].items()} == {
        "antero-septal": (True, ["V3", "V4"]),
        "lateral": (False, ["V6"]),
        "inferior": (False, []),
    }
    assert event["fragmentation"] < 0.5
    assert "regions" not in last_score(heart())


def test_leads_of_one_name_keep_their_own_scores():
    event = last_score(eight_leads(10, 500, ("V1",))[:, :4], 500, ("ECG",) * 4)
    assert [lead["fragmentation"] >= 0.5 for lead in event["all_leads"]] == [False, False, True, False]


def test_the_other_leads_survive_any_packets_and_a_restore():
    samples, events = eight_leads(130, 1000, ("V5", "V6")), []
    samples[:, 3] = np.nan
    monitor = Monitor(1000, EIGHT)
    for part in np.split(samples, np.sort(np.random.default_rng(0).integers(len(samples), size=25))):
        events += monitor.push(part)
        monitor = Monitor.restore(monitor.save())
    assert events + monitor.finish() == run(samples, 1000, EIGHT)
    last = [event for event in events if event["type"] == "score"][-1]
    assert last["regions"]["lateral"]["fragmented"]
    assert [lead["lead"] for lead in last["all_leads"] if lead["fragmentation"] is None] == ["V2"]


def test_real_notches_are_found(data):
    table = next(notches.evaluate(Networks(), records=30))
    assert first_figure(table, "500 Hz") >= 0.9


def test_no_patient_of_the_test_set_is_trained_on(data, monkeypatch):
    read = set()
    monkeypatch.setattr(
        fragmentation, "read_signal", lambda *name: read.add(name) or (np.zeros((9, 1)), 1, ())
    )
    monkeypatch.setattr(fragmentation, "lead_averages", lambda *_: np.zeros((1, 600), np.float32))
    fragmentation.read_records(Networks())
    tested = {tuple(line.split(",")[:2]) for line in (data / "fragmented.csv").read_text().splitlines()}
    assert len(read) > 900 and not read & tested
