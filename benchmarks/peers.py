"""holterd beside open R-peak detectors on mitdb: CPU time and accuracy, in one run.

python -m benchmarks.peers [--records N]

The time is user time, the best of three, since page faults swell NeuroKit2's on some machines.
"""

import argparse
import resource
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable

import neurokit2
import numpy as np
import sleepecg
from threadpoolctl import threadpool_limits
from wfdb.processing import xqrs_detect

from detectors.beats.peaks import PeakFinder
from detectors.signal.filters import Conditioner
from detectors.tables import MINUTE, RATE
from holterd import Monitor, Networks, warm_up
from holterd.research.datasets import Signal
from holterd.research.evaluation.beats import ec57
from holterd.research.evaluation.beats.records import read_record, records_of

Detector = Callable[[Signal], np.ndarray]


def monitor(signal: Signal, packet_s: float | None = None) -> np.ndarray:
    engine, events = Monitor(signal.fs, signal.leads), []
    step = round(packet_s * signal.fs) if packet_s else len(signal.samples)
    for first in range(0, len(signal.samples), step):
        events += engine.push(signal.samples[first : first + step])
    return ec57.beats_of(events + engine.finish()).samples


def peaks_alone(signal: Signal, leads: int) -> np.ndarray:
    """The Monitor's first two stages."""
    conditioner, finder = Conditioner(signal.fs, leads), PeakFinder(Networks(), True)
    samples, found, done = np.ascontiguousarray(signal.samples[:, :leads]), [], 0
    while done < len(samples):
        stop = conditioner.needed((len(found) + 1) * MINUTE)
        end = conditioner.push(samples[done:stop])
        found.append(finder.push(conditioner.signal, end, final=stop >= len(samples))["position"].copy())
        conditioner.rewind()
        done = stop
    return np.rint(np.concatenate(found) * signal.fs / RATE).astype(int)


def with_neurokit(signal: Signal) -> np.ndarray:
    cleaned = neurokit2.ecg_clean(signal.samples[:, 0].astype(float), sampling_rate=int(signal.fs))
    return np.asarray(neurokit2.ecg_peaks(cleaned, sampling_rate=int(signal.fs))[1]["ECG_R_Peaks"])


WHOLE, PACKETS = "Monitor, 2 leads", "Monitor, 2 leads, 250 ms packets"
TWO, ONE = "filters and R peaks, 2 leads", "filters and R peaks, 1 lead"
DETECTORS: dict[str, Detector] = {
    WHOLE: monitor,
    PACKETS: lambda signal: monitor(signal, 0.25),
    TWO: lambda signal: peaks_alone(signal, 2),
    ONE: lambda signal: peaks_alone(signal, 1),
    "sleepecg": lambda signal: sleepecg.detect_heartbeats(signal.samples[:, 0].astype(float), signal.fs),
    "NeuroKit2": with_neurokit,
    "XQRS": lambda signal: xqrs_detect(signal.samples[:, 0].astype(float), signal.fs, verbose=False),
}


def user_s() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_utime


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=44, help="how many of the unpaced records")
    records = records_of("mitdb")[::-1][: parser.parse_args().records]
    warnings.simplefilter("ignore")
    warm_up()
    first = read_record(records[0])[0]
    for detect in DETECTORS.values():
        detect(first._replace(samples=first.samples[:50_000]))
    cpu_s: dict[str, float] = defaultdict(float)
    confusions: dict[str, ec57.Confusion] = defaultdict(Counter)
    signal_s = 0.0
    for record in records:
        signal, reference = read_record(record)
        signal_s += len(signal.samples) / signal.fs
        for name, detect in DETECTORS.items():
            times_s = []
            for _ in range(1 if name == "XQRS" else 3):
                began = user_s()
                found = detect(signal)
                times_s.append(user_s() - began)
            cpu_s[name] += min(times_s)
            confusions[name] += ec57.compare(
                reference, ec57.Beats(found, np.full(len(found), "N")), signal.fs
            ).confusion()
    print(f"{len(records)} records of mitdb; the peers get the first lead")
    print(f"{'':34}{'CPU s':>8}{'x real time':>13}{'QRS Se':>8}{'QRS +P':>8}")
    for name, seconds in cpu_s.items():
        row = ec57.figures(confusions[name])
        print(f"{name:34}{seconds:8.2f}{signal_s / seconds:13,.0f}{row['qrs_se']:8.2f}{row['qrs_pp']:8.2f}")
    print(f"Monitor / NeuroKit2: {cpu_s[WHOLE] / cpu_s['NeuroKit2']:.2f}")
    print(
        f"filters and R peaks a lead / sleepecg: {cpu_s[TWO] / 2 / cpu_s['sleepecg']:.2f} of two leads, ",
        end="",
    )
    print(f"{cpu_s[ONE] / cpu_s['sleepecg']:.2f} alone")
    print(f"250 ms packets / whole files: {cpu_s[PACKETS] / cpu_s[WHOLE]:.2f}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
