"""Text in any script in a PDF: in one of this machine's fonts if any has it, or else replaced."""

import unicodedata
from contextlib import AbstractContextManager, suppress
from functools import cache

import matplotlib
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, findSystemFonts, fontManager, get_font
from matplotlib.text import Text
from matplotlib.textpath import text_to_path

from holterd.report.strip import MM_PER_INCH
from holterd.report.style import FONT

UNKNOWN = "\ufffd"


@cache
def _add_new_fonts() -> None:
    """Matplotlib lists the machine's fonts once, on its first run, and would miss one installed since."""
    for path in set(findSystemFonts()) - {font.fname for font in fontManager.ttflist}:
        with suppress(OSError, RuntimeError, ValueError):
            fontManager.addfont(path)


@cache
def _family_for(letter: str) -> str | None:
    """Matplotlib's own stand-in draws a box for every letter, and so counts as none."""
    if letter.isascii():
        return FONT if letter.isprintable() or letter == "\n" else None
    if unicodedata.category(letter) in ("Cc", "Cs", "Co"):
        return None
    _add_new_fonts()
    regular = (font for font in fontManager.ttflist if (font.weight, font.style) == (400, "normal"))
    others = {font.name for font in regular if not font.name.startswith("Last Resort")}
    for family in (FONT, *sorted(others, key=lambda name: ("Sans" not in name, name))):
        try:
            font = get_font(findfont(FontProperties(family=[family]), fallback_to_default=False))
        except (OSError, RuntimeError, ValueError):  # it has been removed, or is of bitmaps
            continue
        if font.get_char_index(ord(letter)):
            return family
    return None


def _printable(text: str) -> tuple[str, list[str]]:
    """The text as it can be printed, and the fonts that it takes."""
    families = {letter: _family_for(letter) for letter in set(text)}
    text = text.translate({ord(letter): UNKNOWN for letter, family in families.items() if not family})
    return text, [FONT, *sorted({family for family in families.values() if family} - {FONT})]


def _weight(wanted: str | int, families: list[str]) -> str | int:
    """Another font may have no bold."""
    return wanted if families == [FONT] else "normal"


def text_width(text: str, size: float, weight: str = "normal") -> float:
    """In millimetres."""
    text, families = _printable(text)
    font = FontProperties(family=families, size=size, weight=_weight(weight, families))
    return text_to_path.get_text_width_height_descent(text, font, False)[0] / 72 * MM_PER_INCH


class Lettering:
    """It must `see` a document's text before that is drawn."""

    def __init__(self) -> None:
        self._letters: set[str] = set()

    def see(self, text: str) -> None:
        self._letters.update(text)

    @property
    def missing(self) -> str:
        return "".join(sorted(letter for letter in self._letters if _family_for(letter) is None))

    def embedding(self) -> AbstractContextManager[None]:
        """Type 42 holds only TrueType outlines, which many fonts for East Asia lack."""
        own = {_family_for(letter) for letter in self._letters} <= {FONT, None}
        return matplotlib.rc_context({"pdf.fonttype": 42 if own else 3})

    def fit(self, figure: Figure) -> None:
        if any(_family_for(letter) != FONT for letter in self._letters):
            for artist in figure.findobj(Text):
                text, families = _printable(artist.get_text())
                artist.set(
                    text=text, fontfamily=families, fontweight=_weight(artist.get_fontweight(), families)
                )

    def warnings(self) -> list[str]:
        told = f"no font here has {self.missing[:20]!r}, so the PDF shows {UNKNOWN} instead"
        return [f"{told}: install the Noto font of that script, or write the report as HTML"] * bool(
            self.missing
        )
