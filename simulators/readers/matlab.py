"""MATLAB files: which variables are the samples, and which give their rate, names and units."""

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from detectors.errors import InputError
from simulators.readers.channels import is_something_else, listed, words
from simulators.readers.files import refuse_gzip
from simulators.readers.matlab_variables import Variable, variables_of
from simulators.readers.recording import BLOCK, Contents, warn
from simulators.readers.table import Column, as_table, table_contents
from simulators.readers.text.headings import split_unit
from simulators.readers.timing import is_time_name, time_unit_s
from simulators.readers.units import voltage_unit

FEWEST_SAMPLES = 100  # a shorter array is a list of results or settings
MOST_COLUMNS = 64
_RATE = (
    r"(e[ck]g )?(fs|sf|sr|fsamp\w*|sfreq|srate|freq|frequency|rate|hz|sampl\w* ?(rate|freq\w*))( hz| e[ck]g)?"
)
_NAMES = r"labels?|leads?|chan(nel)?s?|((lead|chan(nel)?|sig(nal)?|ch) ?)?(names?|labels?)"


def read_matlab(path: Path, fs: float | None) -> Contents:
    refuse_gzip(path, "MATLAB")
    variables, warnings = variables_of(path), list[str]()
    if {"datastart", "dataend"} <= {variable.name for variable in variables}:
        raise InputError("this is LabChart's MATLAB export, which is not read: export it as LabChart text")
    arrays = _recording(variables, warnings)
    length = max(arrays[0].shape)
    sources = [(array, k) for array in arrays for k in range(min(array.shape))][:MOST_COLUMNS]

    def read(indices: Sequence[int]) -> Iterator[np.ndarray]:
        done = 0
        for leads in zip(*(_column(*sources[i]) for i in indices), strict=False):
            done += (rows := min(map(len, leads)))
            yield as_table([lead[:rows] for lead in leads])
        if done < length:
            warn(warnings, f"truncated: the file promises {length:,} samples, and {done:,} are whole")

    heads = [next(_column(*source), np.empty(0)) for source in sources]
    if not (rows := min(map(len, heads))):
        raise InputError("the MATLAB file is damaged or cut short")
    head, columns = as_table([values[:rows] for values in heads]), []
    labels, units = _texts(variables, _NAMES), _texts(variables, r"(\w+ )?units?", but="isi units")
    for i, (array, k) in enumerate(sources):
        width, (name, unit) = min(array.shape), split_unit(array.name.rpartition(".")[2])
        is_signal = not is_time_name(name)
        if is_signal and len(labels) == width and (width > 1 or len(arrays) <= 2):
            name, unit = split_unit(labels[k])
        elif width > 1:
            name = f"{name} {k + 1}"
        stated = units[k] if len(units) == width else units[0] if len(set(units)) == 1 else ""
        is_own = is_signal and (width > 1 or voltage_unit(stated))
        columns.append(Column(i, name, unit, head[:, i], default_unit=stated if is_own else ""))
    stated_fs, origin = _rate(variables)
    contents = table_contents(columns, read, fs, stated_fs, warnings)
    contents.format, contents.rough_length = "MATLAB", length
    contents.origins = {"fs": origin, "unit": "the variables"} | contents.origins
    return contents


def _recording(variables: list[Variable], warnings: list[str]) -> list[Variable]:
    """Arrays of one length: that of one named as ECG, or else of the longest that could be one."""
    arrays = [
        v
        for v in variables
        if not v.is_text
        and len(v.shape) == 2
        and max(v.shape) >= FEWEST_SAMPLES
        and 0 < min(v.shape) <= MOST_COLUMNS
    ]
    if not arrays:
        raise InputError(
            "the MATLAB file holds no vector or matrix of samples. Tables and other objects are not read: "
            "save their columns as arrays"
        )
    possible = [
        v for v in arrays if not is_something_else(_own_name(v), "") and not is_time_name(_own_name(v))
    ]
    best = max(possible or arrays, key=lambda v: (bool(re.search("e[ck]g", _own_name(v))), max(v.shape)))
    # The elements of a cell or of a structure array share a name, and are trials more often than leads.
    together = {v.name: v for v in reversed(arrays) if max(v.shape) == max(best.shape)} | {best.name: best}
    others = [
        v.name for v in possible if together.get(v.name) is not v and max(v.shape) > max(best.shape) / 10
    ]
    if others:
        warn(warnings, f"{best.name} is read, and not the other arrays {listed(others)}")
    return [v for v in arrays if together.get(v.name) is v]


def _column(array: Variable, k: int) -> Iterator[np.ndarray]:
    rows, columns = array.shape
    if rows >= columns:
        return array.values(k * rows, rows, BLOCK)
    return (block[k::rows].copy() for block in array.values(0, rows * columns, BLOCK * rows))


def _own_name(variable: Variable) -> str:
    return words(variable.name.rpartition(".")[2])


def _texts(variables: list[Variable], pattern: str, but: str = "") -> list[str]:
    named = [
        v for v in variables if v.is_text and re.fullmatch(pattern, _own_name(v)) and _own_name(v) != but
    ]
    return [line for v in named[: 2 * MOST_COLUMNS] if v.name == named[0].name for line in v.lines()]


def _rate(variables: list[Variable]) -> tuple[float | None, str]:
    """From a number such as `fs`, or from the interval that Biopac's export calls `isi`."""
    scalars = [v for v in variables if not v.is_text and math.prod(v.shape) == 1]
    for variable in sorted(
        scalars, key=lambda v: (not re.search("e[ck]g", words(v.name)), "s" not in _own_name(v))
    ):
        name = _own_name(variable)
        if (name == "isi" or re.fullmatch(_RATE, name)) and len(value := variable.whole()) and value[0] > 0:
            step_s = time_unit_s("".join(_texts(variables, "isi units")) or "ms") or 1e-3
            rate = 1 / (float(value[0]) * step_s + 1e-300) if name == "isi" else float(value[0])
            if 1 <= rate < 1e7:
                return round(rate, 6), f"the variable {variable.name!r}"
    return None, ""
