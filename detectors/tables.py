"""The rows that stages hand to each other.

Stages count time in ticks: samples of the analysis signal, from 0 at the start of the recording, with
filter delay removed. A row's `known` is the number of ticks that had to exist before the row could be
written. A stage writes a row in the very call in which the signal reaches that number, and reads no signal
at or past it. That rule makes every result independent of packet size.
"""

from typing import Any, NamedTuple

from detectors.runtime.records import record

RATE = 125  # ticks a second
MINUTE = 60 * RATE
LEARNING = 8 * RATE  # beats before this tick wait for it, and are read twice: to learn, then to label
HISTORY = 16 * RATE  # ticks that the signal always keeps behind the newest
CAPACITY = HISTORY + 61 * RATE

# The recent signal. Index i holds tick `start + i`; ticks before the recording are zero.
SIGNAL = record(
    [
        ("ecg", "f4", (2, CAPACITY)),  # mV, 0.5 to 40 Hz
        ("band", "f4", (2, CAPACITY)),  # the QRS band; written up to 8 ticks before `end`
        ("envelope", "f4", (2, CAPACITY)),  # its RMS over a QRS; up to 13 ticks before `end`
        ("strength", "f4", CAPACITY),  # both envelopes, each against its own recent mean
        ("lost", "u1", (2, CAPACITY)),  # missing, or frozen for seconds
        ("start", "i8"),
        ("end", "i8"),
        ("leads", "i8"),
        ("raw_start", "i8"),  # number of the first sample held of the unfiltered signal
        ("raw_per_tick", "f8"),
    ]
)

LABELS = "NSVQ"
N, S, V, Q = range(4)

QUALITIES = ("good", "hum", "muscle", "motion", "saturated", "flat", "missing")
GOOD, HUM, MUSCLE, MOTION, SATURATED, FLAT, MISSING = range(7)

# Fields of shape 2 have one value a lead. With a single lead, the second one is always missing.
SECOND = record(
    [
        ("known", "i8"),  # the row describes the RATE ticks before this one
        ("quality", "u1", 2),  # index into QUALITIES: the worst fault seen
        ("score", "f4", 2),  # 0 unreadable to 1 clean
        ("missing", "f4", 2),  # share of the second without samples
        ("level", "f4", 2),  # mean of the unfiltered signal, mV
        ("span", "f4", 2),  # its maximum less its minimum, mV
        ("peak", "f4", 2),  # maximum less minimum of the filtered signal, mV
        ("hum", "f4", 2),  # RMS at 50 and 60 Hz, mV
        ("muscle", "f4", 2),  # RMS above about 20 Hz between the beats, mV
        ("motion", "f4", 2),  # RMS of the baseline's movement, mV
    ]
)

BEAT = record(
    [
        ("known", "i8"),  # at most 0.5 s after the next beat and 3 s after this one, past the first 10 s
        ("position", "f8"),  # R peak, in ticks
        ("rr_s", "f4"),  # from the beat before; NaN for the first one, and across lost signal
        ("next_rr_s", "f4"),  # NaN if no beat had followed by `known`
        ("label", "u1"),  # index into LABELS
        ("paced", "?"),  # as the labelling network sees it; its label is then Q
        ("af", "?"),  # set by the rhythm stage
        ("after_vf", "?"),  # likewise: VF lies in the interval before it, which so gives no heart rate
        ("phantom", "?"),  # likewise: noise from a device that has yet to show a heart; it is not published
        ("cut_short", "?"),  # by lost signal or an end of the recording, in every lead
        ("confidence", "f4"),
        ("probabilities", "f4", 4),  # of each of LABELS
        ("certainty", "f4"),  # probability that this is a beat at all
        ("next_certainty", "f4"),
        ("template", "i4"),  # id of the beat's shape, or -1
        ("likeness", "f4"),  # correlation of the QRS with the dominant one
        ("sharp_likeness", "f4"),  # the same for its sharp part alone, which slow artefact leaves as it is
        ("p_likeness", "f4"),  # correlation of the P segment with the patient's sinus one
        ("width_s", "f4"),  # rough QRS duration
        ("amplitude", "f4", 2),  # QRS peak to peak, mV
        ("noise", "f4", 2),  # noise around the beat as a share of the QRS, in the QRS band
    ]
)

Event = dict[str, Any]


class Notice(NamedTuple):
    """A change in an alert, which `Monitor` turns into an event."""

    known: int
    kind: str
    state: str  # raised, cleared or acknowledged
    priority: str
    onset: float  # tick; with `kind` it names the episode
    position: float  # tick: the onset when raised, the end when cleared
    strip: tuple[float, float]  # ticks between which the evidence lies
    evidence: dict[str, Any]
    repeat: int = 0  # 1 and up on reminders of an unacknowledged alert
