"""Makes report.png: two pages of the report of MIT-BIH record 201, side by side. Needs pdftoppm.

python docs/images/make_report.py
"""

import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image, ImageOps

RECORD, PAGES, DPI = "mitdb/201", (1, 4), 110


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        pdf = Path(folder) / "report.pdf"
        subprocess.run([sys.executable, "-m", "holterd", "report", RECORD, "--out", pdf], check=True)
        subprocess.run(["pdftoppm", "-png", "-r", str(2 * DPI), pdf, pdf.with_name("page")], check=True)
        files = sorted(Path(folder).glob("page*.png"))
        pages = [ImageOps.expand(Image.open(files[page - 1]).reduce(2), 1, "#c5ccd6") for page in PAGES]
    width, height = pages[0].size
    sheet = Image.new("RGB", (2 * width + 16, height), "white")
    for place, page in enumerate(pages):
        sheet.paste(page, (place * (width + 16), 0))
    sheet.save(Path(__file__).with_name("report.png"), optimize=True)


if __name__ == "__main__":
    main()
