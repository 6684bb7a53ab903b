"""Which of a file's channels are ECG, and which one or two of those to use."""

import re
from collections.abc import Sequence

import numpy as np

from detectors.errors import InputError
from detectors.signal.leads import choose_leads
from simulators.readers.recording import Channel
from simulators.readers.units import MILLIVOLTS, voltage_unit

LONGEST_NAME = 32
MOST_LEADS = 16

_ECG = re.compile(
    r"ecg|ekg|экг|心电|心電|electrocardio|\b(lead|ableitung|d[ée]riva\w+|afleiding)"
    r"|^(ml ?|d)?i{1,3}$|^av[rlf]$|^(m?v|mcl|cm|cc|cs) ?\d?r?$|^(es|as|ai)$"
)
# What a channel is when these words stand in its name, even beside "ECG".
_ABOUT_ECG = re.compile(
    r"\b(status|quality|hr|rr|rri|ibi|hrv|bpm|rate|peaks?|markers?|marks?|events?|labels?|annotations?|flags?"
    r"|triggers?|resp\w*|off|lo|loff|leadoff|contact|impedance|battery|batt|heartrate|class|beats?)\b"
)
_OTHER_SIGNAL = re.compile(
    r"\b(acc\w*|a[xyz]|gyr\w*|g[xyz]|mag\w*|ppg|pleth\w*|puls\w*|spo|sao|eeg|emg|eog|eda|gsr|temp|temperatur\w*"
    r"|abp|art|bp|pap|cvp|icp|co|press\w*|flow|airflow|thor\w*|abdo\w*|snore|position|light|lux|steps?"
    r"|activity|rssi|button|beschleunigung|ir|red|green|pzt|bvp)\b"
)
_OTHER_UNIT = re.compile(r"m?g|m/s.*|mmhg|k?pa|bpm|%|°.*|deg.*|rad.*|k?ohms?|l/.*|/min|1/min|hz|m?s|[uµμ]s")
_ELECTRODE_PAIRS = {"la ra": "I", "ll ra": "II", "ll la": "III", "vx rl": "V"}


def words(name: str) -> str:
    """A name as lower-case words.

    >>> words("Shimmer_AccelX (g)"), words("ECG1")
    ('shimmer accel x g', 'ecg 1')
    """
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[^\W\d])(?=\d)", " ", name)
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


def lead_names(channels: Sequence[Channel]) -> list[str]:
    """A short, distinct name for every channel. Of two with one name, the calibrated one keeps it."""
    names = [""] * len(channels)
    for i in sorted(range(len(channels)), key=lambda i: not _is_calibrated(channels[i])):
        name = "".join(filter(str.isprintable, channels[i].name)).strip() or f"ch{i + 1}"
        name = next((lead for pair, lead in _ELECTRODE_PAIRS.items() if pair in words(name)), name)
        name = name[-LONGEST_NAME:]
        names[i] = f"{name[: LONGEST_NAME - 5]} {i + 1}" if name in names else name
    return names


def select_channels(channels: Sequence[Channel], wanted: Sequence[str] | None) -> tuple[list[int], str]:
    """The indices of ECG channels of one rate, and the grounds for choosing them.

    The first two are to be analyzed. Any others are only scored for fragmentation.
    """
    names = lead_names(channels)
    if wanted:
        return _as_asked(channels, names, wanted), "--leads"
    possible = [i for i, channel in enumerate(channels) if not _is_something_else(channel)]
    named = [i for i in possible if _ECG.search(words(channels[i].name)) or _ECG.search(words(names[i]))]
    candidates, grounds = named, "channel names"
    if not named:
        candidates = [i for i in possible if _varies(channels[i].preview)]
        spiky = [i for i in candidates if _is_spiky(channels[i].preview)]
        if spiky and spiky != candidates:
            candidates, grounds = spiky, "the shape of the signals"
        else:
            grounds = "the channels that could be ECG"
    if not candidates:
        raise InputError(f"no channel looks like ECG among {listed(names)}: name one with --leads")
    # Some devices save each lead twice, raw and calibrated.
    candidates = [i for i in candidates if _is_calibrated(channels[i])] or candidates
    candidates = [i for i in candidates if (channels[i].fs or 100) >= 100] or candidates
    first = candidates[choose_leads([names[i] for i in candidates])[0]]
    candidates = [i for i in candidates if channels[i].fs == channels[first].fs]
    chosen = [candidates[i] for i in choose_leads([names[i] for i in candidates])]
    others = [i for i in candidates if i not in chosen and channels[i].unit == channels[chosen[-1]].unit]
    return (chosen + others)[:MOST_LEADS], grounds


def listed(names: Sequence[str]) -> str:
    return ", ".join(names[:16]) + (f" and {len(names) - 16} more" if len(names) > 16 else "")


def _as_asked(channels: Sequence[Channel], names: list[str], wanted: Sequence[str]) -> list[int]:
    if len(wanted) > 2:
        raise InputError(f"--leads takes one or two leads, not {len(wanted)}")
    indices = [_find(channels, names, lead) for lead in wanted]
    if len(set(indices)) < len(indices):
        raise InputError(f"--leads names {names[indices[0]]} twice")
    if len({channels[i].fs for i in indices}) > 1:
        rates = " and ".join(f"{names[i]} at {channels[i].fs:g} Hz" for i in indices)
        raise InputError(f"--leads needs leads of one rate, not {rates}")
    return indices


def _find(channels: Sequence[Channel], names: list[str], lead: str) -> int:
    """The channel of this name, or else of this number, or else the only one with this word in its name."""
    for i, channel in enumerate(channels):
        if words(lead) in (words(names[i]), words(channel.name) or None):
            return i
    if lead.isdecimal() and 1 <= int(lead) <= len(channels):
        return int(lead) - 1
    partial = [
        i for i, name in enumerate(names) if f" {words(lead)} " in f" {words(name)} ".replace("ml", "")
    ]
    if len(partial) != 1:
        raise InputError(f"--leads: there is no lead {lead!r}; the channels are {listed(names)}")
    return partial[0]


def _is_calibrated(channel: Channel) -> bool:
    return voltage_unit(channel.unit) in MILLIVOLTS


def _is_something_else(channel: Channel) -> bool:
    name = words(channel.name)
    if _ABOUT_ECG.search(name) or _OTHER_UNIT.fullmatch(channel.unit.casefold()):
        return True
    return bool(_OTHER_SIGNAL.search(name)) and not re.search("ecg|ekg", name)


def _varies(preview: np.ndarray | None) -> bool:
    """False for constants, switches and counters."""
    if preview is None or len(preview) < 100:
        return True
    values = preview[np.isfinite(preview)]
    steps = np.diff(values)
    return len(np.unique(values)) > 8 and np.mean(steps < 0) > 0.1 * np.mean(steps > 0)


def _is_spiky(preview: np.ndarray | None) -> bool:
    """QRS complexes give an ECG's slope a kurtosis far above that of movement, pulse or noise."""
    if preview is None or len(preview) < 100:
        return False
    values = preview[np.isfinite(preview)]
    slope = values[3:] - values[:-3]
    slope = slope / (np.abs(slope).max(initial=0) or 1)
    return bool(len(slope)) and np.mean(slope**4) > 6 * np.mean(slope**2) ** 2
