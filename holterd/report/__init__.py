"""The Holter report. See docs/report.md.

`content` arranges a recording's summary as `blocks`, and `pdf` or `html` writes those.
"""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, Literal

from detectors.errors import InputError

if TYPE_CHECKING:
    from holterd.summary.summary import Summary

Format = Literal["pdf", "html"]
FORMATS: dict[str, Format] = {".pdf": "pdf", ".html": "html", ".htm": "html"}


def format_of(path: Path, called: str = "a report's name") -> Format:
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"{called} must end in .pdf or .html, not {path.name!r}")
    return FORMATS[path.suffix.lower()]


def write_report(
    summary: "Summary", format: Format, file: BinaryIO, *, reviewer: str | None = None, full: bool = False
) -> list[str]:
    """Gives its warnings. `full` adds full disclosure. It may be called from any thread."""
    from holterd.report.content import compose
    from holterd.report.style import styled

    with styled():
        return import_module(f"holterd.report.{format}").write(compose(summary, reviewer, full=full), file)


def save_report(
    summary: "Summary", path: Path, *, reviewer: str | None = None, full: bool = False
) -> list[str]:
    from holterd.files.writing import whole_file

    format_ = format_of(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    with whole_file(path) as file:
        return write_report(summary, format_, file, reviewer=reviewer, full=full)
