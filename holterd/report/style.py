"""Colours and type."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib

INK, MUTED, RULE, TINT = "#1a202c", "#5f6b7a", "#cfd6df", "#f1f4f8"
ACCENT, SOFT_ACCENT, ALARM, ALARM_TINT = "#173f6b", "#bcd0e8", "#b71c1c", "#fdecea"
AF_COLOUR, UNREADABLE, WARNING_TINT = "#7b3fa0", "#dfe3e8", "#fff3d1"
FONT = "DejaVu Sans"

_SETTINGS: Any = {
    "font.family": FONT,
    "font.size": 7,
    "text.color": INK,
    "text.parse_math": False,
    "text.usetex": False,
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    "axes.edgecolor": MUTED,
    "axes.linewidth": 0.5,
    "axes.labelsize": 6.5,
    "axes.labelcolor": MUTED,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6eaef",
    "grid.linewidth": 0.4,
    "legend.frameon": False,
    "legend.fontsize": 6,
    "savefig.bbox": "standard",
    **{
        f"{axis}tick.{key}": value
        for axis in "xy"
        for key, value in {"labelsize": 6, "color": MUTED, "major.width": 0.5, "major.size": 2}.items()
    },
}
_lock = threading.Lock()


@contextmanager
def styled() -> Iterator[None]:
    """matplotlib's settings and font cache are global, so one report is drawn at a time."""
    with _lock, matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield
