"""A report as A4 pages. Every length is in millimetres, down from the top of the page."""

import io
import textwrap
from collections.abc import Sequence
from itertools import accumulate

from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.patches import Rectangle
from matplotlib.textpath import text_to_path

from holterd.report.blocks import (
    WIDTH,
    Block,
    Canvas,
    Document,
    Drawing,
    Facts,
    Panels,
    Paragraph,
    Section,
    Table,
    Tiles,
)
from holterd.report.strip import MM_PER_INCH
from holterd.report.style import ACCENT, ALARM, ALARM_TINT, INK, MUTED, RULE, TINT

PAGE_WIDTH, PAGE_HEIGHT = 210, 297
TOP, BOTTOM = 20, 284
ROW, LINE, GUTTER, SPACING = 4.2, 3.4, 5.0, 3.0
SECTION, CAPTION, LEAD_WIDTH = 9.0, 4.5, 22.0


def write(document: Document) -> bytes:
    pages = Pages(document)
    for block, following in zip(document.blocks, [*document.blocks[1:], None], strict=True):
        pages.place(block, following)
    buffer = io.BytesIO()
    with PdfPages(
        buffer, metadata={"Title": f"{document.title}: {document.name}", "Creator": "holterd"}
    ) as file:
        for number, canvas in enumerate(pages.canvases, 1):
            _box(canvas, 0, BOTTOM + 2, WIDTH, 0.15, RULE)
            canvas.text(0, BOTTOM + 6, document.footer, size=6.5, color=MUTED)
            canvas.text(
                WIDTH,
                BOTTOM + 6,
                f"Page {number} of {len(pages.canvases)}",
                size=6.5,
                color=MUTED,
                ha="right",
            )
            file.savefig(canvas.figure)
    return buffer.getvalue()


def _box(canvas: Canvas, x: float, y: float, width: float, height: float, colour: str) -> None:
    (left, bottom), (right, top) = canvas.at(x, y + height), canvas.at(x + width, y)
    canvas.figure.add_artist(Rectangle((left, bottom), right - left, top - bottom, color=colour, linewidth=0))


def _width(text: str, size: float, weight: str = "normal") -> float:
    points, _, _ = text_to_path.get_text_width_height_descent(
        text, FontProperties(size=size, weight=weight), False
    )
    return points / 72 * MM_PER_INCH


def _shortened(text: str, width: float, size: float, weight: str = "normal") -> str:
    text = text[:120]
    while len(text) > 2 and _width(text, size, weight) > width:
        text = text[:-2] + "…"
    return text


def _lines(paragraph: Paragraph) -> list[str]:
    width = WIDTH - (LEAD_WIDTH if paragraph.lead else 0) - 6 * (paragraph.tone == "statement")
    for characters in range(150, 40, -4):
        lines = textwrap.wrap(paragraph.text, characters)
        if all(_width(line, 7) <= width for line in lines):
            break
    return lines


def _least_height(block: Block | None) -> float:
    """What must fit on the page for the block to begin there."""
    match block:
        case Drawing():
            return block.height + CAPTION * bool(block.title)
        case Table():
            return ROW * (min(len(block.rows), 3) + 2 + bool(block.groups))
        case Paragraph():
            return LINE * len(_lines(block)) + 4 * (block.tone == "statement")
    return 0


class Pages:
    """Blocks, flowed down the pages."""

    def __init__(self, document: Document) -> None:
        self.document = document
        self.canvases: list[Canvas] = []
        self._turn()

    def _turn(self) -> None:
        figure = Figure(figsize=(PAGE_WIDTH / MM_PER_INCH, PAGE_HEIGHT / MM_PER_INCH))
        self.canvas = canvas = Canvas(figure, left=(PAGE_WIDTH - WIDTH) / 2)
        self.canvases.append(canvas)
        document = self.document
        if len(self.canvases) == 1:
            canvas.text(0, 18, document.title, size=17, weight="bold", color=ACCENT)
            name = _shortened(document.name, 100, 11, "bold")
            canvas.text(WIDTH, 14.3, name, size=11, weight="bold", ha="right")
            canvas.text(WIDTH, 18.3, f"Automatic, {document.status.lower()}", color=MUTED, ha="right")
            _box(canvas, 0, 21, WIDTH, 0.6, ACCENT)
            self.y = 23.5
        else:
            canvas.text(0, 13, document.title, size=8, weight="bold", color=ACCENT)
            canvas.text(WIDTH, 13, _shortened(document.name, 120, 8), size=8, ha="right")
            _box(canvas, 0, 15, WIDTH, 0.3, ACCENT)
            self.y = TOP

    def place(self, block: Block, following: Block | None) -> None:
        needed = _least_height(block)
        if isinstance(block, Section):
            needed = (
                PAGE_HEIGHT if block.new_page else SECTION + max(_least_height(following), block.together)
            )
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
            _box(self.canvas, 0, self.y, WIDTH, LINE * len(lines) + 2 * padding, TINT)
            _box(self.canvas, 0, self.y, 0.8, LINE * len(lines) + 2 * padding, ACCENT)
        elif paragraph.tone == "alarm":
            _box(self.canvas, -1, self.y - 0.5, WIDTH + 2, LINE * len(lines) + 1, ALARM_TINT)
        self.y += padding
        self.canvas.text(0, self.y + 2.6, paragraph.lead, weight="bold", color=colour)
        for line in lines:
            self.canvas.text(x, self.y + 2.6, line, color=colour)
            self.y += LINE
        self.y += padding + 1.5

    def _facts(self, facts: Facts) -> None:
        widths = [min(max(_width(tile.value, 8), 12), 52) for tile in facts.tiles]
        gap, x = (WIDTH - sum(widths)) / (len(widths) - 1), 0.0
        for tile, width in zip(facts.tiles, widths, strict=True):
            self.canvas.text(x, self.y + 2.4, tile.label, size=6.5, color=MUTED)
            self.canvas.text(x, self.y + 6.2, _shortened(tile.value, width + 0.1, 8), size=8)
            x += width + gap
        self.y += 7 + SPACING

    def _tiles(self, tiles: Tiles) -> None:
        width = (WIDTH + 2) / len(tiles.tiles)
        for i, tile in enumerate(tiles.tiles):
            _box(self.canvas, i * width, self.y, width - 2, 16, TINT)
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
            _box(self.canvas, left, self.y + 4.9, right - left, 0.3, ACCENT)
            for row, (label, value) in enumerate(panel.rows, 1):
                y = self.y + 5.2 + row * ROW
                self.canvas.text(left, y - 1.2, label, color=MUTED if label.startswith(" ") else INK)
                self.canvas.text(right, y - 1.2, value, ha="right")
                _box(self.canvas, left, y, right - left, 0.1, RULE)
        self.y += 5.2 + ROW * max(len(panel.rows) for panel in panels.panels) + SPACING

    def _table(self, table: Table) -> None:
        edges = [WIDTH * edge / sum(table.widths) for edge in accumulate(table.widths, initial=0)]
        self._headings(table, edges)
        for i, row in enumerate(table.rows):
            if self.y + ROW * (1 + bool(table.total)) > BOTTOM:
                self._turn()
                self._headings(table, edges)
            if i % 2:
                _box(self.canvas, 0, self.y, WIDTH, ROW, TINT)
            self._row(row, edges)
        _box(self.canvas, 0, self.y, WIDTH, 0.15, ACCENT if table.total else RULE)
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
                _box(self.canvas, left, self.y + 3.9, right - left, 0.15, RULE)
            column += span
        self.y += ROW * bool(table.groups)
        self._row(table.headings, edges, color=MUTED, size=6.5)
        _box(self.canvas, 0, self.y - 0.15, WIDTH, 0.3, ACCENT)

    def _row(self, cells: Sequence[str], edges: list[float], **style: object) -> None:
        self.canvas.text(1, self.y + 3, cells[0], **style)
        for cell, right in zip(cells[1:], edges[2:], strict=True):
            self.canvas.text(right - 1, self.y + 3, cell, ha="right", **style)
        self.y += ROW

    def _drawing(self, drawing: Drawing) -> None:
        if drawing.title:
            self.canvas.text(0, self.y + 3.6, drawing.title, size=8, weight="bold")
            self.canvas.text(
                _width(drawing.title, 8, "bold") + 2.5, self.y + 3.6, drawing.detail, color=MUTED
            )
            self.y += CAPTION
        drawing.draw(self.canvas._replace(top=self.y))
        self.y += drawing.height + 1
