"""Records named as `mitdb/100`: from HOLTERD_DATA, or downloaded once from PhysioNet."""

import os
import re
import tempfile
from pathlib import Path

from detectors.errors import HolterdError, InputError
from simulators.readers.names import header_of
from simulators.readers.wfdb_header import ABSENT, read_header

DEFAULT_URL = "https://physionet.org/files"
DEFAULT_VERSION = "1.0.0"
TIMEOUT_S = 30

_RECORD = re.compile(
    r"(?P<database>[a-z][a-z0-9-]*)/(?:(?P<version>\d+\.\d+\.\d+)/)?(?P<record>[\w-]+(/[\w-]+)*)"
)


def cache_folder() -> Path:
    default = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "holterd"
    return Path(os.environ.get("HOLTERD_CACHE") or default) / "physionet"


def look_up(name: str) -> Path:
    """The file of a record that is not at the path `name`."""
    root = os.environ.get("HOLTERD_DATA")
    if root and "/" in name:
        path = Path(root) / name
        if found := header_of(path) or (path if path.is_file() else None):
            return found
    match = _RECORD.fullmatch(name)
    if not match or Path(match["database"]).is_dir():  # a mistyped path is not sent anywhere
        raise InputError("no such file")
    remote = f"{match['database']}/{match['version'] or DEFAULT_VERSION}/{match['record']}.hea"
    header = cache_folder() / remote
    if not header.is_file():
        base = os.environ.get("HOLTERD_PHYSIONET_URL", DEFAULT_URL).rstrip("/")
        if base in ("", "off"):
            raise InputError(
                "no such file, here or in HOLTERD_DATA, and HOLTERD_PHYSIONET_URL turns downloads off"
            )
        _download_record(f"{base}/{remote}", header)
    return header


def _download_record(url: str, header: Path) -> None:
    """The header enters the cache last, so a record that is there is whole."""
    cache_folder().mkdir(parents=True, exist_ok=True)
    folder_url = url.rpartition("/")[0]
    with tempfile.TemporaryDirectory(dir=cache_folder(), prefix=".partial-") as scratch:
        folder = Path(scratch)
        _download(url, folder / header.name)
        record = read_header(folder / header.name)
        signals = list(record.signals)
        for segment in dict.fromkeys(f"{name}.hea" for name, _ in record.segments if name != ABSENT):
            _download(f"{folder_url}/{segment}", folder / segment)
            signals += read_header(folder / segment).signals
        for file in dict.fromkeys(signal.file for signal in signals if signal.file != ABSENT):
            _download(f"{folder_url}/{file}", folder / file)
        for path in sorted(
            filter(Path.is_file, folder.rglob("*")), key=lambda path: path.name == header.name
        ):
            target = header.parent / path.relative_to(folder)
            target.parent.mkdir(parents=True, exist_ok=True)
            path.replace(target)


def _download(url: str, path: Path) -> None:
    import httpx
    from rich.console import Console
    from rich.progress import BarColumn, DownloadColumn, Progress, TimeRemainingColumn

    path.parent.mkdir(parents=True, exist_ok=True)
    columns = ("{task.description}", BarColumn(), DownloadColumn(), TimeRemainingColumn())
    try:
        with httpx.stream("GET", url, follow_redirects=True, timeout=TIMEOUT_S) as response:
            if response.status_code == httpx.codes.NOT_FOUND:
                raise InputError(f"no such file, here, in HOLTERD_DATA or at {url}")
            if not response.is_success:
                raise HolterdError(f"could not download {url}: HTTP status {response.status_code}")
            size = response.headers.get("content-length", "")
            quiet = path.suffix == ".hea"
            with (
                Progress(*columns, console=Console(stderr=True), disable=quiet) as bar,
                path.open("wb") as file,
            ):
                task = bar.add_task(f"Downloading {path.name}", total=int(size) if size.isdecimal() else None)
                for chunk in response.iter_bytes():
                    file.write(chunk)
                    bar.update(task, completed=response.num_bytes_downloaded)
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        raise HolterdError(f"could not download {url}: {error}") from error
