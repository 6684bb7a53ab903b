"""A device's stored data in the formats that other programs read. See docs/export.md."""

import re
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

from detectors.errors import InputError
from holterd.export.edf import write_edf
from holterd.export.excerpt import Excerpt
from holterd.export.fhir import write_fhir
from holterd.export.summary import write_summaries
from holterd.export.text import write_csv, write_event_table, write_jsonl
from holterd.export.wfdb import write_wfdb
from simulators.readers.names import device_id
from stream.store import RecordingInfo, Store

# A signal file holds one recording. The other formats hold any number.
SIGNAL_FORMATS: dict[str, tuple[str, Callable[[Excerpt, Path], None]]] = {
    "wfdb": (".hea", write_wfdb),
    "edf": (".edf", write_edf),
    "csv": (".csv", write_csv),
}
JOINT_FORMATS: dict[str, tuple[str, Callable[[Sequence[Excerpt], Path], None]]] = {
    "jsonl": (".jsonl", write_jsonl),
    "fhir": (".json", write_fhir),
    "events-csv": (".csv", write_event_table),
    "summary-csv": (".csv", write_summaries),
}
FORMATS = (*SIGNAL_FORMATS, *JOINT_FORMATS)


def export(
    store: Store,
    device: str | None,
    format: str,
    out: Path,
    *,
    recording: int | None = None,
    from_s: float | None = None,
    to_s: float | None = None,
    patient: str | None = None,
) -> list[Path]:
    """Write one recording of a device, or all of them, and return the files. A failure leaves none behind.

    `out` is a file, or an existing folder. Where a format needs a file for each recording, the latest gets
    the name asked for, and the others add their number to it. Times count from a recording's sample 0.
    With a `patient` it writes their recordings alone: on every device, if `device` is None.
    """
    if format not in FORMATS:
        raise InputError(f"the format is one of {', '.join(FORMATS)}, not {format!r}")
    excerpts = _excerpts(store, store.choose(device, recording, patient), from_s, to_s)
    if not excerpts:
        between = "" if from_s is to_s is None else " between those times"
        raise InputError(f"{device or f'patient {patient}'} has no stored signal{between}")
    several = len({each.info.device for each in excerpts}) > 1
    out = _target(out, device or device_id(patient or ""), format)
    out.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".export-", dir=out.parent) as folder:
        path = Path(folder, out.name)
        if format in JOINT_FORMATS:
            JOINT_FORMATS[format][1](excerpts, path)
        else:
            for excerpt in excerpts:
                own = f"_{excerpt.info.device}" * several + f"_{excerpt.info.number}"
                number = "" if excerpt is excerpts[-1] else own
                SIGNAL_FORMATS[format][1](excerpt, path.with_stem(path.stem + number))
        return [file.replace(out.parent / file.name) for file in sorted(Path(folder).iterdir())]


def _excerpts(
    store: Store, recordings: list[RecordingInfo], from_s: float | None, to_s: float | None
) -> list[Excerpt]:
    if any(limit is not None and not 0 <= limit < 1e12 for limit in (from_s, to_s)):
        raise InputError("--from and --to are seconds since the recording began")
    excerpts = []
    for info in recordings:
        start = max(info.first_sample, round((from_s or 0) * info.fs))
        stop = info.end_sample if to_s is None else min(info.end_sample, round(to_s * info.fs))
        if start < stop:
            excerpts.append(Excerpt(store, info, start, stop))
    return excerpts


def _target(out: Path, device: str, format: str) -> Path:
    if out.is_dir():
        return out / (device + (SIGNAL_FORMATS.get(format) or JOINT_FORMATS[format])[0])
    if format != "wfdb":
        return out
    name = out.stem if out.suffix in (".hea", ".dat", ".wfdb") else out.name
    if not re.fullmatch(r"[\w-]+", name, re.ASCII):
        raise InputError(f"a WFDB record's name has only letters, digits, _ and -, unlike {name!r}")
    return out.with_name(f"{name}.hea")
