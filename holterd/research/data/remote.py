"""Many files of one PhysioNet database, each checked against the checksum that PhysioNet lists."""

import hashlib
import re
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from pathlib import Path, PurePosixPath
from threading import Event
from typing import NamedTuple

import httpx

from detectors.errors import HolterdError, InputError
from simulators.readers.physionet import NotServed, download

LISTING = "SHA256SUMS.txt"
CONNECTIONS = 6  # as many as a browser opens; PTB-XL is 39,000 small files
PAUSES_S = (1, 4)  # before the second and third attempts at a file
PROGRESS_INTERVAL_S = 0.2

_LINE = re.compile(r"([0-9a-f]{64}) +\*?(?:\./)?(\w[\w./-]*)")


class Listed(NamedTuple):
    path: str
    sha256: str


class Remote:
    """Downloads into `folder`, where a later run finds whole files and parts of files, and goes on."""

    def __init__(self, client: httpx.Client, url: str, under: str, folder: Path) -> None:
        self._client, self._url, self._folder = client, url, folder
        self._stopped = Event()
        self._shares: dict[str, float] = {}
        (folder / LISTING).unlink(missing_ok=True)  # it has no checksum, so a part of it cannot be trusted
        self._transfer(LISTING, folder / LISTING)
        self._listed = read_listing((folder / LISTING).read_text("utf-8", errors="replace"), under)
        if not self._listed:
            raise InputError(f"{url}/{LISTING} lists no checksums of records")

    def get(self, files: Iterable[str], progress: Callable[[float], None]) -> dict[str, str]:
        """Download files by name, and return why each that failed did. Raises if the site stops answering."""
        self._shares = dict.fromkeys(files, 0.0)
        pool = ThreadPoolExecutor(CONNECTIONS)
        try:
            futures = {pool.submit(self._get, file): file for file in self._shares}
            pending, failures = set(futures), dict[str, str]()
            while pending:
                finished, pending = wait(pending, PROGRESS_INTERVAL_S, FIRST_EXCEPTION)
                failures |= {futures[future]: why for future in finished if (why := future.result())}
                progress(sum(self._shares.values()) / len(futures))
            return failures
        except BaseException:
            self._stopped.set()
            raise
        finally:
            pool.shutdown(cancel_futures=True)

    def _get(self, file: str) -> str | None:
        listed, path = self._listed.get(file), self._folder / file
        try:
            if listed is None:
                return f"{self._url}/{LISTING} does not list {file}"
            if path.exists():
                if _sha256(path) != listed.sha256:
                    self._transfer(listed.path, path)
                if _sha256(path) == listed.sha256:
                    return None
                path.unlink()  # what an earlier run left was no part of this file
            self._transfer(listed.path, path)
            if _sha256(path) == listed.sha256:
                return None
            path.unlink()
            return f"{self._url}/{listed.path} does not have the checksum that {LISTING} gives"
        except NotServed as error:
            return str(error)
        finally:
            self._shares[file] = 1

    def _transfer(self, remote_path: str, path: Path) -> None:
        def advance(done: int, total: int | None) -> None:
            if self._stopped.is_set():
                raise HolterdError("interrupted")
            if total and path.name in self._shares:
                self._shares[path.name] = done / total

        for pause_s in (*PAUSES_S, None):
            try:
                return download(self._client, f"{self._url}/{remote_path}", path, advance)
            except NotServed:
                raise
            except HolterdError:
                if pause_s is None or self._stopped.wait(pause_s):
                    raise


def read_listing(text: str, under: str) -> dict[str, Listed]:
    """The files in and below a folder, by name. Of namesakes the least deep counts: the rest are old copies.

    >>> read_listing(f"{'0' * 64} old/bw.dat\\n{'1' * 64} bw.dat", "")["bw.dat"].path
    'bw.dat'
    """
    matches = filter(None, (_LINE.fullmatch(line.strip()) for line in text.splitlines()))
    files = [Listed(match[2], match[1]) for match in matches if match[2].startswith(under)]
    files.sort(key=lambda file: -file.path.count("/"))
    return {PurePosixPath(file.path).name: file for file in files if ".." not in file.path}


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
