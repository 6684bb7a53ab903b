"""Other programs' work on a recording: corrected beats, and a patient's diary."""

import csv
import dataclasses
import io
import math
from collections.abc import Iterator
from copy import deepcopy
from datetime import datetime, time, timedelta
from pathlib import Path

import numpy as np

from detectors.errors import InputError
from detectors.reviewed.beats import Mark
from holterd.summary.subject import Subject
from simulators.readers.text.decoding import encoding_of

MATCH_S = 0.15
SYMBOLS = {"N": "NLRBn", "S": "AaJSje", "V": "VEr", "Q": "FQ?/f"}  # WFDB's, by label
LABEL_OF = {symbol: label for label, symbols in SYMBOLS.items() for symbol in symbols}
OTHER_SYMBOLS = set("+~|\"x![]()ptu`'^sT*D=@")  # that are no beats
TABLES = (".csv", ".tsv", ".txt")
LARGEST_BYTES = 2**28


class Additions:
    """The files are read at once, so that a wrong one is refused before a long analysis."""

    def __init__(self, annotations: Path | None, diary: Path | None, fs: float) -> None:
        self._beats = annotations and (annotations, _read_beats(annotations, fs))
        self._diary = diary and (diary, _read_diary(diary))

    def added_to(self, subject: Subject) -> Subject:
        """A copy. Another program's beats take the place of any stored corrections of beats."""
        if not (self._beats or self._diary):
            return subject
        subject = dataclasses.replace(subject, review=deepcopy(subject.review), sheet=deepcopy(subject.sheet))
        subject.review_version += "+"
        if self._beats:
            _take_beats(subject, *self._beats)
        if self._diary:
            _take_diary(subject, *self._diary)
        return subject


def _rows(path: Path) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not empty, with their line numbers."""
    if path.stat().st_size > LARGEST_BYTES:
        raise InputError(f"{path} is over {LARGEST_BYTES // 2**20} MB")
    data = path.read_bytes()
    text = data.decode(encoding_of(data), "replace").lstrip("\ufeff")
    head = text.lstrip().partition("\n")[0]
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=max(",;\t", key=head.count))
    try:
        for row in reader:
            if any(cells := [cell.strip() for cell in row]):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}") from error


def _columns(path: Path, wanted: dict[str, tuple[str, ...]]) -> Iterator[tuple[int, dict[str, str]]]:
    """Under the first row that has one of each role's names. A cell's key is the name that it has there."""
    places: dict[str, int] = {}
    for line, cells in _rows(path):
        if places:
            yield line, {name: cells[place] if place < len(cells) else "" for name, place in places.items()}
            continue
        names = [cell.lower() for cell in cells]
        found = [next((name for name in own if name in names), None) for own in wanted.values()]
        places = {name: names.index(name) for name in found if name} if all(found) else {}
    if not places:
        needed = " and ".join(f"one of {', '.join(names)}" for names in wanted.values())
        raise InputError(f"{path} needs a header with {needed}")


def _number(text: str) -> float:
    value = float(text.replace(",", "."))
    if not math.isfinite(value) or abs(value) > 1e15:
        raise ValueError(text)
    return value


def _read_beats(path: Path, fs: float) -> tuple[np.ndarray, np.ndarray]:
    """Samples and WFDB symbols of the beats in a WFDB annotation file or a table, in order."""
    try:
        pairs = _table_beats(path, fs) if path.suffix.lower() in TABLES else _wfdb_beats(path, fs)
        beats = sorted({sample: symbol for sample, symbol in pairs if symbol in LABEL_OF}.items())
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    if not beats:
        raise InputError(f"{path} holds no beats")
    return np.array([sample for sample, _ in beats], np.int64), np.array([symbol for _, symbol in beats])


def _wfdb_beats(path: Path, fs: float) -> Iterator[tuple[int, str]]:
    import wfdb

    path.stat()
    try:
        annotation = wfdb.rdann(str(path.resolve().with_suffix("")), path.suffix[1:])
    except (ValueError, IndexError, KeyError, OverflowError, TypeError) as error:
        raise InputError(f"{path} is neither a WFDB annotation file nor a .csv table") from error
    scale = fs / (annotation.fs or fs)
    return zip(np.rint(annotation.sample * scale).astype(int).tolist(), annotation.symbol, strict=True)


def _table_beats(path: Path, fs: float) -> Iterator[tuple[int, str]]:
    for line, row in _columns(path, {"place": ("sample", "time_s"), "label": ("label", "symbol")}):
        (name, place), (_, symbol) = row.items()
        if symbol not in LABEL_OF and symbol not in OTHER_SYMBOLS:
            raise InputError(f"{path}, line {line}: {symbol[:20]!r} is not N, S, V, Q or a WFDB symbol")
        try:
            value = _number(place)
            yield int(place) if name == "sample" else round(value * fs), symbol
        except ValueError:
            kind = "a whole number" if name == "sample" else "a number of seconds"
            raise InputError(f"{path}, line {line}: {place[:20]!r} is not {kind}") from None


def _take_beats(subject: Subject, path: Path, beats: tuple[np.ndarray, np.ndarray]) -> None:
    """Make the review whatever turns the engine's beats into these. A beat that both have keeps its place."""
    (samples, symbols), found, review = beats, subject.found, subject.review
    if samples[0] < 0 or samples[-1] > subject.end + subject.fs:
        length_s, last_s = subject.end / subject.fs, samples[-1] / subject.fs
        raise InputError(
            f"{path} has beats up to {last_s:,.0f} s, and the recording is {length_s:,.0f} s long"
        )
    labels = np.array([LABEL_OF[symbol] for symbol in symbols.tolist()])
    own = np.ascontiguousarray(found["sample"])
    partners = _nearest(own, samples) if len(own) else np.zeros(len(samples), int)
    paired = np.zeros(len(samples), bool)
    if len(own):
        mutual = _nearest(samples, own)[partners] == np.arange(len(samples))
        paired = mutual & (np.abs(own[partners] - samples) <= MATCH_S * subject.fs)
    kept = partners[paired]
    changed = found["label"][kept] != labels[paired]
    review.beats = dict(zip(own[kept][changed].tolist(), labels[paired][changed].tolist(), strict=True))
    review.templates = {}
    review.deleted = set(np.delete(own, kept).tolist())
    review.added = dict(zip(samples[~paired].tolist(), labels[~paired].tolist(), strict=True))
    subject.found = found.copy()
    subject.found["paced"][kept] = np.isin(symbols[paired], ["/", "f"]) | (
        (symbols[paired] == "Q") & found["paced"][kept]
    )
    subject.beats_from = path.name
    if paired.sum() < max(len(own), len(samples)) / 2:
        share = f"{paired.sum():,} of its {len(samples):,} beats lie at one of the {len(own):,} found here"
        subject.sheet.remarks.append(f"the file {path.name} may be of another recording: only {share}")


def _nearest(among: np.ndarray, samples: np.ndarray) -> np.ndarray:
    return np.searchsorted((among[:-1] + among[1:]) / 2, samples)


def _read_diary(path: Path) -> list[tuple[int, str, str, bool]]:
    """Each entry's line, time as it is written, text, and whether that time is in seconds."""
    try:
        rows = _columns(path, {"time": ("time_s", "time"), "text": ("text", "symptom", "entry", "note")})
        return [(line, *row.values(), "time_s" in row) for line, row in rows]  # type: ignore[misc]
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error


def _take_diary(subject: Subject, path: Path, entries: list[tuple[int, str, str, bool]]) -> None:
    for line, when, text, in_seconds in entries:
        try:
            seconds = _number(when) if in_seconds else _seconds(subject, when)
        except ValueError as error:
            advice = (
                str(error) if isinstance(error, InputError) else "write 14:05, 2026-03-01 14:05 or time_s"
            )
            raise InputError(f"{path}, line {line}: cannot place {when[:40]!r}: {advice}") from None
        subject.review.symptoms.append(Mark(round(seconds * subject.fs), text or "Diary entry"))


def _seconds(subject: Subject, when: str) -> float:
    """From sample 0. A bare time is its first occurrence or, in a recording without a clock, elapsed."""
    if when.count(":") and when[:2].rstrip(":").isdigit() and len(when.partition(":")[0]) <= 2:
        clock = time.fromisoformat(when.zfill(len(when) + (when[1] == ":")))
        since_midnight = timedelta(hours=clock.hour, minutes=clock.minute, seconds=clock.second)
        begun = subject.moment(subject.first)
        if begun is None:
            return subject.first / subject.fs + since_midnight.total_seconds()
        if subject.end - subject.first > 86400 * subject.fs:
            raise InputError("the recording is over a day long, so give the date too")
        ahead_s = (
            since_midnight - (begun - begun.replace(hour=0, minute=0, second=0, microsecond=0))
        ).total_seconds()
        return subject.first / subject.fs + max((ahead_s + 60) % 86400 - 60, 0)
    moment = datetime.fromisoformat(when)
    if subject.start is None:
        raise InputError("the recording has no start time, so give time_s")
    start = subject.start if moment.tzinfo else subject.start.replace(tzinfo=None)
    return (moment.replace(tzinfo=moment.tzinfo if start.tzinfo else None) - start).total_seconds()
