"""The kinds of alert: how grave each is, and which lesser ones it covers."""

from typing import NamedTuple


class Condition(NamedTuple):
    """Something that a watcher can find."""

    kind: str
    priority: str
    covers: tuple[int, ...] = ()
    detail: str = ""  # the name, in the evidence, of a change's `detail`
    hold_s: float = 0.0  # how long a momentary finding stays raised, if longer than `clear_s`


ASYSTOLE, VF, VT, NSVT, SVT, AF, BRADYCARDIA, TACHYCARDIA, PAUSE, COUPLET = range(10)
BIGEMINY, TRIGEMINY, FREQUENT_PAC, FREQUENT_PVC, SCORE_CHANGE = range(10, 15)
GAP, LEAD_OFF, NOISE, ONE_LEAD_OFF, OFFLINE = range(15, 20)

_VENTRICULAR = (NSVT, COUPLET, BIGEMINY, TRIGEMINY, FREQUENT_PVC)

# In the order of the numbers above. A condition covers only later ones.
CONDITIONS = (
    Condition("asystole", "high", (BRADYCARDIA, PAUSE)),
    Condition("vf", "high", (VT, SVT, AF, TACHYCARDIA, FREQUENT_PAC, NOISE, *_VENTRICULAR), "probability"),
    Condition("vt", "high", (SVT, TACHYCARDIA, *_VENTRICULAR)),
    Condition("nsvt", "medium", (COUPLET,)),
    Condition("svt", "medium", (TACHYCARDIA, FREQUENT_PAC)),
    Condition("af", "medium", (FREQUENT_PAC,), "probability"),
    Condition("bradycardia", "medium"),
    Condition("tachycardia", "medium"),
    Condition("pause", "medium"),
    Condition("couplet", "low"),
    Condition("bigeminy", "low", (FREQUENT_PVC,), hold_s=10),
    Condition("trigeminy", "low", (FREQUENT_PVC,), hold_s=10),
    Condition("frequent_pac", "low", (), "per_min", hold_s=30),
    Condition("frequent_pvc", "low", (), "per_min", hold_s=30),
    Condition("score_change", "low"),
    Condition("gap", "low", (), "missing_s"),
    Condition("lead_off", "medium", (NOISE, ONE_LEAD_OFF), "cause"),
    Condition("noise", "low"),
    Condition("lead_off", "low", (), "lead"),
    Condition("offline", "medium"),
)

# Where two conditions share a kind, the graver one's.
PRIORITIES = {condition.kind: condition.priority for condition in reversed(CONDITIONS)}
KINDS = tuple(dict.fromkeys(condition.kind for condition in CONDITIONS))

# A lead's contact; all but the first are causes of `lead_off`.
CAUSES = ("attached", "flat", "saturated", "hum", "disturbed", "unworn", "missing")
ATTACHED, NO_SIGNAL, AT_RAIL, HUM_ONLY, DISTURBED, UNWORN, NO_SAMPLES = range(7)

BEGAN, ENDED, HAPPENED = range(3)


class Change(NamedTuple):
    """What a watcher tells the life cycle. Times are ticks; a figure that does not apply is NaN."""

    known: int
    condition: int
    phase: int  # HAPPENED is for a momentary finding, which the life cycle ends by itself
    onset: float
    end: float  # as far as it is known to reach
    rate_bpm: float
    beats: float
    detail: float
