"""Units of voltage, as files spell them."""

import re
import unicodedata

import numpy as np

MILLIVOLTS = {"V": 1000.0, "mV": 1.0, "uV": 0.001, "nV": 1e-6}

_SPELLINGS = {
    # A micro sign that passed through the wrong code page becomes one of the characters in brackets.
    "uV": r"(u|â?μ|î1⁄4|micro|mikro|[?æ\ufffd]{1,2}) ?v(olts?)?|мкв|微伏",
    "mV": r"(m|mill?i) ?v(olts?)?|мв|毫伏",
    "nV": r"(n|nano) ?v(olts?)?",
    "V": r"v|volts?",
    "counts": r"counts?|adc( ?(units?|counts?))?|adus?|raw|lsb|bits?|nu|a\.?u\.?|no[ _]?units?|digital",
}


def millivolts_per(unit: str, gain: float | None) -> float | None:
    """The millivolts in one of a recording's units. None for counts without a gain.

    >>> millivolts_per("uV", None), millivolts_per("counts", 200), millivolts_per("counts", None)
    (0.001, 0.005, None)
    """
    return MILLIVOLTS.get(unit) or (1 / gain if gain else None)


def voltage_unit(text: str) -> str | None:
    """One of MILLIVOLTS' keys, or counts; None for any other text.

    >>> [voltage_unit(text) for text in ("µV", "mVolts*", "ADC", "mmHg")]
    ['uV', 'mV', 'counts', None]
    """
    plain = unicodedata.normalize("NFKC", text).casefold().strip(" \t*'\"()[]")
    return next((unit for unit, pattern in _SPELLINGS.items() if re.fullmatch(pattern, plain)), None)


def unit_ratio(unit: str, target: str) -> float:
    """The factor from one unit to another, as files spell them. One that is no voltage counts as mV.

    >>> unit_ratio("volts", "mV"), unit_ratio("µV", "ADC")
    (1000.0, 0.001)
    """
    return MILLIVOLTS.get(voltage_unit(unit) or "", 1) / MILLIVOLTS.get(voltage_unit(target) or "", 1)


def unit_by_size(samples: np.ndarray) -> str:
    """The only unit in which these values could be an ECG at the skin, or else counts.

    Microvolts cannot be told from a converter's counts, nor an amplifier's output from either.
    """
    values = samples[np.isfinite(samples)]
    if not len(values) or np.all(values == np.round(values)):
        return "counts"
    low, high = np.percentile(values, [0.2, 99.8])
    if low < 0 < high:
        for unit in ("mV", "V"):
            if 0.1 <= (high - low) * MILLIVOLTS[unit] <= 10:
                return unit
    return "counts"
