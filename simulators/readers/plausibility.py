"""Checks of what was read against what an ECG can be. Each warning names the flag that puts it right."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

import numpy as np

from detectors.errors import InputError
from simulators.readers.likeness import (
    MOST_EXCERPTS,
    SLOW_BPM,
    Likeness,
    excerpt_length,
    likeness,
    likeness_of,
)
from simulators.readers.recording import Channel, Contents, Piece, Recording, warn
from simulators.readers.units import millivolts_per

PREVIEW_SAMPLES = 1 << 15
MOST_PREVIEWS = 64  # channels
LARGEST_MV = 20.0  # twice the largest QRS at the skin
SMALLEST_MV = 0.01  # of clean complexes; an amplifier's own noise is about as large
FINE_LEVELS = 30  # with fewer, tiny spikes may be a converter's last bit flickering in asystole
FAST_BPM = 190


def fill_previews(contents: Contents, indices: Sequence[int]) -> None:
    """Read the first samples of those of these channels that have no preview."""
    groups: dict[tuple[float | None, int], list[int]] = {}
    for i in [i for i in indices if contents.channels[i].preview is None][:MOST_PREVIEWS]:
        groups.setdefault((contents.channels[i].fs, contents.channels[i].part), []).append(i)
    annotations = contents.annotations.copy()
    for group in groups.values():
        blocks: list[np.ndarray] = []
        with suppress(InputError, OSError):  # reported when the reading gets there
            for piece in contents.read(group):
                blocks += [piece[:PREVIEW_SAMPLES]] if isinstance(piece, np.ndarray) else []
                if sum(map(len, blocks)) >= PREVIEW_SAMPLES:
                    break
        for i, preview in zip(group, np.concatenate(blocks).T if blocks else (), strict=False):
            contents.channels[i].preview = preview
    contents.annotations[:] = annotations


def impossible_preview_mv(channels: Sequence[Channel], scales_mv: Sequence[float]) -> float | None:
    """As `_impossible_size_mv`, from the first samples. Most files are cleared by their range alone."""
    for channel, scale in zip(channels, scales_mv, strict=True):
        values = np.empty(0) if channel.preview is None else channel.preview[np.isfinite(channel.preview)]
        if (
            len(values)
            and 10 * SMALLEST_MV < (float(values.max()) - float(values.min())) * scale < LARGEST_MV
        ):
            return None
    return _impossible_size_mv([likeness_of(c.preview, c.fs or 0) for c in channels], scales_mv)


def _impossible_size_mv(found: Sequence[Likeness | None], scales_mv: Sequence[float]) -> float | None:
    """The size of the leads, if no ECG has it. A small signal without complexes is possible: asystole."""
    leads = [(lead, lead.size * scale) for lead, scale in zip(found, scales_mv, strict=True) if lead]
    leads = [(lead, size) for lead, size in leads if lead.has_complexes] or [x for x in leads if x[1]]
    too_large = all(size > LARGEST_MV for _, size in leads)
    too_small = all(
        size < SMALLEST_MV and lead.share > 0.5 and lead.levels > FINE_LEVELS for lead, size in leads
    )
    return leads[0][1] if leads and (too_large or too_small) else None


def size_text(size_mv: float) -> str:
    return f"{float(f'{size_mv:.2g}'):,.10g} mV"


def watched(
    pieces: Iterator[Piece], recording: Recording, alternative: Callable[[], str | None]
) -> Iterator[Piece]:
    """The pieces as they are. After the last, excerpts from all over them are judged.

    `alternative` names another channel that has complexes.
    """
    size = excerpt_length(recording.fs)
    excerpts: list[np.ndarray] = []
    gathering: list[np.ndarray] = []
    position, due, stride = 0, 0, size
    for piece in pieces:
        yield piece
        if not isinstance(piece, np.ndarray):
            continue
        while (first := max(due - position, 0)) < len(piece):
            gathering.append(piece[first : due + size - position].copy())
            if due + size > position + len(piece):
                break
            excerpts, gathering = [*excerpts, np.concatenate(gathering)], []
            if len(excerpts) == MOST_EXCERPTS:
                excerpts, stride = excerpts[::2], 2 * stride
            due = len(excerpts) * stride
        position += len(piece)
    if excerpts := excerpts or (gathering and [np.concatenate(gathering)]):
        found = [likeness([e[:, i] for e in excerpts], recording.fs) for i in range(len(recording.leads))]
        for doubt in _doubts(found, recording, alternative):
            warn(recording.warnings, doubt)


def _doubts(
    found: list[Likeness | None], recording: Recording, alternative: Callable[[], str | None]
) -> Iterator[str]:
    names = " and ".join(recording.leads)
    rates = [lead.rate_bpm for lead in found if lead and lead.has_complexes and lead.rate_bpm]
    if not rates and any(found):
        other = alternative()
        advice = f"{other} has them: choose it with --leads" if other else "check --leads and --fs"
        yield (
            f"little or nothing in {names} looks like QRS complexes. Unless that is fibrillation, asystole "
            f"or noise, it is no ECG and its beats and alerts mean nothing; {advice}"
        )
    if rates and not any(SLOW_BPM <= rate <= FAST_BPM for rate in rates):
        yield (
            f"at {recording.fs:g} Hz the heart beats about {rates[0]:.0f} times a minute for most of the "
            "recording. If it did not, give the true sampling rate with --fs"
        )
    scale_mv = millivolts_per(recording.unit, recording.gain)
    if scale_mv and (size_mv := _impossible_size_mv(found, [scale_mv] * len(found))):
        yield f"{names}: a size of {size_text(size_mv)} is no ECG's, so check --unit or --gain"
