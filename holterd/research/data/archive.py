"""Takes named files out of a zip archive."""

import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path, PurePosixPath

from detectors.errors import InputError

LARGEST_MEMBER_BYTES = 1 << 24


def extract(archive: Path, files: Iterable[str], folder: Path) -> dict[str, str]:
    """Write each file into `folder`, and return why each that failed did.

    The archive's own paths only serve to find a file, so it cannot choose where anything is written.
    """
    failures = {}
    try:
        with zipfile.ZipFile(archive) as opened:
            members = {PurePosixPath(member.filename).name: member for member in opened.infolist()}
            for file in files:
                if file not in members:
                    failures[file] = f"{archive.name} does not hold {file}"
                elif members[file].file_size > LARGEST_MEMBER_BYTES:
                    failures[file] = f"{file} in {archive.name} is too large to be a short recording"
                else:
                    with opened.open(members[file]) as member:
                        (folder / file).write_bytes(member.read(LARGEST_MEMBER_BYTES))
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"{archive.name} cannot be unpacked: {error}") from error
    return failures
