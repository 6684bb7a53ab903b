"""Names and quantities as people read them, in a terminal, a report or the station."""

import re
from collections import Counter
from collections.abc import Sequence

NOTHING = "–"
LABEL_NAMES = {"N": "Normal", "S": "Supraventricular", "V": "Ventricular", "Q": "Paced or unclassified"}


def number(value: float | None, decimals: int = 0, unit: str = "") -> str:
    """
    >>> number(1234.56), number(0.5, 1, "ms"), number(None)
    ('1,235', '0.5 ms', '–')
    """
    return NOTHING if value is None or value != value else f"{value:z,.{decimals}f} {unit}".rstrip()


def percent(part: float | None, whole: float = 1) -> str:
    """
    >>> percent(1, 8), percent(1, 100_000), percent(0, 0)
    ('12.5%', '<0.1%', '–')
    """
    if part is None or not whole:
        return NOTHING
    share = 100 * part / whole
    return "<0.1%" if 0 < share < 0.05 else f"{share:.1f}%"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def duration(seconds: float) -> str:
    """The two largest units.

    >>> [duration(s) for s in (0.25, 2.04, 40, 1805.6, 86399.9, 14 * 86400)]
    ['0.25 s', '2.04 s', '40 s', '30 min 6 s', '24 h', '14 d']
    """
    if seconds < 59.95:
        return f"{seconds:.3g} s"
    large, small, names = (
        (60, 1, ("min", "s"))
        if seconds < 3599.5
        else (60, 60, ("h", "min"))
        if seconds < 259200
        else (24, 3600, ("d", "h"))
    )
    whole, rest = divmod(round(seconds / small), large)
    return f"{whole} {names[0]}" + (f" {rest} {names[1]}" if rest else "")


def tally(labels: Counter[str]) -> str:
    """
    >>> tally(Counter("NNVN")), tally(Counter())
    ('4 beats (3 N, 1 V)', 'no beats')
    """
    parts = ", ".join(f"{labels[label]:,} {label}" for label in LABEL_NAMES if labels[label])
    return f"{counted(labels.total(), 'beat')} ({parts})" if parts else "no beats"


def printable(text: str) -> str:
    r"""With control characters escaped, so that a device's text cannot steer a terminal or forge a line.

    >>> print(printable("é\n"))
    é\n
    """
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)


def with_interval(median: float, interval: Sequence[float], minutes: int) -> str:
    """A score's summary. One minute has no interval.

    >>> with_interval(0.1, [0.081, 0.3], 30)
    '0.10 (0.08 to 0.30)'
    """
    return f"{median:.2f}" + (f" ({interval[0]:.2f} to {interval[1]:.2f})" if minutes > 1 else "")


def as_cell(value: object) -> object:
    """Keep a spreadsheet from running text as a formula.

    >>> as_cell("=1+1"), as_cell("II"), as_cell(-0.5)
    ("'=1+1", 'II', -0.5)
    """
    risky = isinstance(value, str) and re.match(r"\s*[=+\-@]|[\t\r]", value)
    return f"'{value}" if risky else value
