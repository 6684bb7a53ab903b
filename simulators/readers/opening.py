"""From a path or a record's name to a Recording."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from detectors.errors import HolterdError, InputError
from simulators.readers.channels import alternative_to, lead_names, listed, select_channels
from simulators.readers.files import (
    check_packing,
    file_chunks,
    first_bytes,
    is_gzip,
    rough_size,
    stream_chunks,
)
from simulators.readers.formats import HEAD_BYTES, reader_for, self_described_reader
from simulators.readers.names import STDIN, header_of, recording_name
from simulators.readers.physionet import look_up
from simulators.readers.plausibility import fill_previews, impossible_preview_mv, size_text, watched
from simulators.readers.recording import BLOCK, Channel, Contents, Piece, Recording, warn
from simulators.readers.text.reader import read_text
from simulators.readers.units import MILLIVOLTS, unit_by_size, voltage_unit
from simulators.readers.wfdb_record import read_wfdb


def open_recording(
    source: str | Path,
    *,
    leads: str | Sequence[str] | None = None,
    fs: float | None = None,
    unit: str | None = None,
    gain: float | None = None,
) -> Recording:
    """Open a file of any known format, a record such as `mitdb/100`, or `-` for standard input.

    `leads` are one or two names or numbers, as a sequence or with a comma between. `fs`, `unit` and `gain`
    (counts per mV) supply what the file does not say, and overrule what it does. An error, from here or
    from reading the blocks, is one line that begins with the source.
    """
    label = "standard input" if str(source) == STDIN else str(source)
    wanted = [lead.strip() for lead in (leads.split(",") if isinstance(leads, str) else leads or ())]
    with _naming(label):
        _check_options(fs, unit, gain)
        contents = _read(str(source), fs)
        indices, names, grounds = _choose(contents, wanted)
        chosen = [contents.channels[i] for i in indices[:2]]
        rate = fs or chosen[0].fs
        if rate is None:
            raise InputError(
                "the sampling rate is not stated, and there is no time column: give it with --fs"
            )
        if fs and chosen[0].fs and not math.isclose(fs, chosen[0].fs, rel_tol=0.01):
            warn(contents.warnings, f"--fs {fs:g} overrules the file's {chosen[0].fs:g} Hz")
        origins = {"fs": "the header", "unit": "the header", "start": "the header", "leads": grounds}
        origins |= contents.origins | ({"fs": "--fs"} if fs else {})
        fill_previews(contents, indices[:2])
        chosen = [replace(channel, name=name, fs=rate) for channel, name in zip(chosen, names, strict=False)]
        common, scales, origins["unit"] = _unit(chosen, unit, gain, origins["unit"], contents.warnings)
        _note_other_parts(contents, indices[0], asked=bool(wanted))

    def alternative() -> str | None:
        if not contents.live:
            fill_previews(contents, range(len(contents.channels)))
        return alternative_to(contents.channels, indices[:2])

    def pieces(count: int) -> Iterator[Piece]:
        factors = (scales + scales[-1:] * count)[:count]  # further leads have the second one's unit
        with _naming(label):
            for piece in contents.read(indices[:count]):
                if not isinstance(piece, np.ndarray):
                    yield int(piece)
                    continue
                for done in range(0, len(piece), BLOCK):
                    yield _as_float32(piece[done : done + BLOCK], factors)

    recording: Recording = Recording(
        name=recording_name(source),
        fs=float(rate),
        leads=names[:2],
        unit=common,
        pieces=lambda: watched(pieces(len(chosen)), recording, alternative),
        gain=gain,
        start=chosen[0].start or contents.start,
        length=chosen[0].length,
        rough_length=chosen[0].length or contents.rough_length,
        live=contents.live,
        source=label,
        format=contents.format,
        channels=tuple(lead_names(contents.channels)),
        origins=origins,
        warnings=contents.warnings,
        annotations=contents.annotations,
        wearer=contents.wearer,
    )
    if len(names) > 2:
        recording.with_all_leads = replace(
            recording, leads=names, pieces=lambda: watched(pieces(len(names)), recording, alternative)
        )
    return recording


@contextmanager
def _naming(label: str) -> Iterator[None]:
    try:
        yield
    except HolterdError as error:
        raise type(error)(f"{label}: {error}") from error
    except OSError as error:
        raise InputError(f"{label}: {error.strerror or error}") from error


def _check_options(fs: float | None, unit: str | None, gain: float | None) -> None:
    for flag, value in (("--fs", fs), ("--gain", gain)):
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"{flag} must be a positive number, not {value:g}")
    if unit is not None and not voltage_unit(unit):
        raise InputError(f"--unit must be mV, uV, V or counts, not {unit!r}")
    if gain and unit and voltage_unit(unit) != "counts":
        raise InputError(f"--gain is in counts per mV, so it does not go with --unit {unit}")


def _read(source: str, fs: float | None) -> Contents:
    if source == STDIN:
        return read_text(partial(_text_only, 0), fs, size=None)
    path = Path(source)
    if not path.exists() and not header_of(path):
        path = look_up(source)
    if path.is_fifo() or path.is_char_device():
        return read_text(partial(_text_only, path), fs, size=None)
    header = header_of(path)
    if path.is_dir() and not header:
        raise InputError("this folder holds no recording, or a single file is needed")
    head = first_bytes(path, HEAD_BYTES) if path.is_file() else b""
    if read := self_described_reader(head):
        return read(path, fs)
    if header:
        return read_wfdb(header)
    if not head:
        raise InputError("the gzip stream is empty or damaged" if is_gzip(path) else "the file is empty")
    check_packing(path)
    if read := reader_for(head):
        return read(path, fs)
    if path.suffix.lower() in (".dat", ".mat") and (b"\n" not in head[:256] or head[4:20].count(0) > 9):
        other = ". MATLAB 4 is not read by itself: save it with -v7" * (path.suffix.lower() == ".mat")
        raise InputError(
            f"this looks like a WFDB signal file, and its header {path.stem}.hea is missing{other}"
        )
    return read_text(partial(file_chunks, path), fs, size=partial(rough_size, path))


def _text_only(source: Path | int, warnings: list[str]) -> Iterator[bytes]:
    chunks = stream_chunks(source, warnings)
    first = next(chunks, b"")
    if len(first) >= 64 and reader_for(first[:HEAD_BYTES]):  # fewer bytes could be anything
        raise InputError("only a table of text can be read from a stream: give this as a file")
    yield first
    yield from chunks


def _note_other_parts(contents: Contents, index: int, *, asked: bool) -> None:
    count = len({channel.part for channel in contents.channels})
    if count > 1 and not asked:
        warn(
            contents.warnings,
            f"the file holds {count} recordings, and only that of {lead_names(contents.channels)[index]} is "
            "read. Choose another with --leads",
        )


def _choose(contents: Contents, wanted: list[str]) -> tuple[list[int], tuple[str, ...], str]:
    channels = contents.channels
    names = lead_names(channels)
    known = any(lead.isdecimal() or lead in names for lead in wanted)
    if len(wanted) == len(channels) <= 2 and not known and not any(channel.name for channel in channels):
        return list(range(len(wanted))), tuple(wanted), "--leads"  # which names the unnamed
    indices, grounds = select_channels(channels, wanted, partial(fill_previews, contents))
    return indices, tuple(names[i] for i in indices), grounds


def _unit(
    channels: list[Channel], asked: str | None, gain: float | None, origin: str, warnings: list[str]
) -> tuple[str, list[float], str]:
    """One unit for all the leads, the factors that bring each to it, and where it came from."""
    stated = [voltage_unit(channel.unit) for channel in channels]
    known = next(filter(None, stated), None)
    if asked or gain:
        units, origin = (
            [voltage_unit(asked or "counts") or ""] * len(channels),
            "--unit" if asked else "--gain",
        )
        if known in MILLIVOLTS and known != units[0]:
            warn(warnings, f"{origin} overrules the file's {known}")
    elif known:
        units = [unit or known for unit in stated]
        scales_mv = [MILLIVOLTS[unit] for unit in units if unit != "counts"]
        if "counts" not in units and (size_mv := impossible_preview_mv(channels, scales_mv)):
            warn(warnings, f"the file says {known}, but no ECG has a size of {size_text(size_mv)}")
            units, origin = ["counts"] * len(units), "the size of the values"
    else:
        previews = [channel.preview for channel in channels if channel.preview is not None]
        units = [unit_by_size(np.concatenate(previews)) if previews else "counts"] * len(channels)
        origin = "the size of the values" if units[0] != "counts" else "the lack of a unit"
        if units[0] != "counts":
            warn(warnings, f"no unit is stated; the values are the size of {units[0]}. If not, give --unit")
    if "counts" in units:
        if not gain and not asked:
            names = listed([channel.name for channel in channels])
            warn(
                warnings,
                f"{names}: raw counts, so whatever needs true voltage is withheld. Give --unit or --gain",
            )
        return "counts", [1.0] * len(units), origin
    common = units[0] if len(set(units)) == 1 and units[0] != "nV" else "mV"
    return common, [MILLIVOLTS[unit] / MILLIVOLTS[common] for unit in units], origin


def _as_float32(samples: np.ndarray, scales: list[float]) -> np.ndarray:
    with np.errstate(over="ignore"):
        block = np.array(samples if set(scales) == {1} else samples * scales, np.float32, order="C")
    block[np.isinf(block)] = np.nan
    return block
