"""What the store costs. Run it from the repository's root.

python -m benchmarks.store size     # MB a day on real records, from HOLTERD_DATA
python -m benchmarks.store write    # CPU a packet at 1,000 devices
python -m benchmarks.store read     # a query in a week's recording, against the same in an hour's
"""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import typer
from scipy.signal import resample_poly

from detectors.monitor import Monitor
from simulators.readers import open_recording
from simulators.synthetic import synthesize
from stream.store import Batch, RecordingInfo, Store, open_store

FS, LEADS, START = 250, ("II", "V1"), "2026-01-01T00:00:00+00:00"
DAY = 86_400 * FS
STEPS_PER_MV = {
    "5 uV steps": 200,
    "1 uV steps": 1000,
    "0.29 uV steps": 3495.25,
    "0.1 uV steps": 10_000,
    "unrounded float32": None,
}

app = typer.Typer(add_completion=False)


def rounded(samples: np.ndarray, steps_per_mv: float | None) -> np.ndarray:
    return (samples if steps_per_mv is None else np.rint(samples * steps_per_mv) / steps_per_mv).astype("f4")


def store_recording(store: Store, device: str, samples: np.ndarray) -> None:
    """Ten-second packets through a Monitor into the store, as the engine would put them."""
    writer, info = store.claim(), RecordingInfo(device, 1, FS, LEADS, start=START)
    monitor = Monitor(FS, LEADS, device=device, start=START)
    for first in range(0, len(samples), 10 * FS):
        packet, batch = samples[first : first + 10 * FS], Batch()
        batch.add_samples(info, first, packet)
        batch.add_events(info, monitor.push(packet), owed=False)
        writer.write(batch)
    while writer.compact(older_than_s=0):
        pass
    assert store.samples(info, 0, len(samples)).tobytes() == samples.tobytes()


@app.command()
def size(records: str = "100,105,119,203,208,215") -> None:
    """Records of mitdb, resampled to 250 Hz and rounded as different converters would."""
    signals = [np.concatenate(list(open_recording(f"mitdb/{name}").blocks())) for name in records.split(",")]
    signals = [resample_poly(signal.astype("f8"), 25, 36) for signal in signals]
    days = sum(map(len, signals)) / DAY
    for name, steps_per_mv in STEPS_PER_MV.items():
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "holterd.sqlite")
            with open_store(folder, engine=True) as store:
                empty = store.used_bytes()
                for index, signal in enumerate(signals):
                    store_recording(store, f"bed-{index}", rounded(signal, steps_per_mv))
                with store.database.read() as sql:
                    [(signal_bytes,)] = sql.execute("SELECT sum(length(data)) FROM blocks")
                store.database.erase_deleted()
            total = (path.stat().st_size - empty) / days / 1e6
        print(f"{name:18} {total:6.1f} MB a day, of which signal {signal_bytes / days / 1e6:.1f}", flush=True)


@app.command()
def write(devices: int = 1000, seconds: int = 140, batch_ms: int = 50, store: str = "") -> None:
    """One packet a second from each device, with its events; the packing of blocks is included."""
    samples = rounded(synthesize(seconds, fs=FS).samples, 1000)
    monitor = Monitor(FS, LEADS, start=START)
    packets = [(packet, monitor.push(packet)) for packet in np.split(samples[: seconds * FS], seconds)]
    infos = [RecordingInfo(f"bed-{index}", 1, FS, LEADS) for index in range(devices)]
    group = max(1, devices * batch_ms // 1000)
    with tempfile.TemporaryDirectory() as folder, open_store(store or folder, engine=True) as opened:
        writer, ticket, began = opened.claim(), None, time.process_time()
        for second, (packet, events) in enumerate(packets):
            for first in range(0, devices, group):
                batch = Batch()
                if ticket:
                    batch.published(ticket)
                for info in infos[first : first + group]:
                    batch.add_samples(info, second * FS, packet)
                    batch.add_events(info, events)
                ticket = writer.write(batch)
        while writer.compact(older_than_s=0):
            pass
        cost_us = (time.process_time() - began) / (devices * seconds) * 1e6
    print(f"{cost_us:.0f} us of CPU a packet, in batches of {group}")


def repeat_hour(
    store: Store, device: str, hours: int, samples: np.ndarray, events: list[dict]
) -> RecordingInfo:
    writer, info = store.claim(), RecordingInfo(device, 1, FS, LEADS)
    for first in range(0, hours * len(samples), len(samples)):
        batch = Batch()
        batch.add_samples(info, first, samples)
        batch.add_events(info, [event | {"sample": event["sample"] + first} for event in events], owed=False)
        writer.write(batch)
    return store.recording(device)


def cpu_ms(query: Callable[[int], object], moments: np.ndarray) -> float:
    began = time.process_time()
    for moment in moments.tolist():
        query(moment)
    return (time.process_time() - began) / len(moments) * 1000


@app.command()
def read(days: int = 7) -> None:
    samples = rounded(synthesize(3600, fs=FS, pvc=0.03).samples, 1000)
    events = Monitor(FS, LEADS).push(samples)
    with tempfile.TemporaryDirectory() as folder, open_store(folder, engine=True) as store:
        both = [repeat_hour(store, f"bed-{hours}", hours, samples, events) for hours in (1, 24 * days)]
        queries: dict[str, tuple[int, Callable[[RecordingInfo, int], object]]] = {
            "10 s of signal": (300, lambda info, at: store.samples(info, at, at + 10 * FS)),
            "10 s of events": (300, lambda info, at: store.events(info, at, at + 10 * FS)),
            "all label counts": (3, lambda info, _: store.label_counts(info)),
            "the whole beat trend": (3, lambda info, _: store.beat_trend(info)),
            "the whole score trend": (3, lambda info, _: store.score_trend(info)),
        }
        for name, (count, query) in queries.items():
            hour, week = (
                cpu_ms(partial(query, info), np.random.default_rng(0).integers(info.end_sample, size=count))
                for info in both
            )
            print(f"{name:22} 1 hour {hour:6.2f} ms, {days} days {week:6.2f} ms")


if __name__ == "__main__":
    app()
