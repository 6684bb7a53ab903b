"""Makes one record of the folder from PhysioNet's: the leads, the cut and the rounding that its set names."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import wfdb

from detectors.errors import InputError
from holterd.research.data.sets import Cut
from simulators.readers.wfdb_header import Header, read_header
from simulators.readers.wfdb_record import read_wfdb

FLAC_16 = "516"  # the WFDB signal format
MISSING = -(2**15)  # its count for a sample that is not there


def repack(sources: Sequence[Path], cut: Cut, folder: Path, record: str) -> None:
    """Write the sources, named by their headers, end to end as one record."""
    header = read_header(sources[0])
    signals = [header.signals[index] for index in _chosen(header, cut)]
    gains = [cut.gain or signal.gain for signal in signals]
    baselines = [0 if cut.gain else signal.baseline for signal in signals]
    counts = np.rint(np.concatenate([_millivolts(source, cut) for source in sources]) * gains + baselines)
    names = cut.renamed or (cut.leads if isinstance(cut.leads, tuple) else [each.name for each in signals])
    lines = sources[0].read_text("utf-8", errors="replace").splitlines() if cut.comments else []
    wfdb.wrsamp(
        record,
        header.fs,
        units=["mV"] * len(signals),
        sig_name=list(names),
        d_signal=np.nan_to_num(counts, nan=MISSING).astype(np.int32),
        fmt=[FLAC_16] * len(signals),
        adc_gain=gains,
        baseline=baselines,
        comments=[line[1:].strip() for line in lines if line.startswith("#")],
        write_dir=str(folder),
    )


def _chosen(header: Header, cut: Cut) -> list[int]:
    names = [signal.name.upper() for signal in header.signals]
    if isinstance(cut.leads, tuple):
        if absent := [lead for lead in cut.leads if lead not in names]:
            raise InputError(f"{header.path.name} has no lead {absent[0]}")
        return [names.index(lead) for lead in cut.leads]
    return list(range(len(names)))[: cut.leads]


def _millivolts(source: Path, cut: Cut) -> np.ndarray:
    header, contents = read_header(source), read_wfdb(source)
    blocks = [np.asarray(block) for block in contents.read(_chosen(header, cut))]
    first, stop = (
        round(cut.start_s * header.fs),
        None if cut.stop_s is None else round(cut.stop_s * header.fs),
    )
    if contents.warnings or sum(map(len, blocks)) <= first:
        raise InputError(f"{source.name}: {contents.warnings[0] if contents.warnings else 'it is too short'}")
    return np.concatenate(blocks)[first:stop]
