"""Running the train, evaluate and study commands in the test's own process, and a small folder of data."""

import csv
import pkgutil
import re
from importlib import import_module

from typer.testing import CliRunner

from holterd import commands
from holterd.commands.groups import app

RECORDS = {
    "mitdb": ("102", "104", "107", "217", "201", "208"),
    "svdb": ("800", "841"),
    "nstdb": ("bw", "em", "ma"),
    "vfdb": ("418",),
    "cudb": ("cu01",),
    "afdb": ("04015",),
    "ltafdb": ("00",),
    "ludb": ("1", "2"),
}
EVERY = {"alarms-2015": 40, "af-2017": 50, "ptbxl-100": 50, "ptbxl-500": 20, "challenge-2021": 100}


def holterd(*arguments):
    """What the command printed on standard output."""
    for module in pkgutil.iter_modules(commands.__path__):
        import_module(f"{commands.__name__}.{module.name}")
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def first_figure(output, *cells):
    """The first number after these cells in a row of a table."""
    return float(re.search(r"\| " + r" *\| ".join(map(re.escape, cells)) + r" *\| (\d\.\d+)", output)[1])


def link_a_little(data, folder):
    """Fill `folder` with links to a few records of every database."""

    def link(name, records):
        (folder / name).mkdir(parents=True)
        for path in (data / name).iterdir():
            if path.stem in records:
                (folder / name / path.name).symlink_to(path.resolve())

    for name, records in RECORDS.items():
        link(name, records)
    (folder / "mitdb" / "DS1").write_text("201 208")
    for name, every in EVERY.items():
        with (data / name / "labels.csv").open(newline="", encoding="utf-8") as file:
            rows = list(csv.DictReader(file))[::every]
        link(name, {row["record"] for row in rows})
        with (folder / name / "labels.csv").open("w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, rows[0])
            writer.writeheader()
            writer.writerows(rows)
