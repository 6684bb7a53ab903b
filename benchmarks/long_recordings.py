"""`analyze` and `report` on long recordings, each run as the command that a user would type.

python -m benchmarks.long_recordings speed    # a day against NeuroKit2's peak finding on its first lead
python -m benchmarks.long_recordings memory   # 14 days against 1: peak memory, and CPU a day
python -m benchmarks.long_recordings report   # a 14-day report against its analysis
python -m benchmarks.long_recordings jobs     # --jobs 2 against --jobs 1; needs two idle cores

The recordings repeat half-hours of MIT-BIH DS1 from HOLTERD_DATA, at 360 Hz, or else a synthetic heart.
14 days take 1.7 GB in the temporary folder.
"""

import os
import subprocess
import sys
import tempfile
import time
from functools import cache
from itertools import cycle, islice
from pathlib import Path
from typing import NamedTuple

import typer

FS = 360
RECORDS = ("101", "106", "119", "201", "209", "223")

app = typer.Typer(add_completion=False)


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float
    peak_mb: float
    user_s: float


@cache
def half_hours() -> list[bytes]:
    import numpy as np

    from simulators.readers import open_recording
    from simulators.synthetic import synthesize

    if os.environ.get("HOLTERD_DATA"):
        signals = [np.concatenate(list(open_recording(f"mitdb/{name}").blocks())) for name in RECORDS]
    else:
        signals = [synthesize(1800, fs=FS, seed=1).samples]
    return [np.rint(signal[: 1800 * FS] * 200).astype("<i2").tobytes() for signal in signals]


def write_record(folder: Path, name: str, hours: float) -> Path:
    count = round(2 * hours)
    with (folder / f"{name}.dat").open("wb") as file:
        file.writelines(islice(cycle(half_hours()), count))
    signals = "".join(f"{name}.dat 16 200/mV 16 0 0 0 0 {lead}\n" for lead in ("MLII", "V1"))
    (folder / f"{name}.hea").write_text(f"{name} 2 {FS} {count * 1800 * FS} 09:20:00 02/03/2026\n{signals}")
    return folder / name


def holterd(*arguments: object) -> Cost:
    """A child's peak starts from its parent's size, which is why this process stays small."""
    began = time.perf_counter()
    child = subprocess.Popen(
        [sys.executable, "-m", "holterd", *map(str, arguments)], stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit("holterd failed")
    peak_mb = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    return Cost(time.perf_counter() - began, usage.ru_utime + usage.ru_stime, peak_mb, usage.ru_utime)


def start_up(folder: Path) -> Cost:
    """The cost of half an hour, once every kernel is compiled."""
    record = write_record(folder, "short", 0.5)
    holterd("analyze", record, "--out", folder)
    return holterd("analyze", record, "--out", folder)


@app.command()
def speed(hours: float = 24) -> None:
    """User time, the best of three. NeuroKit2 gets its samples in memory, half an hour at a time."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        fixed_s, record = start_up(folder).user_s, write_record(folder, "long", hours)
        own_s = min(holterd("analyze", record, "--out", folder).user_s for _ in range(3))

    import numpy as np

    from benchmarks.peers import user_s, with_neurokit
    from holterd.research.datasets import Signal

    pieces = [np.frombuffer(each, "<i2").reshape(-1, 2) / 200 for each in half_hours()]
    times_s = []
    for _ in range(3):
        began = user_s()
        for samples in islice(cycle(pieces), round(2 * hours)):
            with_neurokit(Signal(samples, FS, ("MLII", "V1")))
        times_s.append(user_s() - began)
    peer_s = min(times_s)
    print(f"analyze {own_s:.1f} s, of which start-up {fixed_s:.1f} s; NeuroKit2 {peer_s:.1f} s")
    print(f"analyze / NeuroKit2: {own_s / peer_s:.2f}, or {(own_s - fixed_s) / peer_s:.2f} once started")


@app.command()
def memory(days: float = 14) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        fixed_s, rates = start_up(folder).cpu_s, []
        for length in (days / 14, days):
            cost = holterd("analyze", write_record(folder, "long", 24 * length), "--out", folder)
            rates.append((cost.cpu_s - fixed_s) / (length - 1 / 48))
            print(
                f"{length:5.1f} days: peak {cost.peak_mb:.0f} MB, "
                f"CPU {cost.cpu_s:.1f} s, {rates[-1]:.2f} s a day"
            )
    print(f"CPU a day, long over short: {rates[1] / rates[0]:.2f}")


@app.command()
def report(hours: float = 14 * 24, keep: Path | None = None, html: bool = True) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        start_up(folder)
        record = write_record(folder, "day", hours)
        analysis = holterd("analyze", record, "--out", folder)
        print(f"analyze: {analysis.wall_s:.1f} s, CPU {analysis.cpu_s:.1f} s, peak {analysis.peak_mb:.0f} MB")
        for form in ("pdf", "html")[: 1 + html]:
            cost = holterd("report", record, "--out", (keep or folder) / f"day.{form}")
            print(
                f"report, {form}, its own analysis included: {cost.wall_s:.1f} s, CPU {cost.cpu_s:.1f} s, "
                f"{cost.cpu_s / analysis.cpu_s:.2f} times analyze, peak {cost.peak_mb:.0f} MB"
            )


@app.command()
def jobs(records: int = 12, hours: float = 12) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        fixed_s = start_up(folder).wall_s
        sources = [write_record(folder, f"patient{number}", hours) for number in range(records)]
        os.sync()
        one, two = (holterd("analyze", *sources, "--out", folder, "--jobs", count).wall_s for count in (1, 2))
    print(f"{records} records of {hours:g} h: one job {one:.1f} s, two {two:.1f} s")
    print(f"two jobs are {one / two:.2f} times as fast, with a start-up of {fixed_s:.1f} s")


if __name__ == "__main__":
    app()
