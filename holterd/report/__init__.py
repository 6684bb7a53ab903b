"""The Holter report. See docs/report.md.

A `subject` is the events and samples of a file or a stored recording. `summary` and `hrv` work out its
figures, `content` arranges them as `blocks`, and `pdf` or `html` writes those.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from holterd.report.subject import Subject
    from stream.store import Store

Format = Literal["pdf", "html"]


def render(subject: "Subject", format: Format, *, reviewer: str | None = None) -> bytes:
    """A whole report. It may be called from any thread."""
    from holterd.report.content import compose
    from holterd.report.style import styled

    with styled():
        return import_module(f"holterd.report.{format}").write(compose(subject, reviewer))


def device_report(
    store: "Store", device: str, recording: int | None = None, format: Format = "html"
) -> bytes:
    """The report of a stored recording, by default the device's latest, with its corrections applied."""
    from holterd.report.subject import from_store

    return render(from_store(store, store.last_with_signal(device, recording)), format)
