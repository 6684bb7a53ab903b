"""Lead names: their usual spellings, and which two to analyze when a recording has more."""

import re
from collections.abc import Sequence
from functools import lru_cache

STANDARD = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")
# A limb lead as a mix of I and II, by Einthoven's and Goldberger's relations.
LIMB = {"I": (1, 0), "II": (0, 1), "III": (-1, 1), "aVR": (-0.5, -0.5), "aVL": (1, -0.5), "aVF": (-0.5, 1)}

_SPELLINGS = {name.upper(): name for name in STANDARD}
for _number, _name in enumerate(STANDARD[:3], start=1):
    _SPELLINGS |= dict.fromkeys((f"ML{_name}", f"ML{_number}", f"D{_name}", f"D{_number}"), _name)
for _number, _name in enumerate(STANDARD[6:], start=1):
    _SPELLINGS |= dict.fromkeys((f"{prefix}{_number}" for prefix in ("MCL", "MV", "CM", "C")), _name)

_FILLER = re.compile(r"MDC|ECG|EKG|LEAD|[\s_.:-]|[(\[].*?[)\]]")

_FIRST_CHOICE = ("II", "I", "aVF", "III", "V5")
_SECOND_CHOICE = ("V1", "I", "V5", "V2", "V4", "V6", "V3", "III", "aVF", "aVL", "aVR")


@lru_cache(maxsize=1024)
def canonical(name: str) -> str | None:
    """The standard lead that a name stands for, or None if it names only a channel.

    >>> [canonical(name) for name in ("MLII", "ii", "ECG Lead V1", "AVF", "ECG1")]
    ['II', 'II', 'V1', 'aVF', None]
    """
    return _SPELLINGS.get(_FILLER.sub("", name.upper()))


def is_modified(name: str) -> bool:
    """Whether the name is that of a standard lead's stand-in on the torso.

    >>> [is_modified(name) for name in ("MLII", "CM5", "II", "Monitor")]
    [True, True, False, False]
    """
    return canonical(name) is not None and _FILLER.sub("", name.upper()).startswith(("M", "CM"))


def choose_leads(names: Sequence[str]) -> tuple[int, ...]:
    """Indices of the leads to analyze. One or two stay as they are; of more, II and V1 come first.

    >>> choose_leads(["I", "II", "III", "V1"]), choose_leads(["V5", "II"]), choose_leads(["X", "Y", "Z"])
    ((1, 3), (0, 1), (0, 1))
    """
    if len(names) <= 2:
        return tuple(range(len(names)))
    standard = [canonical(name) for name in names]
    unnamed_ecg = [index for index, name in enumerate(names) if re.search("E[CK]G", name, re.IGNORECASE)]
    chosen: list[int] = []
    for choice in (_FIRST_CHOICE + _SECOND_CHOICE, _SECOND_CHOICE):
        ranked = [standard.index(lead) for lead in choice if lead in standard]
        chosen.append(next(i for i in (*ranked, *unnamed_ecg, *range(len(names))) if i not in chosen))
    return tuple(chosen)
