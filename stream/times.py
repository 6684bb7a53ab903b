"""The time of a recording's start, which may come without a zone."""

from datetime import datetime

EARLIEST_YEAR = 1971  # Windows has no local time before 1970, nor for a naive time just after it began


def with_zone(time: datetime) -> datetime:
    """A time without a zone is local time. A device whose clock was never set tends to say 1970.

    >>> with_zone(datetime(1970, 1, 1)).replace(tzinfo=None)
    datetime.datetime(1970, 1, 1, 0, 0)
    """
    if time.tzinfo:
        return time
    try:
        return time.astimezone()
    except OSError:
        return time.replace(tzinfo=datetime(EARLIEST_YEAR, 1, 1).astimezone().tzinfo)
