"""Whether an averaged beat can support a score at all, and how the models know its leads."""

from detectors.scores import inputs
from detectors.scores.average import AverageBeat
from detectors.scores.evidence import MS, qrs_limits
from detectors.signal.leads import canonical

NOISIEST = {"fragmentation": 0.05, "fibrosis": 0.125}  # noise left, as a share of the lead's QRS
CONDUCTED_MS = (60, 105)  # narrower than any ventricular beat, and wider than a pacing spike alone
NO_BEAT, CLIPPED = "too few clean beats", "the QRS is clipped"

Leads = tuple[str | None, str | None]  # each in NAMED, ANY, or None for a row that is not to be used


def rate_too_low(fs: float, lowest_fs: float) -> str | None:
    text = f"sampling rate too low for fragmentation: {fs:g} Hz, and it needs {lowest_fs:g} Hz"
    return text if fs < lowest_fs else None


def wrong_kind(score: str, average: AverageBeat) -> str | None:
    if average.kind in ("paced", "ventricular") and not (score == "fibrosis" and _conducted(average)):
        return f"too few normal beats: most are {average.kind.replace('paced', 'paced or unclassifiable')}"
    return None


def _conducted(average: AverageBeat) -> bool:
    """A narrow QRS is conducted, whatever its label: deep Q waves can pass for pacing on one lead.

    Fragmentation gets no such benefit of the doubt, since a spike would read as a fragment.
    """
    leads = zip(average.waveform, average.residual, average.beats_used, strict=True)
    onsets, offsets = zip(
        *(qrs_limits(row, noise, inputs.qrs_height(row)) for row, noise, n in leads if n), strict=True
    )
    return CONDUCTED_MS[0] <= (max(offsets) - min(onsets)) * MS <= CONDUCTED_MS[1]


def too_noisy(score: str, average: AverageBeat, lead: int) -> str | None:
    bearable_mv = NOISIEST[score] * inputs.qrs_height(average.waveform[lead])
    clear = average.beats_used[lead] and average.noise_mv[lead] <= bearable_mv
    return None if clear else f"too much noise for {score}"


def model_leads(names: tuple[str, ...], usable: list[bool], calibrated: bool) -> Leads:
    """Each lead as the fibrosis models know it. Without true voltages even a named lead is taken as any."""
    known = [canonical(name) if calibrated else None for name in (*names, "")[:2]]
    first, second = (
        None if not use else name if name in inputs.NAMED else inputs.ANY
        for name, use in zip(known, usable, strict=True)
    )
    return first, second


def taken_as(leads: Leads) -> str:
    names = [lead for lead in leads if lead]
    return "+".join(names) if set(names) != {inputs.ANY} else inputs.ANY
