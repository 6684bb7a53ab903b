"""Ventricular fibrillation and flutter, read from the waveform by a small convolutional network."""

import numpy as np

from detectors.rhythm.kinds import NUMBERS
from detectors.rhythm.steps import CERTAIN, SURE_LABEL, USUAL_LIKENESS, VENTRICULAR_WAVEFORM
from detectors.rhythm.watcher import BEGAN, ENDED, Change, News, Watcher, no_changes
from detectors.runtime.arithmetic import dot
from detectors.runtime.compiled import kernel
from detectors.runtime.layers import convolve, dense_rows, rectify
from detectors.runtime.records import Record, RecordRef, record
from detectors.runtime.weights import Networks, Weights, float_layers
from detectors.tables import RATE, SATURATED, Q, V

VF = NUMBERS["vf"]

WINDOW = 512  # ticks that the network sees, at half the rate; it judges the last two seconds of them
ORGANISED, TACHYCARDIC, FIBRILLATING = range(3)  # its classes
CHANNELS = 32
STRIDES = (4, 2, 2, 3)  # of the convolutions
LAYERS = {
    "conv0": (16 + 1, CHANNELS),
    **dict.fromkeys(("conv1", "conv2", "conv3", "hidden"), (4 * CHANNELS + 1, CHANNELS)),
    "output": (CHANNELS + 1, 3),
}

FINE_MV, FINE_SHARE = 0.1, 0.1  # a wave under this size, or this share of the QRS, is left to asystole
DOUBT = 0.4  # each second adds its probability less this to the evidence
ENOUGH = 0.7  # evidence that raises it: two sure seconds, or more doubtful ones
JUDGED = 2 * RATE  # ticks
SLOWEST_LAG, FASTEST_LAG = 3 * RATE // 4, RATE // 10  # ticks from wave to wave: 80 to 600 a minute

# Fibrillation that slows, or looks regular for a while, is still fibrillation. So far less keeps it going.
HOLD_VENTRICULAR, HOLD_FIBRILLATING = 0.4, 0.15  # probabilities, the second now or in a running mean
HOLD_RATE = 0.1  # a second, of that mean
LAPSE = 2.5 * RATE  # ticks after its last second at which other watchers go on

PLAIN_BEATS, PLAIN_WITHIN = 2, 2.5 * RATE  # in a row, each this many ticks or less after the one before
PLAIN_RR_S = 0.4  # a faster beat may be VT that has become the dominant shape
RUN_RR_S, RUN_NEXT_RR_S = 0.6, 0.5  # an odd beat between such intervals may begin a run
QRS_RATE = 0.05  # a beat, of the usual amplitude

FIBRILLATION = record(
    [
        ("plain_beats", "i8"),  # in a row
        ("last_plain", "f8"),
        ("qrs", "f8", 2),  # usual amplitude
        ("ventricular", "f8"),
        ("probability", "f8"),
        ("evidence", "f8"),
        ("onset", "f8"),
        ("last", "f8"),
        ("rate_bpm", "f8"),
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
def classify(network: tuple, window: np.ndarray) -> np.ndarray:
    """The logits of the three classes for one lead."""
    x = np.empty((WINDOW // 2, 1), np.float32)
    prepare(window, x.ravel())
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
def _read(state: Record, limits: Record, network: tuple, second: Record, ecg: np.ndarray, end: int) -> None:
    """Ask the network about each lead that shows enough, and average their logits."""
    tachycardic = fibrillating = 0.0
    strongest = -1.0
    leads = 0
    for lead in range(limits.leads):
        smallest = max(FINE_MV * limits.calibrated, FINE_SHARE * state.qrs[lead])
        if second.quality[lead] > SATURATED or second.peak[lead] <= smallest:
            continue
        logits = classify(network, ecg[lead, end - WINDOW : end])
        tachycardic += logits[TACHYCARDIC] - logits[ORGANISED]
        fibrillating += logits[FIBRILLATING] - logits[ORGANISED]
        leads += 1
        margin = max(logits[TACHYCARDIC], logits[FIBRILLATING]) - logits[ORGANISED]
        if margin > strongest:
            strongest = margin
            state.rate_bpm = _waves_per_min(ecg[lead, end - JUDGED : end])
    if leads:
        vt_odds, vf_odds = np.exp(min(tachycardic / leads, 50)), np.exp(min(fibrillating / leads, 50))
        state.probability = vf_odds / (1 + vt_odds + vf_odds)
        state.ventricular = (vt_odds + vf_odds) / (1 + vt_odds + vf_odds)


@kernel
def _decide(state: Record, limits: Record, known: int, changes: list) -> None:
    if state.active:
        state.evidence += HOLD_RATE * (state.probability - state.evidence)
        if (
            state.ventricular >= HOLD_VENTRICULAR
            and max(state.probability, state.evidence) >= HOLD_FIBRILLATING
        ):
            state.last = known - RATE
        elif known - state.last > limits.clear_s * RATE:
            state.active, state.evidence = False, 0
            changes.append(Change(known, VF, ENDED, state.onset, state.last, np.nan, np.nan, np.nan))
        return
    if state.evidence == 0:
        state.onset = known - JUDGED
    state.evidence = max(state.evidence + state.probability - DOUBT, 0.0)
    if state.evidence >= ENOUGH:
        state.active, state.last, state.evidence = True, known - RATE, state.probability
        changes.append(
            Change(known, VF, BEGAN, state.onset, state.last, state.rate_bpm, np.nan, state.probability)
        )


@kernel
def _note_beat(state: Record, beat: Record) -> None:
    """Clear beats of the usual shape at a modest rate rule out VT and VF, which saves asking the network."""
    usual = (
        beat.confidence > SURE_LABEL
        if beat.label == Q
        else beat.label != V and beat.likeness > USUAL_LIKENESS
    )
    if usual and beat.certainty > CERTAIN and not beat.rr_s < PLAIN_RR_S:
        state.plain_beats = state.plain_beats + 1 if beat.position - state.last_plain < PLAIN_WITHIN else 1
        state.last_plain = beat.position
        for lead in range(2):
            state.qrs[lead] += (beat.amplitude[lead] - state.qrs[lead]) * (
                QRS_RATE if state.qrs[lead] else 1.0
            )
    elif beat.rr_s < RUN_RR_S and beat.next_rr_s < RUN_NEXT_RR_S:
        state.plain_beats = 0


@kernel
def _watch(
    memory_ref: RecordRef,
    limits_ref: RecordRef,
    network: tuple,
    steps: np.ndarray,
    beats: np.ndarray,
    seconds: np.ndarray,
    ecg: np.ndarray,
    start: int,
) -> list:
    state, limits, changes = memory_ref[0], limits_ref[0], no_changes()
    for step in steps:
        if step.is_beat:
            beat = beats[step.row]
            _note_beat(state, beat)
            if state.active and beat.position <= state.last + JUDGED:
                beat.label, beat.confidence = Q, max(state.ventricular, VENTRICULAR_WAVEFORM)
        else:
            state.probability = state.ventricular = 0.0
            plain = state.plain_beats >= PLAIN_BEATS and step.known - state.last_plain < PLAIN_WITHIN
            if (state.active or state.evidence > 0 or not plain) and step.known >= max(start, -RATE) + WINDOW:
                _read(state, limits, network, seconds[step.row], ecg, step.known - start)
            _decide(state, limits, step.known, changes)
        step.vf = state.active and step.known - state.last <= LAPSE
        step.ventricular, step.waves_per_min = state.ventricular, state.rate_bpm
    return changes


def _lay_out(weights: Weights) -> tuple[np.ndarray, ...]:
    return tuple(float_layers(weights, LAYERS).values())


class FibrillationWatcher(Watcher):
    NAME, MEMORY = "vf", FIBRILLATION
    RAISES = ("vf",)
    WRITES = ("vf", "ventricular", "waves_per_min")

    def __init__(self, limits: RecordRef, networks: Networks) -> None:
        super().__init__(limits, networks)
        self._network = networks.laid_out("vf", _lay_out)

    def watch(self, news: News) -> list[Change]:
        return _watch(self._memory, self._limits, self._network, *news)
