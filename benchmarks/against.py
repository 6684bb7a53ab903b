"""This checkout beside another, in one run: the cold compile, the Monitor's speed, and whether events differ.

git worktree add ../before COMMIT
python -m benchmarks.against ../before [--cached] [--sets mitdb svdb vfdb]
"""

import argparse
import os
import pickle
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

from holterd.research.datasets import read_signal, record_names

TIMED_RECORDS, ROUNDS = 8, 15

# Runs in either checkout, so it uses public names only.
WORKER = """
import gc, os, pickle, sys, time
from holterd import Monitor, warm_up
warm_up()
answer = None
if hasattr(os, "sched_setaffinity"):  # so that both have the same core and caches
    os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
gc.freeze()  # or else the compiler's leftovers would slow the collector
while True:
    pickle.dump(answer, sys.stdout.buffer)
    sys.stdout.flush()
    samples, fs, leads, packet_s, wants_events = pickle.load(sys.stdin.buffer)
    step, began = round(packet_s * fs) or len(samples), time.process_time()
    monitor, events = Monitor(fs, leads), []
    for first in range(0, len(samples), step):
        events += monitor.push(samples[first : first + step])
    events += monitor.finish()
    answer = events if wants_events else time.process_time() - began
    del events
"""


class Checkout:
    def __init__(self, stack: ExitStack, folder: Path, cached: bool) -> None:
        cold = {} if cached else {"NUMBA_CACHE_DIR": stack.enter_context(tempfile.TemporaryDirectory())}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        began = time.monotonic()
        self._worker = subprocess.Popen(
            [sys.executable, "-c", WORKER], cwd=folder, env=os.environ | cold, **pipes
        )
        stack.callback(self._worker.kill)
        pickle.load(self._worker.stdout)
        self.start_s = time.monotonic() - began

    def run(self, signal: tuple, packet_s: float = 0, wants_events: bool = False):
        pickle.dump((*signal, packet_s, wants_events), self._worker.stdin)
        self._worker.stdin.flush()
        return pickle.load(self._worker.stdout)


def best_times(checkouts: list[Checkout], signals: list[tuple], packet_s: float) -> list[float]:
    """The checkouts take turns on each record, so that a busy spell of the machine slows them alike."""
    totals = [0.0] * len(checkouts)
    for signal in signals:
        rounds = [[each.run(signal, packet_s) for each in checkouts] for _ in range(ROUNDS)]
        totals = [total + min(times) for total, *times in zip(totals, *rounds, strict=True)]
    return totals


def essentials(events: list[dict]) -> dict[str, set[tuple]]:
    return {
        "beats": {(e["sample"],) for e in events if e["type"] == "beat"},
        "labels": {(e["sample"], e["label"]) for e in events if e["type"] == "beat"},
        "alert events": {(e["sample"], e["decided"], e["kind"], e["state"]) for e in events if "kind" in e},
    }


def show(name: str, theirs: float, ours: float) -> None:
    print(f"{name:28}{theirs:10.3f}{ours:10.3f}{ours / theirs:8.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("other", type=Path)
    parser.add_argument("--cached", action="store_true", help="use the kernels that are compiled already")
    parser.add_argument("--sets", nargs="*", default=["mitdb", "svdb", "vfdb"], help="to compare events on")
    options = parser.parse_args()
    with ExitStack() as stack:
        both = [
            Checkout(stack, folder, options.cached) for folder in (options.other, Path(__file__).parents[1])
        ]
        print(f"{'seconds':28}{'other':>10}{'this':>10}{'ratio':>8}")
        show("start" if options.cached else "cold compile", *(each.start_s for each in both))
        names = record_names("mitdb")
        timed = [tuple(read_signal("mitdb", name)) for name in names[:: len(names) // TIMED_RECORDS]]
        show("CPU, whole records", *best_times(both, timed, 0))
        show("CPU, packets of 1 s", *best_times(both, timed[:2], 1))
        totals, changed = Counter(), Counter()
        for database in options.sets:
            for name in record_names(database):
                signal = tuple(read_signal(database, name))
                theirs, ours = (essentials(each.run(signal, wants_events=True)) for each in both)
                for part in theirs:
                    totals[part] += len(theirs[part])
                    changed[part] += max(len(theirs[part] - ours[part]), len(ours[part] - theirs[part]))
        for part, total in totals.items():
            print(f"{part}: {changed[part]:,} of {total:,} differ")


if __name__ == "__main__":
    main()
