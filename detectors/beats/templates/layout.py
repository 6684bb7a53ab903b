"""A template's extent, and the records that this stage's kernels share."""

from detectors.runtime.records import record

LENGTH, R = 96, 44  # ticks in a template, and the index of its R peak
P_START, QRS_START, QRS_END = 4, R - 12, R + 16  # the T segment runs from QRS_END to the end
SLOTS = 12
AVERAGED_BEATS = 16  # over which a template's wave is averaged
LAG = 3  # ticks by which a beat may be moved to fit

TEMPLATE = record(
    [
        ("wave", "f4", (2, LENGTH)),
        ("id", "i4"),
        ("count", "i4"),  # 0 in a free slot
        ("share", "f4"),  # of recent beats
        ("earliness", "f4"),  # mean contrast of the interval after with the one before
        ("width_s", "f4"),
        ("sharp_likeness", "f4"),  # mean of its beats'
        ("rr_s", "f4"),  # mean interval before its beats; 0 if unknown
        ("vt_beats", "i4"),  # at which it has looked like VT, since it last was slow
        ("votes", "i4", 4),  # beats published with each label
        ("pinned", "?"),  # a reviewer has labelled it, so it gives up its slot last
    ]
)

# A beat beside what it is compared with. Templates are as they stood before this beat.
VIEW = record(
    [
        ("wave", "f4", (2, LENGTH)),
        ("following", "f4", (2, LENGTH)),  # the next beat up to QRS_END; zero if there is none
        ("own", TEMPLATE),  # the nearest one, even where the beat belongs to none
        ("dominant", TEMPLATE),
        ("similarity", "f4"),
        ("spike", "f4", 2),  # height of a pacing spike, mV
        ("swing_before", "f4", 2),  # range of the signal from the last beat's T wave to this QRS
        ("swing_after", "f4", 2),  # and from this one's to the next
        ("after_loss", "?"),  # of contact: this is the first beat since
        ("new_wearer", "?"),  # the dominant shape has just been replaced after a loss of contact
        ("seen", "u1", 2),  # the lead shows something
    ]
)
MEMORY = record(
    [
        ("templates", TEMPLATE, SLOTS),
        ("dominant", "i8"),
        ("made", "i8"),
        ("beats", "i8"),
        ("last", "f8"),  # position of the latest beat
        ("unproven", "?"),  # the dominant shape has not been seen since contact was lost
        ("since_contact", "i4", SLOTS),  # beats of each shape meanwhile
        ("weight", "f4", 2),  # working space: how far each lead is believed for this beat
    ]
)
