"""Biopac AcqKnowledge files, whose headers bioread parses."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from detectors.errors import InputError
from simulators.readers.files import ByteStream, byte_range, refuse_gzip
from simulators.readers.libraries import damage_named, library, with_damage_named
from simulators.readers.limits import inflated
from simulators.readers.recording import BLOCK, Annotation, Channel, Contents, printable, warn

CHUNK_BYTES = 1 << 15  # of a file that is cut short, the last chunk is lost
LONGEST_PATTERN = 1 << 20  # samples after which the interleaving of the rates repeats


def read_acq(path: Path) -> Contents:
    bioread = library("bioread.reader", "a Biopac AcqKnowledge file")
    refuse_gzip(path, "Biopac")
    warnings: list[str] = []
    with damage_named("Biopac"), path.open("rb") as file:
        reader = bioread.Reader.read_headers(file)
        if reader.datafile is None or (reader.is_compressed and not reader.channel_compression_headers):
            raise InputError("the Biopac file's headers are damaged")
        sources, markers = reader.datafile.channels, reader.datafile.event_markers or []
        if math.lcm(*(s.frequency_divider for s in sources)) * len(sources) > LONGEST_PATTERN or not all(
            1e-3 < s.samples_per_second < 1e7 and s.point_count >= 0 for s in sources
        ):
            raise InputError("the Biopac file gives its channels impossible rates or lengths")
        channels = [Channel(s.name, s.units, round(s.samples_per_second, 6), s.point_count) for s in sources]
        notes = [Annotation(m.sample_index / reader.samples_per_second, None, m.text) for m in markers]
        start = markers[0].date_created_utc if markers and not markers[0].sample_index else None

    def read(indices: Sequence[int]) -> Iterator[np.ndarray]:
        chosen = [sources[i] for i in indices]
        scales, offsets = np.transpose([(s.raw_scale_factor, s.raw_offset) for s in chosen])
        columns = (_unpacked if reader.is_compressed else _interleaved)(path, reader, indices)
        done = 0
        for leads in with_damage_named("Biopac", columns):
            length = min(map(len, leads))
            with np.errstate(over="ignore", invalid="ignore"):
                block = np.column_stack([lead[:length] for lead in leads]) * scales + offsets
            done += length
            yield block
        if not done:
            raise InputError("the file has a header but no samples")
        if done < min(s.point_count for s in chosen):
            warn(warnings, "truncated: the file holds fewer samples than its header promises")

    if sum(s.data_length for s in sources) > path.stat().st_size and not reader.is_compressed:
        for channel in channels:
            channel.length = None
    notes = [note._replace(text=printable(note.text) or "") for note in notes]
    return Contents("Biopac AcqKnowledge", channels, read, start, warnings=warnings, annotations=notes)


def _interleaved(path: Path, reader: Any, indices: Sequence[int]) -> Iterator[list[np.ndarray]]:
    with path.open("rb") as reader.acq_file:
        try:
            for buffers in reader.stream(list(indices), CHUNK_BYTES):
                yield [buffers[i].buffer for i in indices]
        except ValueError:  # the file ends inside a chunk
            return


def _unpacked(path: Path, reader: Any, indices: Sequence[int]) -> Iterator[list[np.ndarray]]:
    """bioread would inflate each channel whole, whatever its size."""

    def column(i: int) -> Iterator[np.ndarray]:
        header, source = reader.channel_compression_headers[i], reader.datafile.channels[i]
        packed = byte_range(path, header.compressed_data_offset, header.compressed_data_len)
        return ByteStream(inflated(packed)).arrays(source.dtype, source.point_count, BLOCK)

    return map(list, zip(*map(column, indices), strict=False))
