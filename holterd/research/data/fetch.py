"""Builds a set's folder from PhysioNet's files and the packed tables."""

import shutil
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from detectors.errors import HolterdError, InputError
from holterd.progress import progress_bar
from holterd.research.data import manifest
from holterd.research.data.archive import extract
from holterd.research.data.remote import Remote
from holterd.research.data.repack import repack
from holterd.research.data.sets import SETS, annotation_files
from simulators.readers.physionet import connect, site_url

DOWNLOADS = ".downloads"  # under HOLTERD_DATA: PhysioNet's files, until their record is made


def fetch(root: Path, name: str, lacking: Sequence[str], say: Callable[[str], None]) -> list[str]:
    """Make these records and tables of a set, and return why each that failed did.

    Each appears only when it is whole. A site that does not answer raises, and what came so far is kept.
    """
    downloads = root / DOWNLOADS / name
    (downloads / "made").mkdir(parents=True, exist_ok=True)
    for table in set(manifest.tables(name)) & set(lacking):
        (root / table).parent.mkdir(exist_ok=True)
        (downloads / "made/table").write_bytes(manifest.unpack(table))
        (downloads / "made/table").replace(root / table)
    records = [record for record in lacking if record in manifest.records(name)]
    failures = _fetch_records(root, name, records, say) if records else []
    if not failures:
        shutil.rmtree(downloads)
        with suppress(OSError):  # another set's downloads are waiting in it
            downloads.parent.rmdir()
    return failures


def _fetch_records(root: Path, name: str, records: list[str], say: Callable[[str], None]) -> list[str]:
    downloads, failures = root / DOWNLOADS / name, []
    sources = {record: _sources(name, record) for record in records}
    files = {record: _files(name, record, sources[record]) for record in records}
    try:
        failed = _download(name, [file for each in files.values() for file in each], downloads, say)
    except InputError as error:
        return [f"{name}: {error}"]
    (root / name).mkdir(exist_ok=True)
    with progress_bar(f"Repacking {name}") as progress:
        for done, record in enumerate(records):
            progress(done / len(records))
            if reasons := [failed[file] for file in files[record] if file in failed]:
                failures.append(f"{name}/{record}: {reasons[0]}")
                continue
            try:
                _make(name, record, sources[record], downloads, root / name)
            except (InputError, ValueError) as error:
                failures.append(f"{name}/{record}: {error}")
                continue
            for file in files[record]:
                (downloads / file).unlink(missing_ok=True)
    return failures


def _sources(name: str, record: str) -> list[str]:
    """The names at PhysioNet of the records that this one is made of."""
    parts = [record]
    if SETS[name].joined:
        rows = manifest.rows(f"{name}/labels.csv")
        parts = [f"{int(row['ecg_id']):05}" for row in rows if row["record"] == record]
    return [part + SETS[name].suffix for part in parts]


def _files(name: str, record: str, sources: list[str]) -> list[str]:
    kinds = ("hea",) if SETS[name].cut is None else ("hea", SETS[name].signal)
    return [f"{source}.{kind}" for source in sources for kind in kinds] + annotation_files(name, record)


def _download(name: str, files: list[str], downloads: Path, say: Callable[[str], None]) -> dict[str, str]:
    """Bring the files into `downloads`, and return why each that failed did."""
    site, origin = site_url(), SETS[name]
    if site is None:
        raise HolterdError("HOLTERD_PHYSIONET_URL turns downloads off")
    url = f"{site}/{origin.database}"
    say(f"{name}: fetching {origin.archive or f'{len(files):,} files'} from {url}")
    with connect() as client, progress_bar(f"Fetching {name}") as progress:
        remote = Remote(client, url, origin.under, downloads)
        failed = remote.get([origin.archive] if origin.archive else files, progress)
    if origin.archive is None:
        return failed
    if failed:
        raise InputError(failed[origin.archive])
    return extract(downloads / origin.archive, files, downloads)


def _make(name: str, record: str, sources: list[str], downloads: Path, folder: Path) -> None:
    """The header is moved in last, so a record that has one is whole."""
    cut, header, made = SETS[name].cut, f"{record}.hea", downloads / "made"
    kept = [downloads / file for file in annotation_files(name, record)]
    if cut is None:
        kept.append(downloads / header)
    else:
        repack([downloads / f"{source}.hea" for source in sources], cut, made, record)
        kept += [made / f"{record}.dat", made / header]
    (folder / header).unlink(missing_ok=True)
    for path in kept:
        shutil.move(path, folder / path.name)
