"""The view for pipes and logs: a line for each alert and score, and one for every few beats."""

from collections import defaultdict
from collections.abc import Callable

from detectors.rhythm.kinds import PRIORITIES
from holterd.terminal.ward import LONGEST_TEXT, Alert, Beat, Bed, News, Refusal, Score, Status
from holterd.wording import number, printable

LINE_S = 4  # of beats
MOST_BEATS = 20
ACCEPTED = ("inferred", "late")  # codes on `errors` of packets that were taken all the same


class Lines:
    """An observer of a ward.

    >>> lines, bed = Lines(print), Bed("bed-1", fs=100)
    >>> for second, label in enumerate("NNVNN"):
    ...     lines(bed, Beat(second, 100 * second, label), b"")
    00:00:04  bed-1  beats  N N V N N  60 bpm
    """

    def __init__(self, write: Callable[[str], None]) -> None:
        self._write = write
        self._beats: dict[str, list[Beat]] = defaultdict(list)
        self._known: set[str] = set()

    def __call__(self, bed: Bed, news: News, payload: bytes) -> None:
        if isinstance(news, Beat):
            beats = self._beats[bed.device]
            beats.append(news)
            if len(beats) >= MOST_BEATS or (bed.fs and abs(news.sample - beats[0].sample) >= LINE_S * bed.fs):
                self._flush(bed)
        elif isinstance(news, Status):
            self._status(bed, news)
        elif isinstance(news, Refusal):
            word = "note " if news.code in ACCEPTED else "error"
            self._line(bed, bed.status.sample, f"{word}  {printable(news.error[:LONGEST_TEXT])}")
        elif isinstance(news, Alert):
            self._flush(bed)
            self._line(bed, max(news.sample, news.decided), _alert(bed, news))
        else:
            self._flush(bed)
            self._line(bed, news.sample, _score(news))

    def _status(self, bed: Bed, status: Status) -> None:
        if bed.device not in self._known and not bed.session:  # what was raised before we came
            for alert in sorted(status.alerts, key=lambda alert: PRIORITIES.index(alert.priority)):
                since = ", ".join(
                    filter(None, [bed.clock(alert.sample), printable(alert.detail[:LONGEST_TEXT])])
                )
                self._line(
                    bed, status.sample, f"ALERT  {alert.kind} active ({alert.priority})  since {since}"
                )
            self._line(bed, status.sample, f"status {status.state}, heart rate {number(status.heart_rate)}")
        self._known.add(bed.device)
        if status.ended:
            self._flush(bed)

    def _flush(self, bed: Bed) -> None:
        if beats := self._beats.pop(bed.device, None):
            rate, span = None, beats[-1].sample - beats[0].sample
            if bed.fs and span > 0:
                rate = 60 * bed.fs * (len(beats) - 1) / span
            labels = " ".join(beat.label for beat in beats)
            self._line(bed, beats[-1].sample, f"beats  {labels}" + (f"  {rate:.0f} bpm" if rate else ""))

    def _line(self, bed: Bed, sample: int, text: str) -> None:
        self._write(f"{bed.clock(sample)}  {bed.device}  {text}")


def _alert(bed: Bed, alert: Alert) -> str:
    state = "still active" if alert.repeat and alert.state == "raised" else alert.state
    when = {"raised": "since", "cleared": "until"}.get(alert.state)
    facts = [f"{when} {bed.clock(alert.sample)}" if when else "", str(alert.evidence), "late" * alert.late]
    return f"ALERT  {alert.kind} {state} ({alert.priority})  {', '.join(filter(None, facts))}".rstrip()


def _score(score: Score) -> str:
    parts = [
        f"fragmentation {number(score.fragmentation, 2)}",
        f"fibrosis {number(score.fibrosis, 2)}",
        f"heart rate {number(score.heart_rate)}",
        f"AF burden {number(score.af_burden, 2)}",
    ]
    parts += [f"findings {' '.join(score.findings)}"] if score.findings else []
    return (
        "score  "
        + ", ".join(parts)
        + (f" ({printable(score.reason[:LONGEST_TEXT])})" if score.reason else "")
    )
