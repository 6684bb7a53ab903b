"""Gets the kernels ready before they are needed: from the cache, or compiled on every core."""

import os
import queue
import signal
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack

import numpy as np

from detectors.beats.features import Describer
from detectors.beats.labels import Labeller
from detectors.beats.path import BeatPath
from detectors.beats.templates import VIEW
from detectors.conditions import Screen
from detectors.monitor import Monitor
from detectors.rhythm import AlertSettings, Rhythm
from detectors.runtime.cache import Shelf, writable_folder
from detectors.runtime.compiler import machine
from detectors.runtime.records import INTERPRETED
from detectors.runtime.weights import Networks
from detectors.scores import AverageBeat, Scorer, average, average_beat
from detectors.tables import BEAT, RATE, SECOND
from detectors.window import Window

FS, LEADS, RR_S = 500, ("II", "V1"), 0.8
R_PEAK_S = 0.36
WAVES = ((0.15, 0.2, 0.025), (1.0, R_PEAK_S, 0.011), (-0.2, 0.385, 0.01), (0.3, 0.6, 0.045))  # mV, at, width
POLL_S = 0.1


def _heart(seconds: int) -> np.ndarray:
    time_s = np.arange(seconds * FS) / FS % RR_S
    lead = sum(height * np.exp(-0.5 * ((time_s - at) / width) ** 2) for height, at, width in WAVES)
    noise = np.random.default_rng(0).normal(0, 0.005, (len(time_s), 2))
    return (np.outer(lead, (1, -0.6)) + noise).astype(np.float32)


def _window() -> Window:
    beats = np.zeros(12, BEAT)
    beats["position"], beats["rr_s"], beats["amplitude"] = (R_PEAK_S + RR_S * np.arange(12)) * RATE, RR_S, 1
    ecg, seconds = np.zeros((2, 11 * RATE), np.float32)[:, :-RATE], np.zeros(0, SECOND)
    return Window(0, LEADS, True, FS, ecg, _heart(10), float(FS), 0.0, beats, seconds, None, frozenset())


def _average() -> AverageBeat:
    first = round((R_PEAK_S + RR_S) * FS) - average.R_INDEX
    waveform = _heart(2)[first : first + average.LENGTH].T.copy()
    return AverageBeat(
        waveform, 0 * waveform, (9, 9), (0.001, 0.001), (0, average.LENGTH), RR_S, "normal", FS
    )


def _rhythm() -> None:
    rhythm = Rhythm(AlertSettings(), Networks(), leads=2, calibrated=True)
    rhythm.push(
        np.zeros((2, RATE), np.float32),
        np.zeros((2, RATE), np.uint8),
        0,
        0,
        np.zeros(0, BEAT),
        np.zeros(0, SECOND),
    )
    rhythm.summarize(0)
    rhythm.finish(0)


def _peaks() -> None:
    path = BeatPath(FS, 2, True)
    list(path.push(np.zeros((61 * FS, 2), np.float32)))
    list(path.finish())


def _templates() -> None:
    path = BeatPath(FS, 2, True)
    path.templates.push(path.signal, path.raw, np.zeros(0, BEAT))


def _labels() -> None:
    beats = np.zeros(0, BEAT)
    Labeller(Networks()).push(beats, Describer().push(beats, np.zeros(0, VIEW)))


# Parts of the engine that need nothing from each other, each with about its share of the compile time.
PARTS: tuple[tuple[Callable[[], object], float], ...] = (
    (_rhythm, 0.28),
    (_peaks, 0.17),
    (lambda: Screen().screen(_window(), _average()), 0.16),
    (lambda: average_beat(_window()), 0.13),
    (_labels, 0.1),
    (lambda: Scorer().rate(_window(), _average()), 0.07),
    (_templates, 0.06),
)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def compile_asked_parts() -> None:
    """A helper process: for each number of a part that it reads, it compiles that part and answers."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # its parent ends it
    for line in sys.stdin:
        PARTS[int(line)][0]()
        print(flush=True)


def _compile_on_every_core(progress: Callable[[float], None]) -> None:
    """Fill the cache. What a helper that fails leaves undone, this process compiles when it gets there."""
    waiting, done = queue.SimpleQueue[int](), []
    for number in range(len(PARTS)):
        waiting.put(number)

    def keep_busy(helper: subprocess.Popen[bytes]) -> None:
        assert helper.stdin and helper.stdout
        while True:  # until the queue is empty, which raises
            number = waiting.get_nowait()
            helper.stdin.write(b"%d\n" % number)
            if not helper.stdout.readline():
                return
            done.append(PARTS[number][1])

    code = f"import sys; sys.path[:] = sys.argv[1:]; import {__name__} as own; own.compile_asked_parts()"
    command, count = [sys.executable, "-c", code, *sys.path], min(_cores(), len(PARTS))
    with ExitStack() as stack:
        threads, working = stack.enter_context(ThreadPoolExecutor(count)), set()
        for _ in range(count):
            helper = subprocess.Popen(command, 0, None, subprocess.PIPE, subprocess.PIPE, subprocess.DEVNULL)
            stack.enter_context(helper)
            stack.callback(helper.kill)
            working.add(threads.submit(keep_busy, helper))
        while working := wait(working, POLL_S).not_done:
            progress(sum(done))


def _run_engine() -> None:
    monitor = Monitor(FS, LEADS)
    monitor.push(_heart(62))
    monitor.status()
    monitor.finish()


def is_compiled() -> bool:
    """Whether the cache has every kernel. A note there says so, and goes stale with any of them."""
    return INTERPRETED or Shelf(_run_engine).read(machine()) is not None


def warm_up(progress: Callable[[float], None] | None = None) -> None:
    """Compile or load every kernel, so that no device's first packet waits for it.

    `progress` is called with the share done while kernels compile.
    """
    if INTERPRETED:
        return
    compiled, progress = is_compiled(), progress or (lambda share: None)
    if (
        not compiled
        and _cores() > 1
        and sys.executable
        and not getattr(sys, "frozen", False)
        and writable_folder()
    ):
        _compile_on_every_core(progress)
    elif not compiled:
        for done, (part, _) in enumerate(PARTS):
            progress(sum(share for _, share in PARTS[:done]))
            part()
    _run_engine()
    if not compiled:
        Shelf(_run_engine).write(machine(), b"compiled")
