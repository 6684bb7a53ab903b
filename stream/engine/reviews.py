"""The `ack`, `corrections` and `control` topics.

They take the station's way: into the store, which tells the engine.
"""

import msgspec

from detectors.errors import InputError
from stream import messages
from stream.alarms.limits import change_limits
from stream.messages import GATEWAY, GATEWAY_KINDS, Ack, Control, Correction
from stream.settings import Settings
from stream.store import Actor, Alert, Patient, RecordingInfo, Store
from stream.transport import Delivery

MAX_BYTES = 16_384
NEAREST_S = 0.15  # a correction goes to the nearest beat, if that is as close as this
MOST_ALERTS = 1000  # that one ack by kind releases
_DECODERS: dict[str, msgspec.json.Decoder] = {
    "ack": msgspec.json.Decoder(Ack),
    "corrections": msgspec.json.Decoder(Correction),
    "control": msgspec.json.Decoder(Control),
}


def review(store: Store, settings: Settings, delivery: Delivery) -> None:
    """Record what a message asks for, or raise InputError or NotFoundError."""
    if len(delivery.payload) > MAX_BYTES:
        raise InputError(f"a message on {delivery.channel} is at most {MAX_BYTES} bytes")
    try:
        message = _DECODERS[delivery.channel].decode(delivery.payload)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(f"invalid message on {delivery.channel}: {str(error)[:200]}") from error
    if message.by and not message.by.isprintable():
        raise InputError("by is a name on one line")
    device, by = delivery.device, Actor(message.by, "mqtt")
    if isinstance(message, Correction):
        _correct(store, store.recording(device), message, by)
    elif not isinstance(message, Ack):
        _control(store, settings, device, message, by)
    elif not (device == GATEWAY and _acknowledge_incidents(store, message, by)):
        _acknowledge(store, device, message, by)


def _control(store: Store, settings: Settings, device: str, control: Control, by: Actor) -> None:
    match control:
        case messages.Admit():
            store.admit(device, msgspec.convert(control, Patient, from_attributes=True), by=by)
        case messages.Discharge():
            store.discharge(device, standby=control.standby, by=by)
        case messages.Move():
            store.move(device, control.to, bed=control.bed, standby=control.standby, by=by)
        case messages.SetLimits():
            change_limits(store, settings, device, control.limits, by)
        case messages.Pause():
            store.pause(device, control.seconds, by=by)
        case messages.Standby():
            store.set_standby(device, control.on, by=by)
        case messages.Relearn():
            store.relearn(device, by=by)
        case messages.AddNote():
            for alert in _named(store, device, control.episode, None):
                store.add_note(
                    store.recording(alert.device, alert.number), alert.episode, control.note, by=by
                )


def _acknowledge(store: Store, device: str, ack: Ack, by: Actor) -> None:
    for alert in _named(store, device, ack.episode or ack.id, ack.kind):
        store.acknowledge(store.recording(alert.device, alert.number), alert.episode, ack.note, by=by)


def _named(store: Store, device: str, name: str | None, kind: str | None) -> list[Alert]:
    """Among the active and the latched, whichever recording those are of; or else a past one."""
    recording = store.recording(device)
    if not name and not kind:
        raise InputError("an ack names an alert by its id, episode or kind")
    alerts = store.alerts(recording, active=True).items + store.latched(device).get(device, [])
    alerts += store.alerts(device, latched=True, kind=kind, limit=MOST_ALERTS).items
    matches = {
        alert.id: alert
        for alert in alerts
        if kind in (None, alert.kind)
        and (name in (None, alert.episode, alert.event["id"]) or str(name).startswith(f"{alert.episode}-"))
    }
    if matches:
        return list(matches.values())
    if not name:
        raise InputError(f"no {kind} alert is active")
    return [store.find_alert(device, name)]


def _acknowledge_incidents(store: Store, ack: Ack, by: Actor) -> bool:
    """False if it is about none, since a device may have the gateway's id."""
    name, found = ack.episode or ack.id or "", ack.kind in GATEWAY_KINDS
    for incident in store.incidents():
        if name.startswith(incident.episode) or (not name and incident.event["kind"] == ack.kind):
            store.acknowledge_incident(incident.episode, by=by)
            found = True
    return found


def _correct(store: Store, recording: RecordingInfo, correction: Correction, by: Actor) -> None:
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
            store.undo(recording, each.id, by=by)
    elif not standing or standing[-1].label != correction.label:  # else it is a second delivery
        store.correct(recording, correction.label, sample=sample, template=template, by=by)
