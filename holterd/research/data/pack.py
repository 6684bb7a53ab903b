"""Writes the manifest and the packed tables anew from HOLTERD_DATA, after records or labels have changed.

Run it as `python -m holterd.research.data.pack`.
"""

import gzip
from pathlib import Path

from holterd.research.data.contents import checksum
from holterd.research.data.manifest import MANIFEST, PACKED
from holterd.research.data.sets import LOOSE_TABLES, SETS, data_root


def pack(root: Path, packed: Path) -> None:
    lines = ["set,record,checksum\n"]
    tables = [root / name for name in LOOSE_TABLES]
    for name in SETS:
        records = sorted(path.stem for path in (root / name).glob("*.hea"))
        lines += [f"{name},{record},{checksum(root, name, record)}\n" for record in records]
        tables += [*(root / name).glob("*.csv"), *(root / name).glob("DS[12]")]
    files = {path.relative_to(root).as_posix(): path.read_bytes() for path in tables}
    for name, text in (files | {MANIFEST: "".join(lines).encode()}).items():
        (packed / name).parent.mkdir(parents=True, exist_ok=True)
        (packed / f"{name}.gz").write_bytes(gzip.compress(text, mtime=0))


if __name__ == "__main__":
    pack(data_root(), PACKED)
