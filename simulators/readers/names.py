"""Finding recordings in folders, and naming them."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from detectors.errors import InputError
from simulators.readers.files import first_bytes
from simulators.readers.markup import root_name
from simulators.readers.wfdb_header import read_header

STDIN = "-"
LONGEST_DEVICE_ID = 64
SUFFIXES = {".hea", ".edf", ".bdf", ".rec", ".ecg", ".ishne", ".csv", ".tsv", ".txt", ".log", ".npy", ".json"}
SUFFIXES |= {".xml", ".dcm", ".scp", ".atc", ".acq", ".mat", ".xlsx", ".xls", ".parquet"}
NOT_RECORDINGS = {"README", "LICENSE", "SHA256SUMS", "RECORDS", "CHANGELOG", "SUMMARY"}


def header_of(path: Path) -> Path | None:
    """The WFDB header for a path given without its extension, or given as the header or a signal file."""
    if path.suffix.lower() == ".hea" and path.is_file():
        return path
    if (path.is_file() and path.suffix.lower() in SUFFIXES - {".ecg", ".mat"} | {".gz"}) or not path.name:
        return None
    stems = [path.with_suffix(""), path] if path.is_file() else [path]
    headers = [stem.with_name(stem.name + suffix) for stem in stems for suffix in (".hea", ".HEA")]
    return next((header for header in headers if header.is_file()), None)


def recording_name(source: str | Path) -> str:
    """The file's name without its extension.

    >>> recording_name("exports/night 1.csv.gz"), recording_name("mitdb/100"), recording_name("-")
    ('night 1', '100', 'stdin')
    """
    if str(source) == STDIN:
        return "stdin"
    path = header_of(Path(source)) or Path(source)
    return Path(path.stem).stem if path.suffix.lower() == ".gz" else path.stem


def device_id(name: str) -> str:
    """A recording's name as a valid device id.

    >>> device_id("Müller, night 1")
    'Muller_night_1'
    """
    plain = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return re.sub(r"[^A-Za-z0-9_-]+", "_", plain)[:LONGEST_DEVICE_ID] or "recording"


def unique_names(names: Sequence[str], longest: int = 200) -> list[str]:
    """Number the repeats. Case is ignored, as some file systems ignore it.

    >>> unique_names(["a", "A", "a-2"])
    ['a', 'A-3', 'a-2']
    """
    reserved, given = {name.casefold() for name in names}, set()
    unique = []
    for name in names:
        candidate, number = name, 1
        while candidate.casefold() in given or (number > 1 and candidate.casefold() in reserved):
            number += 1
            candidate = f"{name[: longest - len(str(number)) - 1]}-{number}"
        given.add(candidate.casefold())
        unique.append(candidate)
    return unique


def find_recordings(sources: Iterable[str | Path]) -> list[str]:
    """The sources, with each folder replaced by the recordings in and below it, and each record once.

    A folder without recordings stays in the list, so that opening it reports that.
    """
    found: dict[Path, str] = {}
    for source in sources:
        path = Path(source)
        inside = _in_folder(path) if str(source) != STDIN and path.is_dir() and not header_of(path) else []
        for each in list(map(str, inside)) or [str(source)]:
            found.setdefault((header_of(Path(each)) or Path(each)).resolve(), each)
    return list(found.values())


def _in_folder(folder: Path) -> list[Path]:
    files = [
        path
        for path in sorted(folder.rglob("*"))
        if Path(path.name.lower().removesuffix(".gz")).suffix in SUFFIXES
        and not any(part.startswith(".") for part in path.relative_to(folder).parts)
        and path.stem.upper() not in NOT_RECORDINGS
        and path.is_file()
        and _stands_alone(path)
    ]
    segments = {segment for path in files if path.suffix.lower() == ".hea" for segment in _segments(path)}
    return [path for path in files if path not in segments]


def _stands_alone(path: Path) -> bool:
    """False for a WFDB record's signal file, Excel's lock files, and XML of annotations or settings."""
    name = path.name.lower().removesuffix(".gz")
    if name.endswith(".xml"):
        with suppress(OSError):  # reported when the record is opened
            return bool(re.search("(?i)ecg|cardiology", root_name(first_bytes(path, 8192)) or ""))
    return not name.startswith("~$") and not (name.endswith(".mat") and header_of(path))


def _segments(header: Path) -> list[Path]:
    try:
        return [header.parent / f"{name}.hea" for name, _ in read_header(header).segments]
    except (InputError, OSError):  # reported when the record is opened
        return []
