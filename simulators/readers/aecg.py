"""HL7 annotated ECG: XML with a sequence of digits for each lead."""

import math
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from detectors.errors import InputError
from detectors.signal.leads import canonical
from simulators.readers.files import whole_chunks
from simulators.readers.markup import parse_xml
from simulators.readers.recording import Channel, Contents, Wearer
from simulators.readers.signals import Signal, compact_moment, contents_of
from simulators.readers.timing import time_unit_s
from simulators.readers.units import unit_ratio

_SOME_DIGITS = re.compile(r"(?s).{1,200000}\S*")


def read_aecg(path: Path) -> Contents:
    warnings: list[str] = []
    root = parse_xml(whole_chunks(path, "an XML file", warnings))
    # Averaged beats stand under `derivation`, which this path passes by, or are marked as such.
    series = [s for s in root.iterfind("component/series") if "BEAT" not in _attribute(s, "code", "code")]
    sets = [(s, each) for s in series for each in s.iterfind("component/sequenceSet")]
    parts = [signals for s, each in sets if (signals := list(_signals(s, each)))]
    if not parts:
        raise InputError("the HL7 aECG file holds no rhythm strip")
    parts.sort(key=lambda signals: -(signals[0][0].length or 0) / (signals[0][0].fs or 1))
    for number, signals in enumerate(parts):
        for channel, _ in signals:
            channel.part = number
    contents = contents_of("HL7 aECG", [signal for signals in parts for signal in signals], warnings)
    contents.start = compact_moment(_attribute(root, "effectiveTime/*", "value"))
    contents.wearer = _wearer(root)
    return contents


def _signals(series: Element, sequence_set: Element) -> Iterator[Signal]:
    sequences = [(_attribute(s, "code", "code"), s) for s in sequence_set.iterfind("component/sequence")]
    fs, start = None, compact_moment(_attribute(series, "effectiveTime/low", "value"))
    for code, sequence in sequences:
        if code.startswith("TIME") and sequence.find("value/increment") is not None:
            step, unit = _quantity(sequence, "value/increment")
            step_s = step * (time_unit_s(unit or "s") or 0)
            if not step_s > 0:
                raise InputError(f"the HL7 aECG file's samples are {step:g} {unit[:10]!r} apart")
            fs, start = _rate(step_s), compact_moment(_attribute(sequence, "value/head", "value")) or start
    for code, sequence in sequences:
        if code.startswith("TIME") or not (digits := sequence.findtext("value/digits", "").strip()):
            continue
        name = re.sub(r"^MDC_ECG_(LEAD|ELEC_POTL)_", "", code)
        name = canonical(name) or (name if name == code else f"ECG {name}")
        scale, unit = _quantity(sequence, "value/scale")
        origin, origin_unit = _quantity(sequence, "value/origin")
        origin *= unit_ratio(origin_unit or unit, unit)
        counts = _numbers(digits, name)
        channel = Channel(name, unit if scale else "counts", fs, len(counts), start=start)
        yield channel, partial(np.polyval, [scale or 1, origin], counts)


def _rate(step_s: float) -> float:
    """A step such as 0.002778 s is rounded: a whole rate that gives the same digits is the true one."""
    whole, decimals = round(min(1 / step_s, 1e9)), len(f"{step_s:.12f}".rstrip("0")) - 2
    is_rounded = whole and decimals >= 5 and abs(1 / whole - step_s) < 10**-decimals
    return float(whole) if is_rounded else round(1 / step_s, 6)


def _numbers(digits: str, lead: str) -> np.ndarray:
    try:
        with np.errstate(over="ignore"):
            parts = [
                np.array(m[0].replace(",", " ").split(), np.float32) for m in _SOME_DIGITS.finditer(digits)
            ]
    except ValueError:
        raise InputError(f"the digits of {lead[:40]!r} are not all numbers") from None
    return np.concatenate(parts)


def _attribute(parent: Element, path: str, name: str) -> str:
    element = parent.find(path)
    return "" if element is None else element.get(name, "")


def _quantity(parent: Element, path: str) -> tuple[float, str]:
    text = _attribute(parent, path, "value") or "0"
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = math.nan
    if not abs(value) < 1e30:
        raise InputError(f"the HL7 aECG file's {path.partition('/')[2]} is not a number: {text[:20]!r}")
    return value, _attribute(parent, path, "unit")


def _wearer(root: Element) -> Wearer:
    person = ".//subjectDemographicPerson"
    name = root.find(f"{person}/name")
    born = compact_moment(_attribute(root, f"{person}/birthTime", "value"))
    return Wearer(
        _attribute(root, ".//trialSubject/id", "extension") or None,
        None if name is None else " ".join(" ".join(name.itertext()).split()) or None,
        born.date() if born else None,
        {"F": "female", "M": "male"}.get(_attribute(root, f"{person}/administrativeGenderCode", "code")),
    )
