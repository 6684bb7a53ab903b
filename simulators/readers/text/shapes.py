"""Exports that are not one sample a row, rewritten line by line as tables that are."""

import json
import re
from collections.abc import Callable
from functools import partial
from itertools import zip_longest

from simulators.readers.text.cells import Kind, bare, kind_of

Rewrite = Callable[[list[str]], list[str]]

_MONITOR_STAMP = re.compile(r"\s*(?:(\d\d:\d\d:\d\d[.:]\d+) -?>|\[([-\d ]*\d\d:\d\d:\d\d[.:]\d+)\]) ?(.*)")
_LABELLED = re.compile(r"\b([A-Za-z]\w{0,30})\"?\s*[:=]\s*(-?\d+(?:\.\d+)?|nan)(?![\w:])")
_BETWEEN = re.compile(r"[\s,;|\[\]\"']+")
_OBJECT = re.compile(r"\{[^{}]*\}")
LONGEST_OBJECT = 1 << 24


def find_rewrite(head: list[str]) -> tuple[str, Callable[[], Rewrite]] | None:
    """The name of the shape that these first lines have, and a maker of the function that undoes it."""
    late = head[-2] if len(head) > 2 else head[-1]  # the last line may be cut short
    typical = head[len(head) // 2 :][:40]
    if head[0].lstrip()[0] in "{[" and re.search(r'"samples"\s*:\s*\[', "".join(head[:400]), re.IGNORECASE):
        return "JSON batches", _JsonBatches
    if _mostly(_MONITOR_STAMP.match, typical):
        return "serial monitor log", lambda: _without_arrows
    if _mostly(_labels, typical) and (labels := _labels(late) or next(filter(None, map(_labels, typical)))):
        return "labelled values", lambda: _Labelled(labels)
    if len(head) <= 32 and len(late) > 500 and len(_cells(late)) > 250:
        return "one lead a row", lambda: _transposed
    if _is_batched(head, late):
        return "one batch a row", lambda: partial(map_lines, _unbatched)
    return None


def map_lines(rewrite: Callable[[str], list[str]], lines: list[str]) -> list[str]:
    return [row for line in lines for row in rewrite(line)]


def _mostly(test: Callable[[str], object], lines: list[str]) -> bool:
    return sum(bool(test(line)) for line in lines) > len(lines) / 2


def _without_arrows(lines: list[str]) -> list[str]:
    """`09:30:00.123 -> 512`, as the Arduino IDE and PlatformIO stamp each line."""
    rows = []
    for line in lines:
        if match := _MONITOR_STAMP.match(line):
            cells = (
                [value for _, value in _LABELLED.findall(match[3])] if _labels(match[3]) else _cells(match[3])
            )
            is_data = all(kind_of(cell) is not Kind.TEXT for cell in cells) and not re.search(
                "(?i)rate|fs", line
            )
            if cells:
                rows.append(
                    "\t".join([match[1] or match[2], *cells] if is_data else ["time", *_cells(match[3])])
                )
        else:
            rows.append(line)
    return rows


def _labels(line: str) -> list[str]:
    only_pairs = len(line) < 500 and not _LABELLED.sub("", line).strip(' \t,;|>{}"')
    return [label for label, _ in _LABELLED.findall(line)] if only_pairs else []


class _Labelled:
    """`t:1234,ecg:512`, as the Arduino plotter takes it."""

    def __init__(self, labels: list[str]) -> None:
        self.labels = labels
        self.heading = ["\t".join(labels)]

    def __call__(self, lines: list[str]) -> list[str]:
        rows = []
        for line in lines:
            if _labels(line) == self.labels:
                rows += [*self.heading, "\t".join(value for _, value in _LABELLED.findall(line))]
                self.heading = []
            else:
                rows.append(line)
        return rows


def _cells(line: str) -> list[str]:
    between = r"[\s;]+" if ";" in line or "\t" in line else _BETWEEN
    return [cell for cell in re.split(between, line) if cell]


def _transposed(lines: list[str]) -> list[str]:
    preamble = [line for line in lines if len(line) <= 500]
    columns = [_cells(line) for line in lines if len(line) > 500]
    return preamble + ["\t".join(row) for row in zip_longest(*columns, fillvalue="")]


def _stamp_and_batch(line: str) -> tuple[str, list[str]]:
    stamp, *rest = re.split(r"[,;\t|]", line, maxsplit=1)
    return bare(stamp), [cell for cell in _BETWEEN.split("".join(rest)) if cell]


def _is_batched(head: list[str], typical: str) -> bool:
    """A stamp, then a list in brackets, or many values under one heading or under numbered ones."""
    _, batch = _stamp_and_batch(typical)
    if len(batch) < 2 or any(kind_of(cell) not in (Kind.NUMBER, Kind.MISSING) for cell in batch):
        return False
    if re.search(r"\d.*\[.*\]", typical):
        return True
    headings = [line for line in head[:50] if kind_of(_stamp_and_batch(line)[0]) is Kind.TEXT]
    names = (
        [bare(name).lower() for name in re.split(r"[,;\t|]", headings[-1])[1:] if bare(name)]
        if headings
        else []
    )
    stems = {re.sub(r"[\W_]*\d+.*", "", name) for name in names}
    if len(names) == 1:
        return len(batch) >= 4 and bool(re.search("sample|ecg|ekg|data|value", names[0]))
    in_time = stems <= {"s", "sample", "samples"} or (stems <= {"ecg", "value"} and len(names) > 12)
    return len(names) == len(batch) >= 4 and in_time


def _unbatched(line: str) -> list[str]:
    stamp, batch = _stamp_and_batch(line)
    if batch and kind_of(stamp) in (Kind.NUMBER, Kind.TIME):
        return [f"{stamp}\t{value}" for value in batch]
    return ["\t".join(re.split(r"[,;\t|]", line)[:2])]


class _JsonBatches:
    """Objects of a `Timestamp` and its `Samples`, at any depth, as Movesense's apps write them."""

    def __init__(self) -> None:
        self.text = ""
        self.heading = ["timestamp\tECG"]

    def __call__(self, lines: list[str]) -> list[str]:
        text, rows, end = self.text + "".join(lines), self.heading, 0
        for match in _OBJECT.finditer(text):
            end = match.end()
            try:
                fields = {key.lower(): value for key, value in json.loads(match[0]).items()}
            except (ValueError, RecursionError):
                rows.append("damaged")
                continue
            if isinstance(fields.get("samples"), list):
                rows += [f"{fields.get('timestamp', '')}\t{value}" for value in fields["samples"]]
        self.text, self.heading = text[end:][-LONGEST_OBJECT:], []
        return rows
