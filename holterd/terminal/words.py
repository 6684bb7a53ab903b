"""Figures as the views spell them."""

from holterd.terminal.ward import Alert, Bed


def clock(bed: Bed, sample: int) -> str:
    """Time into the recording.

    >>> clock(Bed("a", fs=250), 1_000_000)
    '01:06:40'
    """
    if not bed.fs:
        return "--:--:--"
    minutes, seconds = divmod(int(sample / bed.fs), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"


def number(value: float | None, digits: int = 0) -> str:
    return "-" if value is None else f"{value:.{digits}f}"


def evidence(alert: Alert) -> str:
    facts = ((alert.evidence.rate_bpm, "{:.0f} bpm"), (alert.evidence.duration_s, "{:.1f} s"))
    return ", ".join(form.format(value) for value, form in facts if value)


def tally(bed: Bed) -> str:
    return (
        f"{bed.counts.total()} beats (" + ", ".join(f"{bed.counts[label]} {label}" for label in "NSVQ") + ")"
    )


def printable(text: str) -> str:
    """Text from the network must not steer the terminal."""
    return "".join(character if character.isprintable() else "?" for character in text[:300])
