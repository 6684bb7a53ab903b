"""An `Analysis` from a file, from an array, or from a store."""

import warnings
from collections.abc import Iterator, Sequence
from datetime import datetime
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from detectors.errors import InputError
from detectors.rhythm.settings import AlertSettings
from holterd.files.analysis import compile_once, from_recording, read_options
from holterd.files.reviewed import Additions
from holterd.results.analysis import Analysis
from holterd.summary.gathering import from_store
from holterd.summary.summary import Summary
from simulators.readers import Recording, open_recording
from simulators.readers.recording import BLOCK
from stream.store import Store

AnyPath = str | PathLike[str]
MOST_LEADS = 16


def analyze(
    source: AnyPath | Recording | ArrayLike,
    fs: float | None = None,
    *,
    leads: Sequence[str] | None = None,
    unit: str | None = None,
    gain: float | None = None,
    start: datetime | None = None,
    alerts: AlertSettings | None = None,
    models: Sequence[AnyPath] = (),
    networks: AnyPath | None = None,
    annotations: AnyPath | None = None,
    diary: AnyPath | None = None,
) -> Analysis:
    """Analyze a whole recording, as `holterd analyze` does.

    Args:
        source: A file, or samples: an array or DataFrame with a column a lead, and NaN for a missing one.
        fs: Samples a second. An array needs it.
        leads: Of a file, the ones to read. Of an array, their names; by default a DataFrame's own.
        unit: `mV`, `uV`, `V` or `counts`. An array is in mV unless this says otherwise.
        gain: Counts per mV.
        start: The time of the first sample.
        alerts: Alert thresholds.
        models: Files of score models that replace the shipped ones.
        networks: A folder from `holterd train --out`.
        annotations: Corrected beats from another program, as for `holterd report --annotations`.
        diary: The patient's symptoms, as for `holterd report --diary`.
    """
    if isinstance(source, str | PathLike):
        recording = open_recording(str(source), leads=leads and list(leads), fs=fs, unit=unit, gain=gain)
    else:
        recording = source if isinstance(source, Recording) else _of_array(source, fs, leads, unit, gain)
    if recording.live:
        raise InputError(
            f"{recording.source}: a result reads its recording again to draw it, so save it first"
        )
    recording.start = start or recording.start
    additions = Additions(_path(annotations), _path(diary), recording.fs)
    options = read_options(None, [*map(Path, models)], _path(networks))
    options.alerts_for = (lambda device: alerts) if alerts else None
    compile_once()
    subject = additions.added_to(from_recording(recording, options))
    for remark in subject.sheet.remarks:
        warnings.warn(f"{subject.name}: {remark}", stacklevel=2)
    return Analysis(Summary(subject))


def load(
    store: Store, device: str | None = None, recording: int | None = None, *, patient: str | None = None
) -> Analysis:
    """A stored recording as it has been reviewed, by default the latest. Drawing it needs the store open."""
    return Analysis(Summary(from_store(store, store.last_with_signal(device, recording, patient))))


def _path(name: AnyPath | None) -> Path | None:
    return None if name is None else Path(name)


def _of_array(
    source: ArrayLike, fs: float | None, leads: Sequence[str] | None, unit: str | None, gain: float | None
) -> Recording:
    if fs is None:
        raise InputError("an array needs its sample rate: give fs")
    try:
        samples = np.array(source, np.float32)
    except (TypeError, ValueError) as error:
        raise InputError(f"the samples are not all numbers: {error}") from error
    if samples.ndim not in (1, 2) or not samples.size:
        raise InputError(f"samples are shaped (n,) or (n, leads), not {samples.shape}")
    samples = samples.reshape(len(samples), -1)
    samples = samples.T if samples.shape[1] > MOST_LEADS >= len(samples) else samples
    names = [leads] if isinstance(leads, str) else leads or [*getattr(source, "columns", ())]
    if not all(isinstance(name, str) for name in names) or not names:
        names = [f"ECG{number}" for number in range(1, samples.shape[1] + 1)]
    if len(names) != samples.shape[1]:
        raise InputError(f"{len(names)} leads are named, and the samples have {samples.shape[1]}")

    def pieces() -> Iterator[np.ndarray]:
        return (samples[first : first + BLOCK] for first in range(0, len(samples), BLOCK))

    unit = unit or ("counts" if gain else "mV")
    return Recording(
        "array",
        fs,
        tuple(names),
        unit,
        pieces,
        gain=gain,
        length=len(samples),
        source="the array",
        format="array",
    )
