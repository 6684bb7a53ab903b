"""Dates and times of day, as people and programs write them."""

import re
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
DATE = (
    r"(?:\d{4}[-/.]\d{1,2}[-/.]\d{1,2}|\d{1,2}[-/.]\d{1,2}[-/.](?:\d{4}|\d\d)"
    r"|\d{1,2}[- ][a-z]{3,9}[- ]\d{4}|[a-z]{3,9}\.? \d{1,2},? \d{4})"
)
CLOCK = (
    r"(?:(?P<hours>\d{1,4}):)?(?P<minutes>\d{1,5}):(?P<seconds>\d{1,2}(?:[.,:]\d+)?)"
    r"(?:\s?(?P<half>[ap])\.?m\.?)?(?:\s?(?P<zone>z|utc|gmt|[-+]\d\d:?(?:\d\d)?))?"
)
_MOMENT = re.compile(rf"(?<!\d)(?P<date>{DATE})(?:[t_ ,;]+|\s+at\s+){CLOCK}", re.IGNORECASE)


def parse_date(text: str, day_first: bool | None = None) -> date | None:
    """None if it is no date, or if day and month could be either way round and `day_first` does not say.

    >>> parse_date("05-May-2020"), parse_date("04.03.2026"), parse_date("04/03/2026")
    (datetime.date(2020, 5, 5), datetime.date(2026, 3, 4), None)
    """
    numbers = [int(part) for part in re.findall(r"\d+", text)]
    try:
        if name := re.search(r"[a-z]{3}", text.lower()):
            return date(numbers[1], _MONTHS.index(name[0]) + 1, numbers[0])
        first, second, last = numbers
        if first > 31:
            return date(first, second, last)
        if "." in text or max(first, second) > 12 or first == second:
            day_first = second <= 12
        if day_first is None:
            return None
        day, month = (first, second) if day_first else (second, first)
        return date(last if last > 99 else 2000 + last, month, day)
    except (ValueError, IndexError, OverflowError):
        return None


def clock_seconds(match: re.Match[str], *, dated: bool) -> float:
    """The seconds in a match of CLOCK. `9:30` is hours and minutes only after a date."""
    hours, minutes = int(match["hours"] or 0), int(match["minutes"])
    seconds = float(match["seconds"].replace(",", ".").replace(":", "."))
    if match["hours"] is None and dated and match["seconds"].isdecimal():
        hours, minutes, seconds = minutes, int(seconds), 0
    if match["half"]:
        hours = hours % 12 + (12 if match["half"].lower() == "p" else 0)
    return hours * 3600 + minutes * 60 + seconds


def clock_zone(match: re.Match[str]) -> tzinfo | None:
    zone = match["zone"]
    if not zone:
        return None
    if zone[0] not in "+-":
        return UTC
    digits = zone[1:].replace(":", "")
    offset = timedelta(hours=int(digits[:2]) % 24, minutes=int(digits[2:] or 0) % 60)
    return timezone(-offset if zone[0] == "-" else offset)


def find_moment(text: str, day_first: bool | None = None) -> datetime | None:
    """The first date with a time of day in the text.

    >>> print(find_moment("Recorded Date,2026-03-04 09:30:00 +0100"))
    2026-03-04 09:30:00+01:00
    """
    match = _MOMENT.search(text)
    day = parse_date(match["date"], day_first) if match else None
    if not match or not day or not 1900 <= day.year <= 2200:
        return None
    midnight = datetime(day.year, day.month, day.day, tzinfo=clock_zone(match))
    return midnight + timedelta(seconds=clock_seconds(match, dated=True))
