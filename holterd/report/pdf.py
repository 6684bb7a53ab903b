"""A report as A4 pages. Every length is in millimetres, down from the top of the page."""

import gc
import math
import textwrap
from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise
from typing import BinaryIO, NamedTuple, cast

from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure

from holterd.report.blocks import (
    RASTER_DPI,
    WIDTH,
    Block,
    Canvas,
    Document,
    Drawing,
    Facts,
    Listing,
    Panels,
    Paragraph,
    Section,
    Table,
    Tiles,
)
from holterd.report.lettering import UNKNOWN, Lettering, text_width
from holterd.report.strip import MM_PER_INCH
from holterd.report.style import ACCENT, ALARM, ALARM_TINT, INK, MUTED, RULE, TINT, WARNING_TINT

PAGE_WIDTH, PAGE_HEIGHT = 210, 297
TOP, BOTTOM = 20, 284
ROW, LINE, GUTTER, SPACING = 4.2, 3.4, 5.0, 3.0
SECTION, CAPTION, LEAD_WIDTH = 9.0, 4.5, 22.0
MANY_PAGES = 25
LISTED, COLUMNS = 2.9, 4
STATEMENT = 13.0  # kept free for it at the foot of the first page


def write(document: Document, file: BinaryIO) -> list[str]:
    """Laid out once to count the pages and see the letters, and then drawn a page at a time."""
    lettering = Lettering()
    count = Pages(document, lambda: cast(Canvas, _Proof(lettering)), lambda *_: None).fill()
    footer = document.footer + f" Letters that cannot be printed are shown as {UNKNOWN}." * bool(
        lettering.missing
    )
    metadata = {
        "Title": f"{document.title}: {document.name}".encode(errors="replace").decode(),
        "Creator": "holterd",
    }
    with lettering.embedding(), PdfPages(file, metadata=metadata) as pdf:

        def finish(canvas: Canvas, number: int) -> None:
            canvas.box(0, BOTTOM + 2, WIDTH, 0.15, RULE)
            canvas.text(0, BOTTOM + 6, footer, size=6.5, color=MUTED)
            canvas.text(WIDTH, BOTTOM + 6, f"Page {number} of {count}", size=6.5, color=MUTED, ha="right")
            lettering.fit(canvas.figure)
            pdf.savefig(canvas.figure, dpi=RASTER_DPI)
            if count > MANY_PAGES and number % 3 == 0:
                gc.collect()  # figures are cycles, which a large heap is seldom searched for

        Pages(document, _blank_page, finish).fill()
    return lettering.warnings()


def _blank_page() -> Canvas:
    figure = Figure(figsize=(PAGE_WIDTH / MM_PER_INCH, PAGE_HEIGHT / MM_PER_INCH))
    return Canvas(figure, left=(PAGE_WIDTH - WIDTH) / 2)


class _Proof(NamedTuple):
    """A canvas that draws nothing."""

    lettering: Lettering

    def text(self, x: float, y: float, text: str, **style: object) -> None:
        self.lettering.see(text)

    def box(self, *_: object) -> None:
        pass

    def lines(self, *_: object, size: float) -> None:
        pass


def _shortened(text: str, width: float, size: float, weight: str = "normal") -> str:
    text = " ".join(text[:200].split())
    while len(text) > 2 and text_width(text, size, weight) > width:
        text = text[:-2] + "…"
    return text


def _lines(paragraph: Paragraph) -> list[str]:
    width = WIDTH - (LEAD_WIDTH if paragraph.lead else 0) - 6 * (paragraph.tone == "statement")
    wrapped = []
    for text in paragraph.text.splitlines():
        for characters in range(150, 30, -4):
            lines = textwrap.wrap(text, characters)
            if all(text_width(line, 7) <= width for line in lines):
                break
        wrapped += lines or [""]
    return wrapped


def _least_height(block: Block | None) -> float:
    """What must fit on the page for the block to begin there."""
    match block:
        case Drawing():
            return block.height + CAPTION * bool(block.title)
        case Table():
            return ROW * (min(len(block.rows), 3) + 2 + bool(block.groups))
        case Paragraph():
            return LINE * min(len(_lines(block)), 4) + 4 * (block.tone == "statement")
        case Listing():
            return CAPTION + 3 * LISTED
        case Panels():
            return 6 + ROW * max(len(panel.rows) for panel in block.panels)
        case Facts() | Tiles():
            return 16
    return 0


class Pages:
    """Blocks, flowed down the pages."""

    def __init__(
        self, document: Document, begin: Callable[[], Canvas], finish: Callable[[Canvas, int], None]
    ) -> None:
        self.document, self._begin, self._finish = document, begin, finish
        self.number = 0
        self._turn()

    def fill(self) -> int:
        """Gives the number of pages."""
        for block, following in pairwise([*self.document.blocks, None]):
            self._place(cast(Block, block), following)
        self._finish(self.canvas, self.number)
        return self.number

    def _turn(self) -> None:
        if self.number:
            self._finish(self.canvas, self.number)
        self.number += 1
        self.canvas: Canvas = self._begin()
        canvas, document = self.canvas, self.document
        if self.number == 1:
            canvas.text(0, 18, document.title, size=17, weight="bold", color=ACCENT)
            name = _shortened(document.name, 100, 11, "bold")
            canvas.text(WIDTH, 14.3, name, size=11, weight="bold", ha="right")
            canvas.text(WIDTH, 18.3, f"Automatic, {document.status.lower()}", color=MUTED, ha="right")
            canvas.box(0, 21, WIDTH, 0.6, ACCENT)
            self.y = 23.5
        else:
            canvas.text(0, 13, document.title, size=8, weight="bold", color=ACCENT)
            canvas.text(WIDTH, 13, _shortened(document.name, 120, 8), size=8, ha="right")
            canvas.box(0, 15, WIDTH, 0.3, ACCENT)
            self.y = TOP

    def _place(self, block: Block, following: Block | None) -> None:
        needed = _least_height(block)
        if isinstance(block, Section):
            needed = (
                PAGE_HEIGHT if block.new_page else SECTION + max(_least_height(following), block.together)
            )
        if isinstance(block, Drawing) and block.repeated and self.y + needed + STATEMENT > BOTTOM:
            return
        if self.y + needed > BOTTOM:
            self._turn()
        getattr(self, f"_{type(block).__name__.lower()}")(block)

    def _section(self, section: Section) -> None:
        self.y += 2 * (self.y > TOP)
        self.canvas.text(0, self.y + 4, section.title, size=11, weight="bold", color=ACCENT)
        self.y += SECTION - 2

    def _paragraph(self, paragraph: Paragraph) -> None:
        lines, x, padding = _lines(paragraph), LEAD_WIDTH if paragraph.lead else 0, 0.0
        colour = {"alarm": ALARM, "note": MUTED}.get(paragraph.tone, INK)
        if paragraph.tone == "statement":
            x, padding = 3, 1.5
            self.y = max(self.y, BOTTOM - LINE * len(lines) - 2 * padding - 1)  # at the foot of its page
            self.canvas.box(0, self.y, WIDTH, LINE * len(lines) + 2 * padding, TINT)
            self.canvas.box(0, self.y, 0.8, LINE * len(lines) + 2 * padding, ACCENT)
        self.y += padding
        for number, line in enumerate(lines):
            if self.y + LINE > BOTTOM:
                self._turn()
            if tint := {"alarm": ALARM_TINT, "warning": WARNING_TINT}.get(paragraph.tone):
                self.canvas.box(-1, self.y - 0.5, WIDTH + 2, LINE + 1, tint)
            if number == 0:
                self.canvas.text(0, self.y + 2.6, paragraph.lead, weight="bold", color=colour)
            self.canvas.text(x, self.y + 2.6, line, color=colour)
            self.y += LINE
        self.y += padding + 1.5

    def _facts(self, facts: Facts) -> None:
        widths = [min(max(text_width(tile.value, 8), 12), 52) for tile in facts.tiles]
        gap, x = (WIDTH - sum(widths)) / (len(widths) - 1), 0.0
        for tile, width in zip(facts.tiles, widths, strict=True):
            self.canvas.text(x, self.y + 2.4, tile.label, size=6.5, color=MUTED)
            self.canvas.text(x, self.y + 6.2, _shortened(tile.value, width + 0.1, 8), size=8)
            x += width + gap
        self.y += 7 + SPACING

    def _tiles(self, tiles: Tiles) -> None:
        width = (WIDTH + 2) / len(tiles.tiles)
        for i, tile in enumerate(tiles.tiles):
            self.canvas.box(i * width, self.y, width - 2, 16, TINT)
            self.canvas.text(i * width + 2.2, self.y + 4.2, tile.label, size=6.5, color=MUTED)
            self.canvas.text(
                i * width + 2.2, self.y + 9.8, tile.value, size=11.5, weight="bold", color=ACCENT
            )
            self.canvas.text(i * width + 2.2, self.y + 13.8, tile.detail, size=6.5, color=MUTED)
        self.y += 16 + SPACING

    def _panels(self, panels: Panels) -> None:
        pitch = (WIDTH + GUTTER) / len(panels.panels)
        for i, panel in enumerate(panels.panels):
            left, right = i * pitch, (i + 1) * pitch - GUTTER
            self.canvas.text(left, self.y + 3.6, panel.title, size=8, weight="bold", color=ACCENT)
            self.canvas.box(left, self.y + 4.9, right - left, 0.3, ACCENT)
            for row, (label, value) in enumerate(panel.rows, 1):
                y = self.y + 5.2 + row * ROW
                self.canvas.text(left, y - 1.2, label, color=MUTED if label.startswith(" ") else INK)
                self.canvas.text(right, y - 1.2, value, ha="right")
                self.canvas.box(left, y, right - left, 0.1, RULE)
        self.y += 5.2 + ROW * max(len(panel.rows) for panel in panels.panels) + SPACING

    def _table(self, table: Table) -> None:
        edges = [WIDTH * edge / sum(table.widths) for edge in accumulate(table.widths, initial=0)]
        self._headings(table, edges)
        for i, row in enumerate(table.rows):
            if self.y + ROW * (1 + bool(table.total)) > BOTTOM:
                self._turn()
                self._headings(table, edges)
            if i % 2:
                self.canvas.box(0, self.y, WIDTH, ROW, TINT)
            self._row(row, edges)
        self.canvas.box(0, self.y, WIDTH, 0.15, ACCENT if table.total else RULE)
        if table.total:
            self._row(table.total, edges, weight="bold")
        self.y += SPACING

    def _headings(self, table: Table, edges: list[float]) -> None:
        column = 0
        for title, span in table.groups:
            left, right = edges[column] + 3, edges[column + span]
            if title:
                self.canvas.text(
                    (left + right) / 2, self.y + 2.8, title, size=6.5, weight="bold", ha="center"
                )
                self.canvas.box(left, self.y + 3.9, right - left, 0.15, RULE)
            column += span
        self.y += ROW * bool(table.groups)
        self._row(table.headings, edges, color=MUTED, size=6.5)
        self.canvas.box(0, self.y - 0.15, WIDTH, 0.3, ACCENT)

    def _row(self, cells: Sequence[str], edges: list[float], **style: object) -> None:
        self.canvas.text(1, self.y + 3, cells[0], **style)
        for cell, right in zip(cells[1:], edges[2:], strict=True):
            self.canvas.text(right - 1, self.y + 3, cell, ha="right", **style)
        self.y += ROW

    def _listing(self, listing: Listing) -> None:
        self.canvas.text(0, self.y + 3.6, listing.title, size=8, weight="bold")
        self.y += CAPTION + 0.5
        entries = listing.entries
        while entries:
            if self.y + LISTED > BOTTOM:
                self._turn()
            rows = min(math.ceil(len(entries) / COLUMNS), int((BOTTOM - self.y) / LISTED))
            for column in range(math.ceil(min(len(entries) / rows, COLUMNS))):
                own = entries[column * rows : (column + 1) * rows]
                self.canvas.lines(column * WIDTH / COLUMNS, self.y + 2.2, LISTED, own, size=6.5)
            self.y, entries = self.y + rows * LISTED, entries[rows * COLUMNS :]
        self.y += 1

    def _drawing(self, drawing: Drawing) -> None:
        if drawing.title:
            title = _shortened(drawing.title, WIDTH - 3 - text_width(drawing.detail, 7), 8, "bold")
            self.canvas.text(0, self.y + 3.6, title, size=8, weight="bold")
            self.canvas.text(text_width(title, 8, "bold") + 2.5, self.y + 3.6, drawing.detail, color=MUTED)
            self.y += CAPTION
        if not isinstance(self.canvas, _Proof):
            drawing.draw(self.canvas._replace(top=self.y))
        self.y += drawing.height + 1
