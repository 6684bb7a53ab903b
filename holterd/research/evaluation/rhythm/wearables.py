"""Healthy people who move: their false alerts and labels, and the arrhythmias that would still be found.

The recordings of `fieldwiz` and `electrodes` have no beat labels. Their wearers are taken to be free of
arrhythmia, so true ones are spliced in from other databases, or real motion is added to those.
"""

from collections import Counter
from collections.abc import Iterator
from fractions import Fraction

import numpy as np
from scipy.signal import butter, resample_poly, sosfiltfilt

from detectors.monitor import Monitor
from detectors.runtime.weights import Networks
from detectors.tables import Event
from holterd.research.datasets import Signal, read_annotations, read_labels, read_signal, record_names
from holterd.research.evaluation.beats import ec57
from holterd.research.evaluation.beats.records import read_record, records_of
from holterd.research.evaluation.rhythm.episodes import alerts_of, percent
from holterd.research.evaluation.rhythm.measures import Rows
from holterd.research.evaluation.rhythm.reference import FIBRILLATION, rhythm_spans
from holterd.research.evaluation.rhythm.runner import Runner
from simulators.synthetic.noise import footsteps

SETS = ("fieldwiz", "electrodes")
RHYTHM_KINDS = ("nsvt", "svt", "af", "flutter", "av_block", "pause")
RUNNING_S, ARREST_S, IN_TIME_S = 60, 20, 10
WARMED_UP_S = 900  # into a run
FOOTSTEPS = (0.1, 0.2)  # RMS as a share of the QRS's height; their swing is about half of it, and all of it
FEWEST_PVCS = 40


def _run(signal: Signal, networks: Networks, unit: str = "counts") -> list[Event]:
    monitor = Monitor(signal.fs, signal.leads, unit, networks=networks)
    return monitor.push(signal.samples) + monitor.finish()


def _healthy(networks: Networks) -> dict[str, float | None]:
    hours, alerts, labels = 0.0, Counter[str](), Counter[str]()
    for name in SETS:
        for record in record_names(name):
            signal = read_signal(name, record)
            events = _run(signal, networks)
            hours += len(signal.samples) / signal.fs / 3600
            alerts.update(key for alert in alerts_of(events, signal.fs) for key in alert[:2])
            labels.update(event["label"] for event in events if event["type"] == "beat")
    return {
        f"High alerts in {hours:.1f} h": alerts["high"],
        f"{', '.join(RHYTHM_KINDS)}: an hour": round(sum(alerts[kind] for kind in RHYTHM_KINDS) / hours, 2),
        "S, percent of beats": round(100 * labels["S"] / labels.total(), 2),
        "V, percent of beats": round(100 * labels["V"] / labels.total(), 2),
        "N and S beats": labels["N"] + labels["S"],
    }


def _arrests() -> Iterator[tuple[str, str, np.ndarray, float]]:
    """The start of each long episode of VT or VF, in its first lead, and that lead's rate."""
    for name in ("vfdb", "cudb"):
        for record in record_names(name):
            samples, fs, _ = read_signal(name, record)
            for span in rhythm_spans(
                read_annotations(name, record), ("VT", *FIBRILLATION), len(samples) / fs
            ):
                part = samples[round(span.start_s * fs) :][: round(ARREST_S * fs), 0]
                if span.end_s - span.start_s >= ARREST_S and np.isfinite(part).all():
                    yield name, record, part, fs


def _swing(samples: np.ndarray, fs: float) -> float:
    """The usual range of a second, without the baseline."""
    level = sosfiltfilt(butter(2, 0.7, "high", fs=fs, output="sos"), samples)
    return float(np.median(np.ptp(level[: len(level) // int(fs) * int(fs)].reshape(-1, int(fs)), axis=1)))


def _arrests_after_running(runner: Runner) -> dict[str, float | None]:
    """Each arrest follows a real minute of running, scaled to the same swing."""
    runs = [
        read_signal("fieldwiz", row["record"]) for row in read_labels("fieldwiz") if row["activity"] == "run"
    ]
    in_time = []
    for number, (name, record, arrest, fs) in enumerate(_arrests()):
        run = runs[number % len(runs)]
        first = round((WARMED_UP_S + RUNNING_S * (number // len(runs))) * run.fs)
        before = run.samples[first : first + round(RUNNING_S * run.fs), 0]
        arrest = resample_poly(arrest - arrest.mean(), *Fraction(int(run.fs), int(fs)).as_integer_ratio())
        arrest = arrest * _swing(before, run.fs) / _swing(arrest, run.fs) + np.median(before)
        spliced = run._replace(samples=np.concatenate([before, arrest])[:, None])
        alerts = alerts_of(_run(spliced, runner.networks_for(name, record)), run.fs)
        raised_s = [alert.active.start_s - RUNNING_S for alert in alerts if alert.kind in ("vt", "vf")]
        in_time.append(any(0 < at_s <= IN_TIME_S for at_s in raised_s))
    measure = f"Of {len(in_time)} VF or VT after running, percent alerted in {IN_TIME_S} s"
    return {measure: percent(sum(in_time), len(in_time))}


def _pvcs_under_footsteps(networks: Networks, size: float) -> dict[str, float | None]:
    """The first lead of DS2's records with many PVCs, under made footsteps."""
    confusion: ec57.Confusion = Counter()
    for seed, record in enumerate(records_of("DS2")):
        (samples, fs, leads), reference = read_record(record)
        if np.sum(reference.classes == "V") >= FEWEST_PVCS:
            rng, lead = np.random.default_rng(seed), samples[:, 0]
            around = reference.samples[reference.classes != "V"][1:-1, None] + np.arange(
                -0.06 * fs, 0.06 * fs
            )
            height = np.median(np.ptp(lead[around.astype(int)], axis=1))
            noisy = lead + size * height * footsteps(len(lead), fs, rng.uniform(150, 190), rng)
            events = _run(Signal(noisy[:, None], fs, leads[:1]), networks, "mV")
            confusion += ec57.compare(reference, ec57.beats_of(events), fs).confusion()
    figures = ec57.figures(confusion)
    measure = f"V under footsteps of {size} QRS heights"
    return {f"{measure}, Se": figures["v_se"], f"{measure}, +P": figures["v_pp"]}


def wearables(runner: Runner) -> Rows:
    figures = _healthy(runner.networks) | _arrests_after_running(runner)
    for size in FOOTSTEPS:
        figures |= _pvcs_under_footsteps(runner.networks, size)
    return [{"measure": measure, "result": result} for measure, result in figures.items()]
