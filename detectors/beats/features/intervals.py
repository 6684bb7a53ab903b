"""The intervals around a beat against the patient's recent rhythm."""

from detectors.runtime.arithmetic import contrast, rank
from detectors.runtime.compiled import kernel
from detectors.runtime.records import Record, record

RECENT = 16  # intervals
LONGEST_RR_S = 3.5  # a longer one counts as this
SLOW_BEATS, CHANGE_BEATS = 200, 64  # in the slow means of the interval and of its change

# The sinus node's own interval follows gradual changes of rate, but no sudden rise.
SUDDEN = 0.82  # share of it below which a beat is fast
# A few fast beats with such a P wave and interval are sinus after all.
SINUS_P_LIKENESS, SINUS_RR_S = 0.9, 0.5
SINUS_RATE, FAST_RATE, SVT_RATE = 0.15, 0.01, 0.0005  # a beat; the last outlasts minutes of SVT
ABRUPT = 0.85  # of the interval before, at most, in the first interval of an SVT
ONSET_SEEN_BEATS = 4  # readable beats in a row, without which the rise may have been gradual, or a miscount
SINUS_GROWTH = 1.3  # the most that one interval counts for
LEARNING_BEATS = 8  # until which it is the median

RHYTHM = record(
    [
        ("intervals", "f4", RECENT),  # a ring, in seconds
        ("changes", "f4", RECENT),  # size of the contrast between successive intervals
        ("count", "i8"),
        ("median_s", "f8"),
        ("long_s", "f8"),  # upper quartile of the ring
        ("slow_s", "f8"),  # mean over some hundred beats
        ("slow_change", "f8"),
        ("sinus_rr_s", "f8"),  # follows gradual changes of rate, as a sinus node makes, but no sudden rise
        ("fast_beats", "i8"),  # beats in a row that were well short of it
        ("readable_beats", "i8"),  # in a row
        ("abrupt", "?"),  # the fast ones were seen to begin from one beat to the next
        ("alternation", "f8"),  # near 1 while short and long intervals take turns
        ("previous_jump", "f8"),
    ]
)


@kernel
def describe_intervals(memory: Record, beat: Record, out: Record) -> None:
    """The intervals before and after, against the patient's recent rhythm and its variability."""
    filled, median = min(memory.count, RECENT), memory.median_s
    rr = min(beat.rr_s, LONGEST_RR_S) if beat.rr_s > 0 else median
    after = min(beat.next_rr_s, LONGEST_RR_S) if beat.next_rr_s > 0 else median
    steady = rank(memory.changes[: max(filled, 1)], filled // 4)
    change = rank(memory.changes[: max(filled, 1)], filled // 2)
    previous = memory.intervals[(memory.count - 1) % RECENT]
    out.rr, out.next_rr = 3 * contrast(rr, 0.75), 3 * contrast(after, 0.75)
    out.rr_to_median, out.next_to_median = 6 * contrast(rr, median), 6 * contrast(after, median)
    out.rr_to_long, out.next_to_long = 6 * contrast(rr, memory.long_s), 6 * contrast(after, memory.long_s)
    out.rr_to_slow_mean, out.median_to_slow_mean = (
        6 * contrast(rr, memory.slow_s),
        6 * contrast(median, memory.slow_s),
    )
    out.rr_to_next, out.compensation = 6 * contrast(rr, after), 10 * contrast(rr + after, 2 * median)
    for back in range(4):
        out.rr_to_earlier[back] = 6 * contrast(rr, memory.intervals[(memory.count - 1 - back) % RECENT])
    out.steady_change, out.median_change = 2 * contrast(steady, 0.015), 2 * contrast(change, 0.03)
    out.slow_change = 2 * contrast(memory.slow_change, 0.04)
    for k, jump in enumerate((contrast(rr, median), contrast(rr, previous), contrast(after, rr))):
        out.jump_in_variability[k] = 3 * jump / (abs(jump) + 4 * steady + 0.02)
        out.jump[k] = 2 * jump / (abs(jump) + 0.06)
    shorter = alike = longest = 0.0
    for other in memory.intervals[:filled]:
        shorter += other < rr
        alike += abs(other - median) < 0.04 * median
        longest = max(longest, other)
    out.share_shorter, out.share_near_median = (
        2 * shorter / max(filled, 1) - 1,
        3 * alike / max(filled, 1) - 1.5,
    )
    out.rr_to_longest = 4 * contrast(rr, longest or rr)
    out.no_rr, out.no_next_rr = not beat.rr_s > 0, not beat.next_rr_s > 0
    out.learning = 1 - min(memory.count, 24) / 24
    out.rr_to_sinus, out.fast_beats = 6 * contrast(rr, memory.sinus_rr_s), contrast(memory.fast_beats, 6) + 1
    out.alternation, out.next_change = 2 * memory.alternation, 2 * contrast(abs(contrast(after, rr)), 0.01)


@kernel
def learn_sinus_rr(memory: Record, rr_s: float, p_likeness: float) -> None:
    """Only a rise that was seen to be abrupt is held off, unless the P wave is the sinus one."""
    fast = rr_s < SUDDEN * memory.sinus_rr_s
    memory.fast_beats = memory.fast_beats + 1 if fast else 0
    sinus = not (fast and memory.abrupt)
    sinus |= memory.fast_beats > 2 and rr_s > SINUS_RR_S and p_likeness > SINUS_P_LIKENESS
    rate = SINUS_RATE if sinus else SVT_RATE if rr_s < SINUS_RR_S else FAST_RATE
    memory.sinus_rr_s += rate * (min(rr_s, SINUS_GROWTH * memory.sinus_rr_s) - memory.sinus_rr_s)


@kernel
def learn_interval(memory: Record, rr_s: float) -> None:
    jump = contrast(rr_s, memory.intervals[(memory.count - 1) % RECENT]) if memory.count else 0.02
    before_s = memory.intervals[(memory.count - 1) % RECENT]
    if rr_s < SUDDEN * memory.sinus_rr_s <= before_s:
        seen = memory.readable_beats >= ONSET_SEEN_BEATS and rr_s < ABRUPT * before_s
        memory.abrupt = seen or (memory.abrupt and memory.median_s < SUDDEN * memory.sinus_rr_s)  # it goes on
    change, turn = abs(jump), -jump * memory.previous_jump
    memory.alternation += 0.2 * (turn / (abs(turn) + 5e-4) - memory.alternation)
    memory.previous_jump = jump
    memory.intervals[memory.count % RECENT], memory.changes[memory.count % RECENT] = rr_s, change
    memory.count += 1
    filled = min(memory.count, RECENT)
    memory.median_s = rank(memory.intervals[:filled], filled // 2)
    memory.long_s = rank(memory.intervals[:filled], 3 * filled // 4)
    if memory.count < LEARNING_BEATS:
        memory.sinus_rr_s = memory.median_s
    memory.slow_s += (rr_s - memory.slow_s) / min(memory.count, SLOW_BEATS)
    memory.slow_change += (min(change, 0.2) - memory.slow_change) / min(memory.count, CHANGE_BEATS)
