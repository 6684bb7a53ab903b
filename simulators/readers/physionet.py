"""Records named as `mitdb/100`: from HOLTERD_DATA, or downloaded once from PhysioNet."""

import os
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from detectors.errors import HolterdError, InputError
from simulators.readers.names import header_of
from simulators.readers.wfdb_header import ABSENT, read_header

if TYPE_CHECKING:
    import httpx

DEFAULT_URL = "https://physionet.org/files"
DEFAULT_VERSION = "1.0.0"
TIMEOUT_S = 30

_RECORD = re.compile(
    r"(?P<database>[a-z][a-z0-9-]*)/(?:(?P<version>\d+\.\d+\.\d+)/)?(?P<record>[\w-]+(/[\w-]+)*)"
)


class NotServed(InputError):
    """The site answered that it has no such file, so asking again will not help."""


def site_url() -> str | None:
    """PhysioNet's files/ or a mirror of it; None if downloads are turned off."""
    url = os.environ.get("HOLTERD_PHYSIONET_URL", DEFAULT_URL).rstrip("/")
    return None if url in ("", "off") else url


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
        base = site_url()
        if base is None:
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
    from rich.console import Console
    from rich.progress import BarColumn, DownloadColumn, Progress, TimeRemainingColumn

    path.parent.mkdir(parents=True, exist_ok=True)
    columns = ("{task.description}", BarColumn(), DownloadColumn(), TimeRemainingColumn())
    quiet = path.suffix == ".hea"
    with connect() as client, Progress(*columns, console=Console(stderr=True), disable=quiet) as bar:
        task = bar.add_task(f"Downloading {path.name}", total=None)
        try:
            download(client, url, path, lambda done, total: bar.update(task, completed=done, total=total))
        except NotServed:
            raise InputError(f"no such file, here, in HOLTERD_DATA or at {url}") from None


def connect() -> "httpx.Client":
    """It asks for files uncompressed, so that a count of bytes says where to resume."""
    import httpx

    return httpx.Client(headers={"accept-encoding": "identity"}, follow_redirects=True, timeout=TIMEOUT_S)


def download(
    client: "httpx.Client", url: str, path: Path, progress: Callable[[int, int | None], object]
) -> None:
    """Go on from what `path` holds, if the server allows it. `progress` is told the bytes, and the total."""
    import httpx

    done = path.stat().st_size if path.exists() else 0
    try:
        with client.stream("GET", url, headers={"range": f"bytes={done}-"} if done else {}) as response:
            if response.status_code == httpx.codes.NOT_FOUND:
                raise NotServed(f"there is no file at {url}")
            if done and response.status_code == httpx.codes.REQUESTED_RANGE_NOT_SATISFIABLE:
                return  # nothing is left to get
            if not response.is_success:
                raise HolterdError(f"could not download {url}: HTTP status {response.status_code}")
            if response.status_code != httpx.codes.PARTIAL_CONTENT:
                done = 0
            length = response.headers.get("content-length", "")
            total = done + int(length) if length.isdecimal() else None
            with path.open("ab" if done else "wb") as file:
                for chunk in response.iter_bytes():
                    done += file.write(chunk)
                    progress(done, total)
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        raise HolterdError(f"could not download {url}: {error}") from error
