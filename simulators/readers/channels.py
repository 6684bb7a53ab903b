"""Which of a file's channels are ECG, and which one or two of those to use."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from detectors.errors import InputError
from detectors.signal.leads import canonical, choose_leads
from simulators.readers.likeness import SWITCH_LEVELS, likeness_of
from simulators.readers.recording import Channel, printable
from simulators.readers.units import MILLIVOLTS, voltage_unit

LONGEST_NAME = 32
MOST_LEADS = 16
NOMINAL_FS = 250  # for a look at a signal whose rate is still unknown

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
    r"|activity|rssi|button|beschleunigung|ir|red|green|pzt|bvp"
    r"|volum\w*|spiro\w*|fvc|fev|d[ée]bit|fluss|paw|breath\w*|atem\w*|atmung|force|angle|torque|audio|sound|pcg"
    r"|conductance|resistance|humidity|nirs|hbo|hbr|meg|ecog|lfp|[hv]eog|quat\w*|pitch|roll|yaw)\b"
)
# Scalp electrodes that share a name with nothing else, and those that are also chest leads or a board's pins.
_SCALP = re.compile(r"^((fp|af|fc|ft|cp|tp|po) ?(\d+|z)|[cpo]z|f [3478]|[cfo] \d [am] [12])\b|\beeg\b")
_MAYBE_SCALP = re.compile(r"^(?!d [123]$)([a-hmopt] \d+|[fi]z)\b")
_CHANCE_NAME = re.compile(r"[cd] \d|es|as|ai")
_FOREIGN_UNIT = re.compile(r"m?l|lit(er|re)s?|lpm|cm ?h2o|m?bar|psi|k?n|kg|db|\w*siemens|.?mho|.?mol.*")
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
        name = printable(channels[i].name) or f"ch{i + 1}"
        name = next((lead for pair, lead in _ELECTRODE_PAIRS.items() if pair in words(name)), name)
        name = name[-LONGEST_NAME:]
        names[i] = f"{name[: LONGEST_NAME - 5]} {i + 1}" if name in names else name
    return names


def select_channels(
    channels: Sequence[Channel], wanted: Sequence[str] | None, look_at: Callable[[Sequence[int]], None]
) -> tuple[list[int], str]:
    """The indices of ECG channels that were recorded together, and the grounds for choosing them.

    The first two are to be analyzed. Any others are only scored for fragmentation. `look_at` gives previews
    to channels, for when their names do not settle it.
    """
    names = lead_names(channels)
    if wanted:
        return _as_asked(channels, names, wanted), "--leads"
    candidates, grounds = _candidates(channels, names, look_at)
    if not candidates:
        raise InputError(f"no channel looks like ECG among {listed(names)}: name one with --leads")
    part = min(channels[i].part for i in candidates)
    candidates = [i for i in candidates if channels[i].part == part]
    # Some devices save each lead twice, raw and calibrated.
    candidates = [i for i in candidates if _is_calibrated(channels[i])] or candidates
    candidates = [i for i in candidates if (channels[i].fs or 100) >= 100] or candidates
    first = candidates[choose_leads([names[i] for i in candidates])[0]]
    candidates = [i for i in candidates if channels[i].fs == channels[first].fs]
    chosen = [candidates[i] for i in choose_leads([names[i] for i in candidates])]
    others = [i for i in candidates if i not in chosen and channels[i].unit == channels[chosen[-1]].unit]
    return (chosen + others)[:MOST_LEADS], grounds


def _candidates(
    channels: Sequence[Channel], names: list[str], look_at: Callable[[Sequence[int]], None]
) -> tuple[list[int], str]:
    possible = [i for i, channel in enumerate(channels) if not is_something_else(channel.name, channel.unit)]
    named = [i for i in possible if _ECG.search(words(channels[i].name)) or _is_lead_name(names[i])]
    if not all(_may_be_chance(channels[i]) for i in named):
        return named, "channel names"
    is_eeg = _is_eeg(channels)
    if len(possible) > 2 or is_eeg:
        look_at(possible)
    varying = [i for i in possible if _varies(channels[i].preview)]
    beating = [i for i in varying if has_complexes(channels[i])]
    if is_eeg:  # the heart shows faintly at the scalp too
        beating = [i for i in beating if not _MAYBE_SCALP.search(words(channels[i].name))]
        return beating, "the shape of the signals"
    if named and (
        not beating or set(named) <= set(beating) or (len(named) <= 2 and set(named) & set(beating))
    ):
        return named, "channel names"
    if beating and beating != varying:
        return beating, "the shape of the signals"
    flat = [i for i in possible if len(possible) <= 2 and _is_flat(channels[i].preview)]  # as in asystole
    return varying or flat, "the channels that could be ECG"


def has_complexes(channel: Channel) -> bool:
    found = likeness_of(channel.preview, channel.fs or NOMINAL_FS)
    return bool(found and found.has_complexes)


def alternative_to(channels: Sequence[Channel], chosen: Sequence[int]) -> str | None:
    """The name of another channel that is known to have QRS complexes."""
    others = [i for i, channel in enumerate(channels) if i not in chosen and _varies(channel.preview)]
    return next((lead_names(channels)[i] for i in others[:MOST_LEADS] if has_complexes(channels[i])), None)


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
    if len({channels[i].part for i in indices}) > 1:
        raise InputError(f"--leads: {names[indices[0]]} and {names[indices[1]]} were not recorded together")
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


def is_something_else(name: str, unit: str) -> bool:
    name, unit = words(name), unit.casefold()
    if _ABOUT_ECG.search(name) or _OTHER_UNIT.fullmatch(unit):
        return True
    is_other = _OTHER_SIGNAL.search(name) or _SCALP.search(name) or _FOREIGN_UNIT.fullmatch(unit)
    return bool(is_other) and not re.search("ecg|ekg", name)


def _is_lead_name(name: str) -> bool:
    return bool(_ECG.search(words(name)) or canonical(name))


def _may_be_chance(channel: Channel) -> bool:
    """C1 and D2 are leads, but also scalp electrodes and pins. V1 is what R calls any first column."""
    name = words(channel.name)
    return bool(_CHANCE_NAME.fullmatch(name) or (re.fullmatch(r"v \d+", name) and not channel.unit))


def _is_eeg(channels: Sequence[Channel]) -> bool:
    """By the names of the 10-20 system, or by banks of electrodes such as A1 to D32."""
    names = [words(channel.name) for channel in channels]
    banked = [name for name in names if re.fullmatch(r"[a-h] \d+", name)]
    return any(map(_SCALP.search, names)) or (len(banked) > MOST_LEADS and len({n[0] for n in banked}) > 1)


def _is_flat(preview: np.ndarray | None) -> bool:
    return preview is not None and len(np.unique(preview[np.isfinite(preview)])) <= SWITCH_LEVELS


def _varies(preview: np.ndarray | None) -> bool:
    """False for constants, switches and counters."""
    if preview is None or len(preview) < 100:
        return True
    values = preview[np.isfinite(preview)]
    steps = np.diff(values)
    return len(np.unique(values)) > SWITCH_LEVELS and np.mean(steps < 0) > 0.1 * np.mean(steps > 0)
