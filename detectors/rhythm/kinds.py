"""Every kind of alert, defined once. The settings, schemas, station and report all read this table.

A new kind needs a row here, a watcher that finds it, a scenario and a row in docs/alerts.md.
"""

from collections.abc import Callable
from typing import NamedTuple

# A lead's contact; all but the first are causes of `lead_off`.
CAUSES = ("attached", "flat", "saturated", "hum", "disturbed", "unworn", "missing")
ATTACHED, NO_SIGNAL, AT_RAIL, HUM_ONLY, DISTURBED, UNWORN, NO_SAMPLES = range(7)

PRIORITIES = ("high", "medium", "low")


class Evidence(NamedTuple):
    """A kind's own field in `evidence`, and how a watcher's number is published in it."""

    field: str
    publish: Callable[[float], object]


class AlertKind(NamedTuple):
    name: str  # as saved state holds it, so it never changes
    priority: str
    title: str
    covers: tuple[str, ...] = ()  # lesser kinds that are not raised while this one is active
    evidence: Evidence | None = None
    hold_s: float = 0.0  # how long a momentary finding stays raised, if longer than `clear_s`
    unreadable: bool = False  # no beat can be read meanwhile
    beatless: bool = False  # there is no heart rate to give meanwhile
    lesser_form_of: str = ""  # the kind as which this one is published
    of_device: bool = False  # the service raises it, since the samples alone cannot show it

    @property
    def kind(self) -> str:
        """What events call it."""
        return self.lesser_form_of or self.name


PROBABILITY = Evidence("probability", lambda probability: round(probability, 2))
MISSING_S = Evidence("missing_s", lambda seconds: round(seconds, 2))
PER_MIN = Evidence("per_min", int)
CAUSE = Evidence("cause", lambda contact: CAUSES[int(contact)])
LEAD = Evidence("lead", int)
RATIO = Evidence("ratio", lambda p_waves_a_beat: round(p_waves_a_beat, 1))

_UNDER_VT = ("nsvt", "svt", "tachycardia", "couplet", "bigeminy", "trigeminy", "frequent_pvc")
_UNDER_VF = ("vt", *_UNDER_VT, "af", "flutter", "frequent_pac", "noise")

# The gravest first: a kind covers only later ones.
ALERT_KINDS = (
    AlertKind("asystole", "high", "Asystole", ("bradycardia", "pause"), beatless=True),
    AlertKind("vf", "high", "Ventricular fibrillation or flutter", _UNDER_VF, PROBABILITY, beatless=True),
    AlertKind("vt", "high", "Ventricular tachycardia", _UNDER_VT),
    AlertKind("nsvt", "medium", "Non-sustained VT", ("couplet",)),
    AlertKind("svt", "medium", "Supraventricular tachycardia", ("tachycardia", "frequent_pac")),
    AlertKind("af", "medium", "Atrial fibrillation", ("frequent_pac",), PROBABILITY),
    AlertKind("flutter", "medium", "Atrial flutter", ("frequent_pac",), PROBABILITY),
    AlertKind("av_block", "medium", "AV block", evidence=RATIO),
    AlertKind("bradycardia", "medium", "Bradycardia"),
    AlertKind("tachycardia", "medium", "Tachycardia"),
    AlertKind("pause", "medium", "Pause"),
    AlertKind("couplet", "low", "Ventricular couplet"),
    AlertKind("bigeminy", "low", "Ventricular bigeminy", ("frequent_pvc",), hold_s=10),
    AlertKind("trigeminy", "low", "Ventricular trigeminy", ("frequent_pvc",), hold_s=10),
    AlertKind("frequent_pac", "low", "Frequent PACs", evidence=PER_MIN, hold_s=30),
    AlertKind("frequent_pvc", "low", "Frequent PVCs", evidence=PER_MIN, hold_s=30),
    AlertKind("score_change", "low", "Change in a score"),
    AlertKind("gap", "low", "Gap in the signal", evidence=MISSING_S, unreadable=True),
    AlertKind(
        "lead_off", "medium", "Lead off", ("noise", "one_lead_off"), CAUSE, unreadable=True, beatless=True
    ),
    AlertKind("noise", "low", "Noise", unreadable=True),
    AlertKind("one_lead_off", "low", "Lead off", evidence=LEAD, lesser_form_of="lead_off"),
    AlertKind("offline", "medium", "Device offline", of_device=True),
    AlertKind("unmonitored", "medium", "Not monitored", of_device=True),
    AlertKind("button", "medium", "Patient's button", of_device=True),
    AlertKind("battery", "low", "Battery low", of_device=True),
)

# A kind's place in the table, by which kernels name it. It may change from one release to the next.
NUMBERS = {row.name: number for number, row in enumerate(ALERT_KINDS)}
KINDS = {row.kind: row for row in ALERT_KINDS if not row.lesser_form_of}  # those that users know
DEVICE_KINDS = frozenset(row.kind for row in ALERT_KINDS if row.of_device)
TITLES = {kind: row.title for kind, row in KINDS.items()}


def published_as(kind: str, priority: str) -> AlertKind:
    """The row behind an event, which an earlier release may have given another priority.

    >>> published_as("lead_off", "low").name, published_as("pause", "high").name
    ('one_lead_off', 'pause')
    """
    return next((row for row in ALERT_KINDS if (row.kind, row.priority) == (kind, priority)), KINDS[kind])
