"""One device's memory over a day, and how long holterd takes to start.

python -m benchmarks.footprint
"""

import gc
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

from holterd import Monitor, synthesize, warm_up

FIRST_BEAT = """
import sys, numpy
from holterd import Monitor
assert Monitor(250, ("II", "V1")).push(numpy.load(sys.argv[1]))[0]["type"] == "beat"
"""


def memory(fs: float, hours: int) -> dict[int, int]:
    """Bytes that a Monitor holds after each hour."""
    signal, held = synthesize(600, fs=fs, seed=1).samples, {}
    Monitor(fs, ("II", "V1")).push(signal)  # loads what all devices share
    tracemalloc.start()
    monitor = Monitor(fs, ("II", "V1"))
    for hour in range(1, hours + 1):
        for _ in range(6):
            monitor.push(signal)
        gc.collect()
        held[hour] = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    return held


def best_wall_s(*arguments: str) -> float:
    def once() -> float:
        began = time.perf_counter()
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
        return time.perf_counter() - began

    return min(once() for _ in range(5))


def main() -> None:
    warm_up()
    day = memory(250, 24)
    print(
        f"a device at 250 Hz: {day[1] / 1e6:.2f} MB after 1 h, {day[24] / day[1]:.3f} times that after 24 h"
    )
    for fs in (500, 720, 2000):
        print(f"a device at {fs} Hz: {memory(fs, 1)[1] / 1e6:.2f} MB")
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder) / "ecg.npy", synthesize(10).samples)
        print(f"first beat from a warm start: {best_wall_s('-c', FIRST_BEAT, f'{folder}/ecg.npy'):.2f} s")
    print(f"holterd --help: {best_wall_s('-m', 'holterd', '--help'):.2f} s")
    print(f"python -c 'import numba', for scale: {best_wall_s('-c', 'import numba'):.2f} s")


if __name__ == "__main__":
    main()
