"""Whole recordings through `Monitor`, and their events into files."""

import multiprocessing
import signal
import sys
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, ProcessPoolExecutor, wait
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np

from detectors.errors import HolterdError, InputError
from detectors.monitor import Monitor
from detectors.rhythm.settings import AlertSettings
from detectors.runtime.weights import Networks, Weights, read_weights
from detectors.tables import Event
from holterd.files.annotations import write_annotations
from holterd.files.writing import whole_file
from holterd.startup import compile_engine
from holterd.summary.figures import Figures, figures
from holterd.summary.gathering import from_events
from holterd.summary.subject import Subject
from holterd.summary.summary import Summary
from simulators.readers import Recording, device_id, open_recording, recording_name, unique_names

if TYPE_CHECKING:
    from stream.settings import Settings

OnProgress = Callable[[float], None]  # told the share of the work that is done
PROGRESS_INTERVAL_S = 0.2


@dataclass
class Options:
    reading: dict[str, Any] = field(default_factory=dict)  # for `open_recording`
    alerts_for: Callable[[str], AlertSettings] | None = None  # given a device id
    models: Sequence[Weights] = ()
    networks: Path | None = None  # a folder, which is quicker to hand to a worker than its models are


_read_networks = cache(Networks)  # once a process


@cache
def compile_once() -> None:
    """Called when the engine is first needed: after bad input is refused, and before progress is shown."""
    compile_engine()


def read_options(
    settings: "Settings | None", models: Sequence[Path] | None, networks: Path | None = None, **reading: Any
) -> Options:
    """The flags laid over `serve`'s settings file, of which the alert settings and the models apply here."""
    options, paths = Options(reading, networks=networks), list(models or ())
    if settings:
        options.alerts_for, paths = settings.alerts_for, [*map(Path, settings.models), *paths]
        if settings.networks and not networks:
            options.networks = Path(settings.networks)
    options.models = [read_weights(path) for path in paths]
    if options.models or options.networks:  # a wrong model is refused once, rather than for each recording
        loaded = _read_networks(options.networks)
        compile_once()  # trying a model runs its kernels
        Monitor(250, models=options.models, networks=loaded)
    return options


@dataclass
class Outcome:
    source: str
    events_path: Path
    error: str | None = None
    warnings: list[str] = field(default_factory=list)
    figures: Figures | None = None
    alerts: Counter[str] = field(default_factory=Counter)


def monitor_for(recording: Recording, options: Options | None = None) -> Monitor:
    device = device_id(recording.name)
    options = options or Options()
    try:
        return Monitor(
            recording.fs,
            (recording.with_all_leads or recording).leads,
            recording.unit,
            gain=recording.gain,
            device=device,
            start=recording.start,
            alerts=options.alerts_for(device) if options.alerts_for else None,
            models=options.models,
            networks=_read_networks(options.networks),
        )
    except InputError as error:
        raise InputError(f"{recording.source}: {error}") from error


def run(recording: Recording, monitor: Monitor, progress: OnProgress | None = None) -> Iterator[list[Event]]:
    """The events of a whole recording, a block's worth at a time."""
    for piece in (recording.with_all_leads or recording).pieces():
        yield monitor.push(piece) if isinstance(piece, np.ndarray) else monitor.skip(piece)
        if progress and recording.rough_length:
            progress(min(monitor.position / recording.rough_length, 1))
    yield monitor.finish()


def from_recording(
    recording: Recording,
    options: Options | None = None,
    progress: OnProgress | None = None,
    on_events: Callable[[list[Event]], object] | None = None,
) -> Subject:
    monitor = monitor_for(recording, options)

    def batches() -> Iterator[list[Event]]:
        for events in run(recording, monitor, progress):
            if on_events:
                on_events(events)
            yield events

    return from_events(recording, batches(), lambda: monitor.position)


def analyze(
    sources: Sequence[str], out: Path, options: Options, jobs: int = 1, progress: OnProgress | None = None
) -> Iterator[Outcome]:
    """Write `<name>.jsonl` and `<name>.hd` for each source, and yield each outcome when it is known."""
    out.mkdir(parents=True, exist_ok=True)
    names = unique_names([recording_name(source) for source in sources])
    tasks = [(source, out / f"{name}.jsonl", options) for source, name in zip(sources, names, strict=True)]
    report = progress or (lambda share: None)
    if min(jobs, len(tasks)) > 1 and "-" not in sources:
        if any(_may_open(source, options) for source in sources):
            compile_once()  # here, and not in every worker
        yield from _in_parallel(tasks, min(jobs, len(tasks)), report)
        return
    for done, task in enumerate(tasks):
        yield analyze_one(*task, lambda share, done=done: report((done + share) / len(tasks)))  # type: ignore[misc]


def _may_open(source: str, options: Options) -> bool:
    if Path(source).is_fifo() or Path(source).is_char_device():  # it can be opened only once
        return True
    try:
        open_recording(source, **options.reading)
    except HolterdError:
        return False
    return True


def analyze_one(source: str, events_path: Path, options: Options, progress: OnProgress) -> Outcome:
    outcome = Outcome(source, events_path)
    encode = msgspec.json.Encoder().encode_lines
    try:
        recording = open_recording(source, **options.reading)
        compile_once()
        with whole_file(events_path) as lines, whole_file(events_path.with_suffix(".hd")) as beats:
            subject = from_recording(recording, options, progress, lambda some: lines.write(encode(some)))
            summary = Summary(subject)
            write_annotations(beats, summary)
        outcome.warnings, outcome.figures = recording.warnings, figures(summary)
        outcome.alerts.update(episode.kind for episode in subject.published)
    except HolterdError as error:
        outcome.error = str(error)
    except OSError as error:
        outcome.error = f"{source}: cannot write {events_path}: {error.strerror or error}"
    return outcome


_shares: Any = None  # in a worker: how far each task has come, and last a flag that stops them all


def _start_worker(shares: Any) -> None:
    global _shares
    _shares = shares
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _work(number: int, task: tuple[str, Path, Options]) -> Outcome:
    def progress(share: float) -> None:
        if _shares[-1]:
            raise HolterdError("interrupted")
        _shares[number] = share

    outcome = analyze_one(*task, progress)
    _shares[number] = 1
    return outcome


def _in_parallel(
    tasks: list[tuple[str, Path, Options]], jobs: int, progress: OnProgress
) -> Iterator[Outcome]:
    context = multiprocessing.get_context(
        "fork" if sys.platform == "linux" else None
    )  # fork skips the imports
    shares = context.RawArray("d", len(tasks) + 1)
    pool = ProcessPoolExecutor(jobs, context, _start_worker, (shares,))
    try:
        pending = {pool.submit(_work, number, task): task for number, task in enumerate(tasks)}
        while pending:
            finished, _ = wait(pending, PROGRESS_INTERVAL_S, FIRST_COMPLETED)
            progress(sum(shares) / len(tasks))
            for future in finished:
                source, path, _ = pending.pop(future)
                try:
                    yield future.result()
                except BrokenExecutor:
                    yield Outcome(source, path, f"{source}: not done, because a worker process was killed")
    finally:
        shares[-1] = 1
        pool.shutdown(cancel_futures=True)
