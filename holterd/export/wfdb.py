"""A WFDB record: header, signal and annotations. It is written as it is read, so any length fits."""

from pathlib import Path

import numpy as np

from holterd.export.excerpt import DISCLAIMER, Excerpt
from holterd.export.text import plain_ascii
from holterd.files.annotations import write_annotations

FINEST_GAIN = 1e6  # for values that lie on no common grid: a step of one nanovolt


def write_wfdb(excerpt: Excerpt, header: Path) -> None:
    info, levels = excerpt.info, excerpt.levels
    peak = max(-levels.low, levels.high, 1.0)
    gain = levels.gain or FINEST_GAIN
    while peak * gain >= 2**31 - 1:
        gain /= 10
    bits = 16 if peak * gain < 2**15 - 1 else 32
    missing = -(2 ** (bits - 1))

    initial, checksums = None, np.zeros(len(info.leads), np.int64)
    with header.with_suffix(".dat").open("wb") as file:
        for block in excerpt.blocks():
            digital = np.where(np.isfinite(block), np.rint(block * gain), missing).astype(f"<i{bits // 8}")
            initial = digital[0] if initial is None else initial
            checksums += digital.sum(axis=0)
            file.write(digital.tobytes())
    assert initial is not None

    lines = [f"{header.stem} {len(info.leads)} {info.fs:.12g} {excerpt.length}"]
    if start := info.time_of(excerpt.start):
        lines[0] += f" {start.time().isoformat()} {start:%d/%m/%Y}"
    scale = f"{np.format_float_positional(gain, trim='-')}(0)/{'mV' if excerpt.calibrated else 'adu'}"
    for lead, first, checksum in zip(info.leads, initial, checksums.astype(np.int16), strict=True):
        lines.append(f"{header.stem}.dat {bits} {scale} {bits} 0 {first} {checksum} 0 {plain_ascii(lead)}")
    lines.append(f"# Device {info.device}, recording {info.number}, from its sample {excerpt.start}.")
    if info.patient:
        lines.append(f"# Patient {plain_ascii(info.patient)}")
    if start:
        lines.append(f"# Start {start.isoformat()}")
    header.write_text("\n".join([*lines, f"# {DISCLAIMER}", ""]), encoding="ascii")

    with header.with_suffix(".hd").open("wb") as file:
        write_annotations(file, excerpt.summary(), excerpt.start, excerpt.stop)
