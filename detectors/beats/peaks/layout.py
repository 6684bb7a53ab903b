"""The R-peak stage's constants, and the records that its kernels share."""

from detectors.runtime.records import count, features, record
from detectors.tables import RATE

LOOK_AHEAD = 44  # ticks from a candidate to its verdict; with the filters' delay, under half a second
APART = 9  # a candidate is the strongest point within this many ticks
REFRACTORY = 23
DEADLINE = 330  # a beat waits no longer than this for the next one
THRESHOLD = 0.14  # of the recent beats' envelope; far less once a beat is overdue
OVERDUE_RR, OVERDUE_THRESHOLD = 1.3, THRESHOLD / 7  # in usual intervals; the threshold from then on
ANYTHING_AFTER = 2.5 * RATE  # ticks without a beat, after which any peak is a candidate
# A lead with a small QRS in much noise must show more, up to this share.
OVER_FLOOR, MOST_THRESHOLD = 2.5, 0.35
SMALLEST_MV = 0.03  # less is within an amplifier's noise
ACCEPT, DOUBT, SURE = 0.4, 0.2, 0.9  # a doubted candidate is taken by search-back if no beat follows
ACCEPT_ALONE = 0.6  # where no interval vouches for it: lone peaks in noise hover around ACCEPT
SEARCH_BACK_RR = 1.66  # Pan and Tompkins' limit, in usual intervals
SEARCH_BACK_WITHIN = 1.5 * RATE  # ticks, so that the beat is still published in time
DOUBTED_RR = (0.6, 1.4)  # where, in usual intervals, a doubted candidate must lie
LONGEST_RR = 4 * RATE  # ticks; a longer interval is no rhythm to learn from
INTERVALS = 7  # of which the median is the usual one
GAIN_STEP = 8  # two beats this many times taller or smaller mean that the gain has changed
SHAPES, SHAPE, LAG = 4, 24, 3  # remembered QRS shapes, their length, and the misalignment allowed
SAME_SHAPE = 0.85  # least cosine of a beat with a remembered shape

# The network's inputs, in its order. The rival is the next strong point, which may be the better candidate.
WAVES = features(("envelope", 32), ("ecg", 32), ("band", 16))
MEASURES = features(
    "height_to_usual",
    "height_to_last",
    "height_to_tallest",
    "floor_to_height",
    "floor_to_usual",
    "like_best_shape",
    "like_common_shape",
    "energy_to_shape",
    "like_last_beat",
    "rival_like_common",
    "rival_to_usual",
    "trust",
    "lost_before",
    "lost_after",
    "swing_to_envelope",
    "height_to_smallest",
    "like_p_wave",
    "energy_to_p_wave",
    "energy_to_common",
)
PER_LEAD = features(("waves", WAVES), ("measures", MEASURES))
CONTEXT = features(
    "interval",
    "interval_to_rr",
    "on_time",
    "one_missed",
    "interval_to_last",
    "interval_to_earlier",
    "rr",
    "irregularity",
    "last_doubt",
    "usual_doubt",
    "learning",
    "shape_weight",
    "doubted",
    "rival_delay",
    "rival_on_time",
    "refused",
)
LEAD_INPUTS, CONTEXT_INPUTS = count(PER_LEAD), count(CONTEXT)
NETWORK = record(
    [
        ("lead_1", "f4", (LEAD_INPUTS + 1, 48)),
        ("lead_2", "f4", (49, 32)),
        ("joint", "f4", (64 + CONTEXT_INPUTS + 1, 48)),
        ("verdict", "f4", (49, 1)),
    ]
)
CANDIDATE = record(
    [
        ("per_lead", PER_LEAD, 2),
        ("context", CONTEXT),
        ("leads", "i8"),  # rows of per_lead in use: leads that show something here
        ("tick", "i8"),
        ("certainty", "f8"),
    ]
)
MEMORY = record(
    [
        ("now", "i8"),  # ticks seen; 0 until learning is over
        ("smallest_mv", "f8"),
        ("beats", "i8"),
        ("last", "f8"),  # position of the latest beat
        ("last_certainty", "f8"),
        ("last_rr_s", "f8"),
        ("last_height", "f4", 2),
        ("last_shape", "f4", (2, SHAPE)),
        ("waiting", "?"),  # the latest beat is not written yet
        ("lost", "i8"),  # ticks since then without any lead
        ("intervals", "f4", INTERVALS),
        ("rr", "f8"),  # their median, in ticks
        ("irregularity", "f8"),
        ("mean_certainty", "f8"),
        ("height", "f4", 2),  # of the envelope at recent beats
        ("trust", "f4", 2),  # how well recent beats matched a shape in each lead
        ("shapes", "f4", (SHAPES, 2, SHAPE)),
        ("shape_weight", "f4", SHAPES),
        ("common", "i8"),  # the shape of most weight
        ("shape_r", "f8", SHAPES),  # where in each shape the R peak lies
        ("p_wave", "f4", (2, SHAPE)),  # what usually comes just before a beat, and is none itself
        ("doubted", "i8"),  # tick of the best candidate refused since the latest beat
        ("doubted_certainty", "f8"),
        ("refused", "i8"),
        ("written", "i8"),
        ("logged", "i8"),
        ("floor", "f4", 2),  # the envelope's level around the latest candidate
        ("candidate", CANDIDATE),
        ("lead_weight", "f4", 2),
        ("fits", "f4", (SHAPES, 2 * LAG + 1, 3)),  # correlation in each lead, and their weighted mean
        ("hidden", "f4", 48),
        ("encoded", "f4", (2, 32)),
        ("joined", "f4", 64 + CONTEXT_INPUTS),
        ("logit", "f4", 1),
    ]
)
SCRATCH = ("candidate", "lead_weight", "fits", "hidden", "encoded", "joined", "logit")
