"""The parts that a report is laid out from, whatever it is written as. Lengths are millimetres."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from matplotlib import rc_context
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.patches import Rectangle

from holterd.report.strip import MM_PER_INCH
from holterd.report.style import INK

WIDTH = 180.0
RASTER_DPI = 200  # of what is drawn as a picture


class _Lines(Artist):
    """In a font that PDF viewers have built in, which is many times quicker than setting each letter."""

    def __init__(self, places: Sequence[tuple[float, float]], texts: Sequence[str], size: float) -> None:
        super().__init__()
        self._places, self._texts = places, texts
        self._font = FontProperties(family=["Helvetica"], weight="medium", size=size)

    def draw(self, renderer: RendererBase) -> None:
        context = renderer.new_gc()
        context.set_foreground(INK)
        with rc_context({"pdf.use14corefonts": True}):
            for (x, y), text in zip(self.get_transform().transform(self._places), self._texts, strict=True):
                renderer.draw_text(context, x, y, text, self._font, 0)
        context.restore()


class Canvas(NamedTuple):
    """A place on a figure, measured from its own top left corner."""

    figure: Figure
    left: float = 0
    top: float = 0

    def at(self, x: float, y: float) -> tuple[float, float]:
        width, height = self.figure.get_size_inches() * MM_PER_INCH
        return (self.left + x) / width, 1 - (self.top + y) / height

    def axes(self, x: float, y: float, width: float, height: float) -> Axes:
        (left, bottom), (right, top) = self.at(x, y + height), self.at(x + width, y)
        return self.figure.add_axes((left, bottom, right - left, top - bottom))

    def text(self, x: float, y: float, text: str, **style: object) -> None:
        """`y` is the baseline."""
        self.figure.text(*self.at(x, y), text, **style)  # type: ignore[arg-type]

    def lines(self, x: float, y: float, step: float, texts: Sequence[str], size: float) -> None:
        """Plain ASCII, one below the other."""
        self.figure.add_artist(_Lines([self.at(x, y + row * step) for row in range(len(texts))], texts, size))

    def box(self, x: float, y: float, width: float, height: float, colour: str) -> None:
        (left, bottom), (right, top) = self.at(x, y + height), self.at(x + width, y)
        self.figure.add_artist(
            Rectangle((left, bottom), right - left, top - bottom, color=colour, linewidth=0)
        )


class Tile(NamedTuple):
    label: str
    value: str
    detail: str = ""


class Panel(NamedTuple):
    title: str
    rows: Sequence[tuple[str, str]]


@dataclass
class Section:
    title: str
    new_page: bool = False
    together: float = 0  # of its height, that should not be split between pages


@dataclass
class Paragraph:
    text: str
    lead: str = ""  # a label at its left
    tone: str = "plain"  # or note, alarm, warning, statement


@dataclass
class Facts:
    tiles: Sequence[Tile]


@dataclass
class Tiles:
    tiles: Sequence[Tile]


@dataclass
class Panels:
    panels: Sequence[Panel]


@dataclass
class Table:
    headings: Sequence[str]
    widths: Sequence[float]  # shares
    rows: Sequence[Sequence[str]]
    total: Sequence[str] | None = None
    groups: Sequence[tuple[str, int]] = ()  # headings above the headings, with the columns that each spans


@dataclass
class Listing:
    """Short entries, any number of them, in columns."""

    title: str
    entries: Sequence[str]


@dataclass
class Drawing:
    title: str
    height: float
    draw: Callable[[Canvas], None]
    detail: str = ""
    repeated: bool = False  # it comes again later, so a full page may do without it


Block = Section | Paragraph | Facts | Tiles | Panels | Table | Listing | Drawing


@dataclass
class Document:
    title: str
    name: str
    status: str  # beside the title
    footer: str
    blocks: list[Block] = field(default_factory=list)
