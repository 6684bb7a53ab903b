"""Ventricular fibrillation and flutter, read from the waveform by a small convolutional network.

That network has learned to pass over footsteps, and takes some VT for them. The backstop is its twin
that never saw any. It is believed once it has insisted for some seconds in which no own QRS has shown,
unless this wearer's motion has lately fooled it. It waits for a first heartbeat, since it takes a device
that is being put on for VF.
"""

import numpy as np

from detectors.rhythm.kinds import NUMBERS
from detectors.rhythm.steps import (
    BEAT_DELAY_S,
    CERTAIN,
    JUDGED,
    USUAL_LIKENESS,
    VENTRICULAR_WAVEFORM,
    seconds_over,
)
from detectors.rhythm.watcher import BEGAN, ENDED, Change, News, Watcher
from detectors.runtime.arithmetic import dot
from detectors.runtime.compiled import kernel
from detectors.runtime.layers import convolve, dense_rows, rectify
from detectors.runtime.records import Record, record
from detectors.runtime.weights import Weights, float_layers
from detectors.tables import MINUTE, RATE, SATURATED, Q, V

VF = NUMBERS["vf"]

WINDOW = 512  # ticks that the network sees, at half the rate; it judges the last JUDGED of them
ORGANISED, TACHYCARDIC, FIBRILLATING = range(3)  # its classes
STRIDES = (4, 2, 2, 3)  # of the convolutions
LAYERS = ("conv0", "conv1", "conv2", "conv3", "hidden", "output")

FINE_MV, FINE_SHARE = 0.1, 0.1  # a wave under this size, or this share of the QRS, is left to asystole
DOUBT = 0.4  # each second adds its probability less this to the evidence
DOUBT_IF_BURIED = 0.6  # while motion goes on that had already hidden the QRS; an arrest stops the wearer
GLIMPSE = 4 * RATE  # ticks for which that motion may look ventricular, and still be known for the same
ENOUGH = 0.7  # evidence that raises it: two sure seconds, or more doubtful ones
NOTHING = (0.0, 0.0, -1)  # the reading of a network that was not asked
SLOWEST_LAG, FASTEST_LAG = 3 * RATE // 4, RATE // 10  # ticks from wave to wave: 80 to 600 a minute

# Fibrillation that slows, or looks regular for a while, is still fibrillation. So far less keeps it going.
HOLD_VENTRICULAR, HOLD_FIBRILLATING = 0.4, 0.15  # probabilities, the second now or in a running mean
HOLD_RATE = 0.1  # a second, of that mean
LAPSE = 2.5 * RATE  # ticks after its last second at which other watchers go on

PATIENCE_S, MOST_INSISTED_S = 3, 10  # from which the backstop is believed, and up to which it is counted
SETBACK_S = 2  # that a second in which it sees nothing takes off
CONFIRMED_AFTER = (
    3 * RATE
)  # ticks of marching after it cried wolf: longer than a march outlives its last beat
DISCREDITED_FOR = 10 * MINUTE

PLAIN_BEATS, PLAIN_WITHIN = 2, 2.5 * RATE  # in a row, each this many ticks or less after the one before
PLAIN_RR_S = 0.4  # a faster beat may be VT that has become the dominant shape
RUN_RR_S, RUN_NEXT_RR_S = 0.6, 0.5  # an odd beat between such intervals may begin a run
QRS_RATE = 0.05  # a beat, of the usual amplitude
QRS_GROWTH = 2.0  # the most that one beat counts for, in usual amplitudes, so that a spike cannot deafen it
GATHERED_FROM = 9 * RATE  # ticks back, to fill a window with signal that was not lost
LEGIBLE_SCORE = 0.6  # quality at which a second without beats shows a still heart, and not noise

FIBRILLATION = record(
    [
        ("plain_beats", "i8"),  # in a row
        ("last_plain", "f8"),
        ("qrs", "f8", 2),  # usual amplitude
        ("ventricular", "f8"),
        ("probability", "f8"),
        ("evidence", "f8"),
        ("insisted_s", "i8"),
        ("suspected", "i8"),  # when the backstop took motion for VT or VF, if that is still to be confirmed
        ("discredited_until", "i8"),
        ("buried_until", "i8"),
        ("onset", "f8"),
        ("last", "f8"),
        ("rate_bpm", "f8"),
        ("over_s", "f8"),  # legible seconds since `last`, less the noisy ones
        ("last_certain", "f8"),  # beat
        ("active", "?"),
    ]
)


@kernel
def prepare(window: np.ndarray, out: np.ndarray) -> None:
    """Halve the rate and take out the scale, so that gain plays no part; flatten spikes."""
    mean = size = np.float32(0)
    for i in range(len(out)):
        out[i] = window[2 * i] + window[2 * i + 1]
        mean += out[i]
    mean /= np.float32(len(out))
    for i in range(len(out)):
        size += abs(out[i] - mean)
    scale = np.float32(len(out)) / (size + np.float32(1e-20))
    for i in range(len(out)):
        value = (out[i] - mean) * scale
        out[i] = value / (np.float32(1) + np.float32(0.15) * abs(value))


@kernel
def classify(network: tuple, prepared: np.ndarray) -> np.ndarray:
    """The logits of the three classes for one lead."""
    x = prepared.reshape(-1, 1)
    for depth in range(len(STRIDES)):
        x = rectify(convolve(network[depth], x, STRIDES[depth]))
    return dense_rows(network[5], rectify(dense_rows(network[4], x)))[0]


@kernel
def _waves_per_min(window: np.ndarray) -> float:
    """From the lag of 0.1 to 0.75 s at which the waveform best repeats itself, favouring short ones."""
    best, best_lag, fallen = -np.inf, RATE, False
    for lag in range(4, SLOWEST_LAG):
        likeness = float(dot(window[lag:], window[:-lag])) * (1 - 0.5 * lag / RATE)
        fallen |= likeness < 0
        if fallen and lag >= FASTEST_LAG and likeness > best:
            best, best_lag = likeness, lag
    return 60 * RATE / best_lag


@kernel
def _join_latest(ecg: np.ndarray, lost: np.ndarray, end: int, window: np.ndarray) -> None:
    """Fill the window from its end with the last ticks that were not lost, as far as they go."""
    room = len(window)
    for i in range(end - 1, max(end - GATHERED_FROM, 0) - 1, -1):
        if room and not lost[i]:
            room -= 1
            window[room] = ecg[i]


@kernel
def _is_fine(state: Record, limits: Record, second: Record, lead: int) -> bool:
    return second.peak[lead] <= max(FINE_MV * limits.calibrated, FINE_SHARE * state.qrs[lead])


@kernel
def _is_legible(state: Record, limits: Record, second: Record) -> bool:
    """Whether some lead is attached, and shows either beats or a quiet baseline."""
    beating = second.known - state.last_certain < (BEAT_DELAY_S + 1) * RATE
    for lead in range(limits.leads):
        quiet = second.score[lead] >= LEGIBLE_SCORE or _is_fine(state, limits, second, lead)
        if second.quality[lead] < SATURATED and (beating or (quiet and second.hum[lead] < second.peak[lead])):
            return True
    return False


@kernel
def _windows(
    state: Record, limits: Record, second: Record, ecg: np.ndarray, lost: np.ndarray, end: int
) -> tuple[np.ndarray, np.ndarray]:
    """A row for each lead that shows a wave: as it is, and prepared for the networks."""
    windows, prepared = np.zeros((2, WINDOW), np.float32), np.empty((2, WINDOW // 2), np.float32)
    leads = 0
    for lead in range(limits.leads):
        if second.quality[lead] <= SATURATED and not _is_fine(state, limits, second, lead):
            _join_latest(ecg[lead], lost[lead], end, windows[leads])
            prepare(windows[leads], prepared[leads])
            leads += 1
    return windows[:leads], prepared[:leads]


@kernel
def _read(network: tuple, prepared: np.ndarray) -> tuple[float, float, int]:
    """The probability of VT or VF and that of VF, from the leads' mean logits; and the clearest lead."""
    tachycardic = fibrillating = 0.0
    strongest, clearest = -1.0, -1
    for lead in range(len(prepared)):
        logits = classify(network, prepared[lead])
        tachycardic += (logits[TACHYCARDIC] - logits[ORGANISED]) / len(prepared)
        fibrillating += (logits[FIBRILLATING] - logits[ORGANISED]) / len(prepared)
        margin = max(logits[TACHYCARDIC], logits[FIBRILLATING]) - logits[ORGANISED]
        if margin > strongest:
            strongest, clearest = margin, lead
    if not len(prepared):
        return NOTHING
    vt_odds, vf_odds = np.exp(min(tachycardic, 50)), np.exp(min(fibrillating, 50))
    return (vt_odds + vf_odds) / (1 + vt_odds + vf_odds), vf_odds / (1 + vt_odds + vf_odds), clearest


@kernel
def _weigh(state: Record, first: tuple, backstop: tuple) -> int:
    """Take the first network's reading, or the graver one if the backstop has insisted. Returns its lead."""
    insists = backstop[0] >= VENTRICULAR_WAVEFORM
    state.insisted_s = min(max(state.insisted_s + (1 if insists else -SETBACK_S), 0), MOST_INSISTED_S)
    overruled = state.insisted_s >= PATIENCE_S and backstop[0] > first[0]
    state.ventricular, state.probability, lead = backstop if overruled else first
    return lead


@kernel
def _is_trial_due(state: Record, step: Record) -> bool:
    """The backstop is tried while the own QRS marches on. It was fooled if the march then stays unbroken."""
    if step.buried and not state.active:
        state.discredited_until = step.known + DISCREDITED_FOR
    if not step.marching:
        state.suspected = 0
    elif state.suspected and step.known - state.suspected >= CONFIRMED_AFTER:
        state.suspected, state.discredited_until = 0, step.known + DISCREDITED_FOR
    return (
        step.marching
        and not state.suspected
        and state.discredited_until - step.known < DISCREDITED_FOR - MINUTE
    )


@kernel
def _on_second(
    state: Record,
    limits: Record,
    networks: tuple,
    step: Record,
    second: Record,
    ecg: np.ndarray,
    lost: np.ndarray,
    start: int,
) -> None:
    plain = state.plain_beats >= PLAIN_BEATS and step.known - state.last_plain < PLAIN_WITHIN
    wanted = state.active or (not step.marching and (state.evidence > 0 or not plain))
    on_trial = _is_trial_due(state, step) and not (wanted or plain)
    if not (wanted or on_trial) or step.known < max(start, -RATE) + WINDOW:
        _weigh(state, NOTHING, NOTHING)
        return
    windows, prepared = _windows(state, limits, second, ecg, lost, step.known - start)
    believed = step.own_beat_known and (state.active or step.known >= state.discredited_until)
    first = _read(networks[0], prepared) if wanted else NOTHING
    backstop = _read(networks[1], prepared) if believed or on_trial else NOTHING
    if on_trial and backstop[0] >= VENTRICULAR_WAVEFORM:
        state.suspected = step.known
    lead = _weigh(state, first, NOTHING if on_trial else backstop)
    if lead >= 0:
        state.rate_bpm = _waves_per_min(windows[lead, WINDOW - JUDGED :])


@kernel
def _follow_burial(state: Record, step: Record) -> None:
    """Motion that hid the QRS is still motion while it is as large, and the network sees through it."""
    if step.buried:
        state.buried_until = step.known + RATE
    elif step.marching or not step.dwarfed:
        state.buried_until = 0
    if step.known <= state.buried_until and state.ventricular < HOLD_VENTRICULAR:
        state.buried_until = step.known + GLIMPSE


@kernel
def _decide(state: Record, limits: Record, step: Record, changes: list) -> None:
    known = step.known
    if state.active:
        state.evidence += HOLD_RATE * (state.probability - state.evidence)
        if (
            state.ventricular >= HOLD_VENTRICULAR
            and max(state.probability, state.evidence) >= HOLD_FIBRILLATING
        ):
            state.last, state.over_s = known - RATE, 0
            return
        state.over_s = seconds_over(state.over_s, step.legible)
        if state.over_s >= limits.clear_s:
            state.active, state.evidence = False, 0
            changes.append(Change(known, VF, ENDED, state.onset, state.last, np.nan, np.nan, np.nan))
        return
    if state.evidence == 0:
        state.onset = known - JUDGED
    doubt = DOUBT_IF_BURIED if known < state.buried_until else DOUBT
    state.evidence = max(state.evidence + state.probability - doubt, 0.0)
    if state.evidence >= ENOUGH:
        state.active, state.last, state.over_s, state.evidence = True, known - RATE, 0, state.probability
        changes.append(
            Change(known, VF, BEGAN, state.onset, state.last, state.rate_bpm, np.nan, state.probability)
        )


@kernel
def _note_beat(state: Record, beat: Record) -> None:
    """Clear beats of the usual shape at a modest rate rule out VT and VF, which saves asking the network."""
    if beat.certainty > CERTAIN:
        state.last_certain = beat.position
    familiar = beat.paced or (beat.label < V and beat.likeness > USUAL_LIKENESS)
    if familiar and beat.certainty > CERTAIN and not beat.rr_s < PLAIN_RR_S:
        state.plain_beats = state.plain_beats + 1 if beat.position - state.last_plain < PLAIN_WITHIN else 1
        state.last_plain = beat.position
        for lead in range(2):
            usual, amplitude = state.qrs[lead], beat.amplitude[lead]
            state.qrs[lead] += QRS_RATE * (min(amplitude, QRS_GROWTH * usual) - usual) if usual else amplitude
    elif beat.rr_s < RUN_RR_S and beat.next_rr_s < RUN_NEXT_RR_S:
        state.plain_beats = 0


@kernel
def _is_of_vt(state: Record, beat: Record) -> bool:
    """The alert outlasts fibrillation that has become VT. Its beats are plain again, and repeat a shape."""
    plain = beat.label == V and beat.certainty > CERTAIN and beat.template >= 0
    return plain and state.probability < VENTRICULAR_WAVEFORM


@kernel
def watch(state: Record, limits: Record, networks: tuple, news: News, changes: list) -> None:
    for step in news.steps:
        if step.is_beat:
            beat = news.beats[step.row]
            _note_beat(state, beat)
            beat.after_vf = state.last > 0 and beat.position - beat.rr_s * RATE < state.last
            if state.active and beat.position <= state.last + JUDGED and not _is_of_vt(state, beat):
                beat.label, beat.paced, beat.confidence = (
                    Q,
                    False,
                    max(state.ventricular, VENTRICULAR_WAVEFORM),
                )
        else:
            second = news.seconds[step.row]
            step.absent = min(second.quality[0], second.quality[1]) > SATURATED
            step.legible = _is_legible(state, limits, second)
        if not (step.is_beat or step.absent):
            _on_second(state, limits, networks, step, news.seconds[step.row], news.ecg, news.lost, news.start)
            _follow_burial(state, step)
            _decide(state, limits, step, changes)
        step.mimicked = step.known < state.discredited_until
        step.vf = state.active and step.known - state.last <= LAPSE
        step.ventricular, step.waves_per_min = 0.0 if step.absent else state.ventricular, state.rate_bpm


def lay_out(weights: Weights) -> tuple[np.ndarray, ...]:
    """The number of channels is the file's own."""
    channels = weights["conv0"].shape[-1]
    shapes = [(16 + 1, channels), *[(4 * channels + 1, channels)] * 4, (channels + 1, 3)]
    return tuple(float_layers(weights, dict(zip(LAYERS, shapes, strict=True))).values())


class FibrillationWatcher(Watcher):
    NAME, MEMORY = "vf", FIBRILLATION
    RAISES = ("vf",)
    READS = ("marching", "buried", "dwarfed", "own_beat_known")
    WRITES = ("vf", "mimicked", "absent", "legible", "ventricular", "waves_per_min")
