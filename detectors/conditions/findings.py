"""Which conditions to report: the likely ones that the leads support, that agree, and that last."""

from collections.abc import Iterable
from itertools import combinations, product
from typing import Any, NamedTuple

from detectors.conditions.names import CONDITIONS
from detectors.conditions.probabilities import FAST_BPM, SLOW_BPM
from detectors.runtime.stage import State
from detectors.tables import RATE, Q, S, V

LIKELY = 0.5  # the least probability of a finding
SINUS = ("NSR", "SA", "SB", "STach")
NEED_SINUS = (*SINUS, "PAC", "IAVB", "LPR")
SIDES = {"LBBB", "RBBB"}
SIDE_ON_TORSO = 0.88  # its probability there: about a half, before `probabilities.UNLABELLED`
BLOCKS = ("LBBB", "RBBB", "IRBBB", "NSIVCB")

# Of two that cannot both be true, the likelier is reported.
_CONFLICTS = [
    ("AF", "AFL"),
    *product(("AF", "AFL"), NEED_SINUS),
    *product(("SB", "Brady"), ("STach",)),
    *combinations(BLOCKS, 2),
    *product(("BBB",), ("IRBBB", "NSIVCB")),
    *product(("LAD", "LAnFB"), ("RAD",)),
]
CONFLICTS = {name: {a if b == name else b for a, b in _CONFLICTS if name in (a, b)} for name in CONDITIONS}

# A general statement gives way to a specific one.
REPLACED_BY = {"NSR": {"SB", "STach"}, "Brady": {"SB"}, "BBB": {"LBBB", "RBBB"}}

# The range of a measurement in which a finding may stand beside it. These are wider than the textbook's
# limits, which apply to twelve leads.
RANGES = {
    "IAVB": ("pr_ms", 180, 999),
    "LPR": ("pr_ms", 180, 999),
    "LQT": ("qtc_ms", 420, 999),
    "BBB": ("qrs_ms", 110, 999),
    "LBBB": ("qrs_ms", 110, 999),
    "RBBB": ("qrs_ms", 100, 999),
    "IRBBB": ("qrs_ms", 0, 129),
    "LAD": ("axis_deg", -180, 15),
    "LAnFB": ("axis_deg", -180, 0),
}

BARRED_BY_ALERT = {
    "af": NEED_SINUS,
    "flutter": NEED_SINUS,
    "bradycardia": ("STach",),
    "tachycardia": ("SB", "Brady"),
    "av_block": ("SB", "SA"),  # the sinus node is faster and steadier than the beats
    "bigeminy": ("SA",),
    "trigeminy": ("SA",),
    "svt": ("STach", "SB", "Brady"),
    "vt": ("STach", "SB", "Brady"),
}
CONFIRMED_BY_ALERT = {"frequent_pac": "PAC", "frequent_pvc": "PVC", "bigeminy": "PVC", "trigeminy": "PVC"}
MAY_BE_FLUTTER = ("flutter", "af", "svt")  # without one of these alerts, it is a fast sinus node or footsteps
SMALL_R, TALL_R = 1 / 3, 0.7  # of the Q or S beside it
NEED_A_BEAT = {"PAC": S, "PVC": V, "PR": Q}
# Limb electrodes on the torso turn the axis, and change Q and T waves and voltages.
NEED_RESTING_LEADS = ("IRBBB", "LAD", "LAnFB", "LQRSV", "NSIVCB", "QAb", "RAD", "TAb", "TInv")
MOSTLY_AF = 0.5  # of a window


class Context(NamedTuple):
    """What else the same score says."""

    rate_bpm: float
    intervals: dict[str, Any]
    af_burden: float | None = None
    alerts: frozenset[str] = frozenset()
    labels: frozenset[int] = frozenset()  # of its beats
    long: bool = False  # whether the window is long enough for its AF burden and labels to be trusted
    on_torso: bool = False  # a lead's name says so
    v1_side: str | None = None  # see `side_in_v1`; None for resting leads without V1


def side_in_v1(r_mv: float, down_mv: float, late_area: float, on_torso: bool = False) -> str:
    """Which block V1's QRS allows: a right one ends upwards, and a left one is an rS or a QS. Else "neither".

    V1 is seldom in its exact place on a Holter, so there a right block needs a tall R.

    >>> side_in_v1(0.1, 1.2, -9), side_in_v1(0.9, 0.4, 12), side_in_v1(1.1, 0.8, -9)
    ('LBBB', 'RBBB', 'neither')
    """
    if late_area > 0 and r_mv > (TALL_R if on_torso else SMALL_R) * down_mv:
        return "RBBB"
    return "LBBB" if r_mv <= SMALL_R * down_mv else "neither"


def confirmed(context: Context) -> set[str]:
    """The conditions that an alert has established."""
    names = {CONFIRMED_BY_ALERT[kind] for kind in context.alerts if kind in CONFIRMED_BY_ALERT}
    if "flutter" in context.alerts and not context.af_burden:
        names = names - {"PAC"} | {"AFL"}
    if "af" in context.alerts:
        names.discard("PAC")
        if (context.af_burden or 0) >= MOSTLY_AF:
            names.add("AF")
    return names


def _barred(context: Context) -> set[str]:
    names = {name for kind in context.alerts for name in BARRED_BY_ALERT.get(kind, ())}
    if context.rate_bpm >= SLOW_BPM:
        names |= {"SB", "Brady"}
    if context.rate_bpm <= FAST_BPM:
        names.add("STach")
    if context.on_torso:
        names.update(NEED_RESTING_LEADS)
    if context.v1_side is not None:
        names |= SIDES - {context.v1_side}
    if context.long:
        if context.rate_bpm > FAST_BPM:  # the P wave rides on the T wave before it
            names.update(("IAVB", "LPR", "LQT"))
        names.update(name for name, label in NEED_A_BEAT.items() if label not in context.labels)
        if context.alerts.isdisjoint(MAY_BE_FLUTTER):
            names.add("AFL")
        if context.af_burden == 0:
            names.add("AF")
        elif (context.af_burden or 0) >= MOSTLY_AF:
            names.update(NEED_SINUS)
    return names


def _in_range(name: str, intervals: dict[str, Any]) -> bool:
    if name not in RANGES:
        return True
    field, low, high = RANGES[name]
    return intervals[field] is None or low <= intervals[field] <= high


def agreeing(candidates: dict[str, float], context: Context) -> set[str]:
    """Of the likely conditions, those that agree with each other and with the context.

    >>> sorted(agreeing({"AF": 0.9, "NSR": 0.6, "PVC": 0.4, "STach": 0.2}, Context(80, {})))
    ['AF', 'PVC']
    """
    found, barred = confirmed(context), _barred(context)
    if context.on_torso:
        barred.update(side for side in SIDES if candidates.get(side, 0) < SIDE_ON_TORSO)
    for name in sorted(candidates, key=candidates.__getitem__, reverse=True):
        if name not in barred and found.isdisjoint(CONFLICTS[name]) and _in_range(name, context.intervals):
            found.add(name)
    return found


def most_specific(names: set[str]) -> list[str]:
    """
    >>> most_specific({"SB", "NSR", "Brady", "BBB"})
    ['BBB', 'SB']
    """
    return sorted(name for name in names if names.isdisjoint(REPLACED_BY.get(name, ())))


class Persistence:
    """Passes a finding that one of the two minutes before also showed.

    The first minute has none before it, so there a finding must hold in half of the strips.

    >>> persistence = Persistence()
    >>> [persistence.filter(minute * 7500, {name}, steady=[name]) for minute, name in enumerate("ABBA")]
    [{'A'}, set(), {'B'}, set()]
    """

    OVERLAP = 30 * RATE  # a recording's last window may repeat most of the one before, which is no witness

    def __init__(self) -> None:
        self._recent: list[tuple[int, set[str]]] = []

    def filter(self, start: int, found: set[str], steady: Iterable[str]) -> set[str]:
        """`start` is the window's first tick, and `steady` names what half of its strips show."""
        witnesses = [names for earlier, names in self._recent if start - earlier >= self.OVERLAP][-2:]
        self._recent = [*self._recent[-2:], (start, found)]
        return found & (set().union(*witnesses) if witnesses else set(steady))

    def state(self) -> State:
        return {"recent": [{"start": start, "found": sorted(names)} for start, names in self._recent]}

    def restore(self, state: State) -> None:
        self._recent = [(each["start"], set(each["found"])) for each in state.get("recent", [])]
