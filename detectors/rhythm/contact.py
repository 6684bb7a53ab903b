"""Whether a lead's electrodes touch the skin, and whether what they show is still."""

import numpy as np

from detectors.rhythm.kinds import AT_RAIL, ATTACHED, HUM_ONLY, NO_SAMPLES, NO_SIGNAL
from detectors.rhythm.swings import SPAN, sharpest_bend, swings
from detectors.runtime.compiled import kernel
from detectors.runtime.records import Record, record
from detectors.tables import MISSING, RATE, SATURATED

P_WAVE_MV = 0.2  # about the swing of a tall P wave

STILL, MOVING, UNSEEN = range(3)
REMEMBERED_S = 16

# Stillness. Sizes are shares of the lead's `still_swing` unless they say otherwise.
STILL_MEAN = 0.3  # fine VF has small swings, but has them all the time
FROZEN_QRS = 2e-4  # share of the QRS; electrodes on skin always show more noise than this
FROZEN_TICKS = 25  # judged at once, since a freeze may be too short for the quality of a second to show it
P_OVER_BASELINE = 4.5  # mean swings; the largest swing of plain noise is about four
P_ALIKE = 0.6  # of the tallest: P waves are of one size, and artefacts are not
P_SMALLEST = 0.15

# Contact.
JUMP_MV, JUMP_QRS = 3.0, 3.0  # a jump beyond both comes from the electrode; the second is in usual ranges
FLAT_QRS = 0.003  # a second whose range is under this share of the QRS holds not even noise
HUM_AFTER_S = 1.5  # without a beat, since beats may be read through hum
HUM_RISE = 3.0  # an electrode that comes off picks up several times its usual hum
HUM_OF_PEAK, HUM_OF_QRS, HUM_OF_SWING = 0.3, 0.1, 2.0  # and that hum dwarfs what the filters leave
DRIFT_AFTER_S = 3.0  # without a beat, so that no late T wave passes for drift
DRIFT_RISE = 1.5  # over both the still swing and the baseline's usual movement
SHIFT_MV, SHIFT_QRS = 1.5, 0.6  # a level that moves beyond both blocks the amplifier for some seconds
HOLDS_BEAT = 0.6  # share of the usual QRS that a second must reach to be learned from
LEVEL_RATE, LEARNING_RATE = 0.3, 0.1  # a second; the level wanders, so it is followed more closely
SPAN_GROWTH = 2.0  # the most that one second counts for, in usual ranges

LEAD = record(
    [
        ("qrs_swing", "f8"),  # 0 until a QRS was seen
        ("qrs_sharpness", "f8"),
        ("still_swing", "f8"),  # the largest that is no QRS
        *((name, "f8") for name in ("level", "span", "hum", "motion")),  # of the seconds that had beats
        ("last_jump", "i8"),  # or saturation
        ("last_drift", "i8"),  # or shift of the level
        ("unseen_until", "i8"),  # the lead showed nothing up to this tick
        ("unseen", "i8"),  # and in the n-th second before that if bit n is set
    ]
)


@kernel
def shows_p_waves(own: Record, ecg: np.ndarray) -> bool:
    """Whether each third holds a wave of about one size that stands clear of the baseline's noise."""
    lowest, highest, third = np.inf, 0.0, len(ecg) // 3
    for part in range(3):
        swing = swings(ecg[part * third : (part + 1) * third])[0]
        lowest, highest = min(lowest, swing), max(highest, swing)
    return lowest > max(P_OVER_BASELINE * swings(ecg)[1], P_ALIKE * highest, P_SMALLEST * own.still_swing)


@kernel
def _was_unseen(own: Record, tick: int) -> bool:
    """Whether the lead showed nothing in the second that holds this tick."""
    back = own.unseen_until // RATE - 1 - tick // RATE
    return 0 <= back < REMEMBERED_S and bool((own.unseen >> back) & 1)


@kernel
def note_unseen(own: Record, known: int) -> None:
    """The lead showed nothing in the second that ends here."""
    since_s = min((known - own.unseen_until) // RATE, REMEMBERED_S)
    own.unseen, own.unseen_until = ((own.unseen << since_s) | 1) & (2**REMEMBERED_S - 1), known


@kernel
def stillness(
    own: Record, ecg: np.ndarray, start: int, first: int, stop: int, needed: int
) -> tuple[int, int]:
    """Go back from `stop`, as far as `first`, until the lead has shown `needed` ticks.

    Returns STILL, MOVING or UNSEEN, and the tick reached. What is lost or frozen is no evidence either way.
    """
    shown, total, tick = 0, 0.0, stop
    while tick > first and shown < needed and own.qrs_swing > 0:
        ticks = min(FROZEN_TICKS, tick - first, needed - shown)
        part = ecg[tick - max(ticks, FROZEN_TICKS) - start : tick - start]
        frozen = sharpest_bend(part) < FROZEN_QRS * own.qrs_swing
        if not (frozen or _was_unseen(own, tick - 1) or _was_unseen(own, tick - ticks)):
            largest, mean = swings(ecg[tick - ticks - start : min(tick + SPAN, stop) - start])
            if largest > own.still_swing:
                return MOVING, tick
            shown, total = shown + ticks, total + mean * ticks
        tick -= ticks
    if total > STILL_MEAN * own.still_swing * max(shown, needed):
        return MOVING, tick
    return STILL if shown >= needed else UNSEEN, tick


@kernel
def _learn_second(own: Record, second: Record, lead: int) -> None:
    weight = LEARNING_RATE if own.span else 1.0
    span = min(second.span[lead], SPAN_GROWTH * own.span) if own.span else second.span[lead]
    own.level += max(weight, LEVEL_RATE) * (second.level[lead] - own.level)
    own.span += weight * (span - own.span)
    own.hum += weight * (second.hum[lead] - own.hum)
    own.motion += weight * (second.motion[lead] - own.motion)


@kernel
def contact(
    own: Record, calibrated: bool, second: Record, lead: int, ecg: np.ndarray, silent_s: float
) -> int:
    """What a second says about one lead's electrodes: an index into CAUSES."""
    quality, peak, hum = second.quality[lead], second.peak[lead], second.hum[lead]
    if quality == MISSING:
        return NO_SAMPLES
    jump = max(abs(second.level[lead] - own.level), second.span[lead])
    if quality == SATURATED or (own.span > 0 and jump > max(JUMP_QRS * own.span, JUMP_MV * calibrated)):
        own.last_jump = second.known
    if quality >= SATURATED or second.span[lead] < FLAT_QRS * own.qrs_swing:
        return AT_RAIL if own.last_jump == second.known else NO_SIGNAL
    humming = hum > max(HUM_RISE * own.hum, HUM_OF_PEAK * peak, HUM_OF_QRS * own.qrs_swing)
    if silent_s > HUM_AFTER_S and humming and hum > HUM_OF_SWING * swings(ecg)[0]:
        return HUM_ONLY
    if own.span > 0 and abs(second.level[lead] - own.level) > max(
        SHIFT_QRS * own.span, SHIFT_MV * calibrated
    ):
        own.last_drift = second.known
    if silent_s > DRIFT_AFTER_S:
        if peak > DRIFT_RISE * own.still_swing and second.motion[lead] > DRIFT_RISE * own.motion:
            own.last_drift = second.known
    elif peak > HOLDS_BEAT * own.qrs_swing > 0:
        _learn_second(own, second, lead)
    return ATTACHED
