"""Trials of the promise that nothing is lost, against Mosquitto. Each fails loudly if it is broken.

    python -m benchmarks.service_trials kills       # 50 times kill -9, with packets in flight
    python -m benchmarks.service_trials broker      # 10 broker restarts and 20 cut connections
    python -m benchmarks.service_trials week        # seven days of signal: memory, time a packet, storage

`disk` fills the file system that holds --folder, three times, so give it a small one of its own:

    mkdir small && unshare -rm sh -c 'mount -t tmpfs -o size=64m none small &&
        python -m benchmarks.service_trials disk --folder small'
"""

import argparse
import asyncio
import shutil
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from benchmarks.service_signal import FS, LEADS, patient
from stream.sender import Sender
from stream.store import open_store
from tests.support.brokers import Mosquitto, Serve
from tests.support.trials import Trial

DAY_S, PACKET_S = 86_400, 10
LARGEST_DISK = 2**30


def kills(trial: Trial, folder: Path, count: int) -> None:
    for _ in range(count or 50):
        trial.kill_engine()


def broker(trial: Trial, folder: Path, count: int) -> None:
    for _ in range(count or 10):
        trial.cut_connections()
        trial.restart_broker()
        trial.cut_connections()


def disk(trial: Trial, folder: Path, count: int) -> None:
    def fill() -> None:
        with suppress(OSError), ballast.open("wb", buffering=0) as file:
            while True:
                file.write(bytes(2**16))

    def kill_and_free() -> None:
        trial.engine.process.kill()
        trial.engine.stop()
        ballast.unlink()
        trial.engine.start()

    ballast = folder / "ballast"
    for index in range(count or 3):
        trial.fill_disk(fill, kill_and_free if index == 1 else ballast.unlink)


async def week(folder: Path, days: int) -> None:
    config = folder / "settings.toml"
    config.write_text('limits.backlog_events_per_s = 1e6\nalerts.offline_s = 3600\nbeats = "batched"\n')
    signal, size = patient(), PACKET_S * FS
    with Mosquitto() as broker, Serve(folder / "data", "--broker", broker.url, "--config", config) as engine:
        process = psutil.Process(engine.process.pid)
        print("day  memory MB  CPU ms a packet  stored MB a day  wall s")
        async with Sender(broker.url, "week", fs=FS, leads=LEADS, paced=True) as sender:
            for day in range(1, days + 1):
                cpu_s, began = sum(process.cpu_times()[:2]), time.monotonic()
                for _ in range(DAY_S // PACKET_S):
                    await sender.send(signal[sender.position % len(signal) :][:size])
                packet_ms = (sum(process.cpu_times()[:2]) - cpu_s) / (DAY_S / PACKET_S) * 1000
                with open_store(folder / "data") as store:
                    day_mb = store.used_bytes() / day / 1e6
                memory_mb, wall_s = process.memory_info().rss / 1e6, time.monotonic() - began
                print(f"{day:3} {memory_mb:10.1f} {packet_ms:16.2f} {day_mb:16.1f} {wall_s:7.0f}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("trial", choices=["kills", "broker", "disk", "week"])
    parser.add_argument("--count", type=int, default=0, help="how many disasters, or days")
    parser.add_argument("--folder", help="where the store goes")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if options.trial == "disk" and (
        not options.folder or shutil.disk_usage(options.folder).total > LARGEST_DISK
    ):
        parser.error("disk needs a --folder on a file system of its own, of at most 1 GB")
    with tempfile.TemporaryDirectory(dir=options.folder) as name:
        folder = Path(name)
        if options.trial == "week":
            return asyncio.run(week(folder, options.count or 7))
        with Trial(folder, patient(), devices=5, seed=options.seed) as trial:
            {"kills": kills, "broker": broker, "disk": disk}[options.trial](trial, folder, options.count)
            figures = trial.verify()
    print(
        "no sample lost in {packets} packets; the same {events} events as an unbroken run, "
        "each stored once; {repeated} deliveries were repeats".format(**figures)
    )


if __name__ == "__main__":
    main()
