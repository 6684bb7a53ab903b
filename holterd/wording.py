"""Quantities as people read them."""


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
