"""`score_change` beside river's bare drift detectors, on real minutes with shifts put in.

    python -m benchmarks.drift [DS1] [DS2]     # needs HOLTERD_DATA

Each of mitdb's unpaced records is run three ways: as it is, with its leads remixed from minute 15 as when
the wearer turns over, and with a lasting change from minute 15. That change is a burst in the QRS for
fragmentation, and a deep Q wave for fibrosis. It counts where it moves the median score by a quarter.
A drift detector is also tried behind `score_change`'s test that the beat has a new shape.
"""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from river import drift

from detectors.monitor import Monitor
from detectors.scores import AverageBeat, average_beat
from detectors.scores.trend import KEPT, LEARNING, LEAST_NEW, LEAST_SHIFT, Trend, new_shape
from holterd.methods import Surrogate, add_surrogate
from holterd.research.datasets import mitdb_split, read_signal
from holterd.research.evaluation.tables import table

FROM_MINUTE, MINUTES = 15, 30
TURN = np.array([[0.8, 0.4], [-0.4, 1.0]])
SHIFTS = {
    "fragmentation": Surrogate(amplitude=0.15, hz=60, duration_s=0.05, centre_s=0.005, leads=(0, 1)),
    "fibrosis": Surrogate(amplitude=-0.5, hz=10, duration_s=0.05, centre_s=-0.03, leads=(0, 1)),
}
DETECTORS: dict[str, Callable[[], Any]] = {
    "ADWIN": partial(drift.ADWIN, delta=0.1, clock=1, min_window_length=3, grace_period=LEARNING),
    "KSWIN": partial(drift.KSWIN, alpha=0.01, window_size=15, stat_size=5, seed=0),
    **{
        f"Page-Hinkley, threshold {threshold}": partial(drift.PageHinkley, LEARNING, 0.05, threshold)
        for threshold in (0.5, 1, 2)
    },
}

Minutes = list[tuple[dict[str, Any], AverageBeat | None]]


def minutes_of(samples: np.ndarray, fs: float, leads: tuple[str, ...]) -> tuple[Minutes, list[int]]:
    averages: list[AverageBeat | None] = []
    events = Monitor(fs, leads, on_window=lambda window: averages.append(average_beat(window))).push(samples)
    scores = [event for event in events if event["type"] == "score"]
    peaks = [event["sample"] for event in events if event["type"] == "beat"]
    return list(zip(scores, averages, strict=True))[:MINUTES], peaks


def by_trend(score: str, minutes: Minutes) -> list[int]:
    trend = Trend(score)
    return [at for at, (event, average) in enumerate(minutes) if trend.update(event[score], average)]


def by_detector(make: Callable[[], Any], shaped: bool, score: str, minutes: Minutes) -> list[int]:
    scored = [
        (at, event[score], beat)
        for at, (event, beat) in enumerate(minutes)
        if beat and event[score] is not None
    ]
    detector, raised = make(), []
    for at, value, beat in scored:
        detector.update(value)
        if detector.drift_detected:
            usual = np.mean([each.waveform[:, KEPT] for *_, each in scored[:LEARNING]], axis=0)
            raised += [at] if not shaped or new_shape(usual, beat, score) >= LEAST_NEW[score] else []
    return raised


def main() -> None:
    steady, turned, shifted = [], [], []
    for name in [name for split in sys.argv[1:] or ("DS1", "DS2") for name in mitdb_split(split)]:
        samples, fs, leads = read_signal("mitdb", name)
        minutes, peaks = minutes_of(samples, fs, leads)
        at = round(60 * FROM_MINUTE * fs)
        steady += [(score, minutes) for score in SHIFTS]
        remixed = minutes_of(np.vstack([samples[:at], samples[at:] @ TURN]), fs, leads)[0]
        turned += [(score, remixed) for score in SHIFTS]
        for score, wave in SHIFTS.items():
            changed = minutes_of(
                np.vstack([samples[:at], add_surrogate(samples, fs, peaks, wave)[at:]]), fs, leads
            )[0]
            before, after = np.split(np.array([event[score] for event, _ in changed], float), [FROM_MINUTE])
            if abs(np.nanmedian(after) - np.nanmedian(before)) >= LEAST_SHIFT:
                shifted.append((score, changed))
    methods: dict[str, Callable[[str, Minutes], list[int]]] = {"score_change": by_trend}
    for name, make in DETECTORS.items():
        methods[name] = partial(by_detector, make, False)
        methods[f"{name}, and a new shape"] = partial(by_detector, make, True)
    lines = []
    for name, method in methods.items():
        firsts = [next((at for at in method(*each) if at >= FROM_MINUTE), None) for each in shifted]
        delays = [at + 1 - FROM_MINUTE for at in firsts if at is not None]
        false = [sum(bool(method(*each)) for each in group) for group in (steady, turned)]
        lines.append([name, len(delays), f"{np.median(delays):g}" if delays else "-", *false])
    header = ("Method", f"Shifts found, of {len(shifted)}", "Median minutes")
    print(
        table(
            (*header, f"Raised unchanged, of {len(steady)}", f"Raised after a turn, of {len(turned)}"), lines
        )
    )


if __name__ == "__main__":
    main()
