"""A report as one HTML file, with no script and nothing to load."""

import io
from collections.abc import Sequence
from html import escape
from itertools import chain
from typing import BinaryIO

import matplotlib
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
from holterd.report.strip import MM_PER_INCH
from holterd.report.style import ACCENT, ALARM, ALARM_TINT, INK, MUTED, RULE, TINT, WARNING_TINT

STYLE = f"""
@page {{ size: A4; margin: 14mm 15mm }}
* {{ box-sizing: border-box; print-color-adjust: exact }}
body {{ max-width: {WIDTH:g}mm; margin: 0 auto; color: {INK}; background: white;
  font: 8.5pt/1.35 system-ui, "DejaVu Sans", sans-serif; font-variant-numeric: tabular-nums }}
@media screen {{ body {{ box-sizing: content-box; padding: 8mm 4mm }} }}
header {{ display: flex; flex-wrap: wrap; justify-content: space-between; align-items: end;
  border-bottom: 2px solid {ACCENT}; padding-bottom: 2mm }}
header p {{ margin: 0; text-align: right; overflow-wrap: anywhere }}
header b {{ display: block; font-size: 12pt; color: {INK} }}
h1, h2, caption, .tiles dd b {{ color: {ACCENT} }}
h1 {{ margin: 0; font-size: 18pt }}
h2 {{ margin: 6mm 0 2mm; font-size: 12pt; break-after: avoid }}
.new-page {{ break-before: page }}
dl, .panels {{ display: flex; flex-wrap: wrap; gap: 2mm; margin: 2.5mm 0; justify-content: space-between }}
dd {{ margin: 0 }}
dt, small, .note, footer, header p, thead th, figcaption span {{ color: {MUTED} }}
.tiles div {{ flex: 1 1 30mm; padding: 1.5mm 2.2mm; background: {TINT} }}
.tiles dd b {{ display: block; font-size: 12pt }}
.panels {{ gap: 2mm 5mm; align-items: start }}
.panels table {{ flex: 1 1 52mm; width: auto }}
.panels tr {{ border-bottom: 1px solid {RULE} }}
.panels th {{ white-space: pre }}
caption {{ text-align: left; font-weight: bold; border-bottom: 1px solid {ACCENT} }}
table {{ width: 100%; border-collapse: collapse }}
th, td {{ padding: 0.25mm 1mm; text-align: right; font-weight: normal; white-space: nowrap }}
th:first-child {{ text-align: left }}
th[colspan] {{ text-align: center; font-weight: bold; color: {INK} }}
thead {{ border-bottom: 1px solid {ACCENT} }}
.wide {{ overflow-x: auto }}
.wide tbody tr:nth-child(even) {{ background: {TINT} }}
.total > * {{ border-top: 1px solid {ACCENT}; font-weight: bold }}
p {{ margin: 1mm 0; white-space: pre-line; overflow-wrap: anywhere }}
h3 {{ margin: 3mm 0 1mm; font-size: 9pt; break-after: avoid }}
.listing {{ columns: 42mm; margin: 0; padding: 0; list-style: none; font-size: 7.5pt }}
.warning {{ background: {WARNING_TINT} }}
p.led {{ display: grid; grid-template-columns: 22mm 1fr }}
.alarm {{ color: {ALARM}; background: {ALARM_TINT} }}
.statement {{ padding: 1.5mm 3mm; background: {TINT}; border-left: 3px solid {ACCENT} }}
figure {{ margin: 1.5mm 0; break-inside: avoid }}
svg {{ display: block; overflow: visible }}
figure div {{ overflow-x: auto; overflow-y: hidden }}
footer {{ margin-top: 6mm; padding-top: 2mm; border-top: 1px solid {RULE} }}
"""


def write(document: Document, file: BinaryIO) -> list[str]:
    """Gives no warnings: a browser has fonts for any script."""
    title, name = escape(document.title), escape(document.name)
    opening = [
        '<!doctype html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}: {name}</title><style>{STYLE}</style></head><body>",
        f"<header><h1>{title}</h1><p><b>{name}</b>Automatic, {document.status.lower()}</p></header><main>",
    ]
    blocks = (_block(block, number) for number, block in enumerate(document.blocks))
    closing = f"</main><footer>{escape(document.footer)}</footer></body></html>"
    file.writelines(f"{part}\n".encode(errors="replace") for part in chain(opening, blocks, [closing]))
    return []


def _block(block: Block, number: int) -> str:
    match block:
        case Section(title, new_page):
            return f'<h2 class="{"new-page" * new_page}">{escape(title)}</h2>'
        case Paragraph(text, "", tone):
            return f'<p class="{tone}">{escape(text)}</p>'
        case Paragraph(text, lead, tone):
            return f'<p class="{tone} led"><b>{escape(lead)}</b> <span>{escape(text)}</span></p>'
        case Facts(tiles):
            items = (
                f"<div><dt>{escape(tile.label)}</dt> <dd>{escape(tile.value)}</dd></div>" for tile in tiles
            )
            return f"<dl>{' '.join(items)}</dl>"
        case Tiles(tiles):
            item = "<div><dt>{}</dt> <dd><b>{}</b> <small>{}</small></dd></div>"
            return f'<dl class="tiles">{" ".join(item.format(*map(escape, tile)) for tile in tiles)}</dl>'
        case Panels(panels):
            tables = (
                f"<table><caption>{escape(title)}</caption>{''.join(map(_row, rows))}</table>"
                for title, rows in panels
            )
            return f'<div class="panels">{"".join(tables)}</div>'
        case Table():
            return _table(block)
        case Listing(title, entries):
            lines = "".join(f"<li>{escape(entry)}</li> " for entry in entries)
            return f'<h3>{escape(title)}</h3><ul class="listing">{lines}</ul>'
        case Drawing(title, detail=detail):
            caption = f"<figcaption><b>{escape(title)}</b> <span>{escape(detail)}</span></figcaption>"
            return f"<figure>{caption * bool(title)}<div>{_svg(block, number)}</div></figure>"


def _row(cells: Sequence[str], kind: str = "") -> str:
    values = " ".join(f"<td>{escape(cell)}</td>" for cell in cells[1:])
    opening = f'<tr class="{kind}">' if kind else "<tr>"
    return f'{opening}<th scope="row">{escape(cells[0])}</th> {values}</tr>\n'


def _table(table: Table) -> str:
    groups = " ".join(f'<th colspan="{span}">{escape(title)}</th>' for title, span in table.groups)
    headings = " ".join(f'<th scope="col">{escape(heading)}</th>' for heading in table.headings)
    head = (f"<tr>{groups}</tr>" if groups else "") + f"<tr>{headings}</tr>"
    body = "".join(map(_row, table.rows)) + (_row(table.total, "total") if table.total else "")
    return f'<div class="wide"><table><thead>{head}</thead>\n<tbody>{body}</tbody></table></div>'


def _svg(drawing: Drawing, number: int) -> str:
    figure = Figure(figsize=(WIDTH / MM_PER_INCH, drawing.height / MM_PER_INCH))
    drawing.draw(Canvas(figure))
    buffer = io.StringIO()
    # The salt keeps the ids of one drawing's clip paths apart from another's.
    with matplotlib.rc_context({"svg.hashsalt": str(number)}):
        blank = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        figure.savefig(buffer, format="svg", dpi=RASTER_DPI, transparent=True, metadata=blank)
    svg = buffer.getvalue()
    return svg[svg.index("<svg") :].replace("'DejaVu Sans'", "'DejaVu Sans', Verdana, sans-serif")
