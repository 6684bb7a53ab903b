"""The `ack` and `corrections` topics. They take the station's way: into the store, which tells the engine."""

import msgspec

from detectors.errors import InputError
from stream.messages import Ack, Correction
from stream.store import RecordingInfo, Store
from stream.transport import Delivery

MAX_BYTES = 16_384
NEAREST_S = 0.15  # a correction goes to the nearest beat, if that is as close as this


def review(store: Store, delivery: Delivery) -> None:
    """Record an acknowledgement or a correction, or raise InputError or NotFoundError."""
    if len(delivery.payload) > MAX_BYTES:
        raise InputError(f"a message on {delivery.channel} is at most {MAX_BYTES} bytes")
    try:
        if delivery.channel == "ack":
            _acknowledge(
                store, store.recording(delivery.device), msgspec.json.decode(delivery.payload, type=Ack)
            )
        else:
            correction = msgspec.json.decode(delivery.payload, type=Correction)
            _correct(store, store.recording(delivery.device), correction)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise InputError(f"invalid message on {delivery.channel}: {str(error)[:200]}") from error


def _acknowledge(store: Store, recording: RecordingInfo, ack: Ack) -> None:
    named = ack.episode or ack.id
    if not named and not ack.kind:
        raise InputError("an ack names an alert by its id, episode or kind")
    active = store.alerts(recording, active=True, kind=ack.kind).items
    matches = [alert.episode for alert in active if named in (None, alert.episode, alert.event["id"])]
    episode = matches[0] if matches else named
    if not episode:
        raise InputError(f"no {ack.kind} alert is active")
    store.acknowledge(recording, episode, ack.note)


def _correct(store: Store, recording: RecordingInfo, correction: Correction) -> None:
    sample, template = correction.sample, correction.template
    if (sample is None) == (template is None):
        raise InputError("a correction names either a sample or a template")
    if sample is not None:
        reach = round(NEAREST_S * recording.fs)
        near = store.events(recording, sample - reach, sample + reach + 1, types=("beat",)).items
        sample = min([(abs(beat["sample"] - sample), beat["sample"]) for beat in near], default=(0, sample))[
            1
        ]
    standing = [
        each
        for each in store.corrections(recording)
        if (each.sample, each.template) == (sample, template) and not each.undone
    ]
    if correction.label is None:
        for each in standing:
            store.undo(recording, each.id)
    elif not standing or standing[-1].label != correction.label:  # else it is a second delivery
        store.correct(recording, correction.label, sample=sample, template=template)
