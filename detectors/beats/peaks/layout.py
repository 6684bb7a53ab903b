"""The R-peak stage's constants, and the records that its kernels share."""

import numpy as np

LOOK_AHEAD = 44  # ticks from a candidate to its verdict; with the filters' delay, under half a second
APART = 9  # a candidate is the strongest point within this many ticks
REFRACTORY = 23
DEADLINE = 330  # a beat waits no longer than this for the next one
THRESHOLD = 0.14  # of the recent beats' envelope; far less once a beat is overdue
SMALLEST_MV = 0.03
ACCEPT, DOUBT, SURE = 0.4, 0.2, 0.9  # a doubted candidate is taken by search-back if no beat follows
SEARCH_BACK_RR = 1.66
SHAPES, SHAPE, LAG = 4, 24, 3  # remembered QRS shapes, their length, and the misalignment allowed

LEAD_INPUTS, CONTEXT_INPUTS = 99, 16
NETWORK = np.dtype(
    [
        ("lead_1", "f4", (LEAD_INPUTS + 1, 48)),
        ("lead_2", "f4", (49, 32)),
        ("joint", "f4", (64 + CONTEXT_INPUTS + 1, 48)),
        ("verdict", "f4", (49, 1)),
    ],
    align=True,
)
CANDIDATE = np.dtype(
    [
        ("per_lead", "f4", (2, LEAD_INPUTS)),
        ("context", "f4", CONTEXT_INPUTS),
        ("leads", "i8"),  # rows of per_lead in use: leads that show something here
        ("tick", "i8"),
        ("certainty", "f8"),
    ],
    align=True,
)
MEMORY = np.dtype(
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
        ("intervals", "f4", 7),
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
        # Working space.
        ("candidate", CANDIDATE),
        ("floor", "f4", 2),
        ("lead_weight", "f4", 2),
        ("fits", "f4", (SHAPES, 2 * LAG + 1, 3)),  # correlation in each lead, and their weighted mean
        ("hidden", "f4", 48),
        ("encoded", "f4", (2, 32)),
        ("joined", "f4", 64 + CONTEXT_INPUTS),
        ("logit", "f4", 1),
    ],
    align=True,
)
