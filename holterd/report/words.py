"""How a report writes its times, numbers and kinds of alert."""

from datetime import timedelta

from holterd.report.subject import Subject

NOTHING = "–"
LABEL_NAMES = {"N": "Normal", "S": "Supraventricular", "V": "Ventricular", "Q": "Paced or unclassified"}
ALERT_NAMES = {
    "asystole": "Asystole",
    "vf": "Ventricular fibrillation or flutter",
    "vt": "Ventricular tachycardia",
    "nsvt": "Non-sustained VT",
    "svt": "Supraventricular tachycardia",
    "af": "Atrial fibrillation",
    "bradycardia": "Bradycardia",
    "tachycardia": "Tachycardia",
    "pause": "Pause",
    "couplet": "Ventricular couplet",
    "bigeminy": "Ventricular bigeminy",
    "trigeminy": "Ventricular trigeminy",
    "frequent_pac": "Frequent PACs",
    "frequent_pvc": "Frequent PVCs",
    "score_change": "Change in a score",
    "lead_off": "Lead off",
    "noise": "Noise",
    "gap": "Gap in the signal",
    "offline": "Device offline",
}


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


def time_of(subject: Subject, sample: int, *, seconds: bool = True) -> str:
    """The time of day, with the date in a recording of over a day; without a start, the time elapsed."""
    if subject.start is None:
        minutes, second = divmod(int((sample - subject.first) / subject.fs + 1e-6), 60)
        return f"{minutes // 60}:{minutes % 60:02}" + (f":{second:02}" if seconds else "")
    moment = subject.start + timedelta(seconds=sample / subject.fs + 1e-5)
    day = f"{moment.day} {moment:%b} " if subject.end - subject.first > 86400 * subject.fs else ""
    return day + moment.strftime("%H:%M:%S" if seconds else "%H:%M")
