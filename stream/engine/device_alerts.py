"""The alerts that no sample can show, in the form of the Monitor's: see `kinds.DEVICE_KINDS`."""

import time
import zlib
from dataclasses import dataclass
from typing import Any

from detectors.rhythm.kinds import DEVICE_KINDS, KINDS
from detectors.rhythm.settings import AlertSettings
from detectors.tables import Event
from stream.engine.context import Context
from stream.engine.ledger import signed
from stream.engine.pipeline import Pipeline
from stream.packet import Packet

STRIP_S = 10
LOW_BATTERY, CHARGED_BATTERY = 15, 20  # percent; a reading wavers, so it must rise well past the limit
BUTTON_S = 30.0  # by the clock, for which a press stays raised
ONE_PRESS_S = 5  # of signal: a held button shows in many packets


@dataclass
class _Episode:
    raised: Event  # the latest such event
    began: float  # monotonic, as is the next
    told: float
    acknowledged: bool = False
    last_sample: int = 0


class DeviceAlerts:
    """One device's. They are stored with its latest recording, which `pipeline` must be at every call."""

    def __init__(self, context: Context, settings: AlertSettings) -> None:
        self._context, self._settings = context, settings
        self._active: dict[str, _Episode] = {}

    def configure(self, settings: AlertSettings, pipeline: Pipeline | None, now: float, reason: str) -> None:
        """Go on under other settings. `reason` says why an alert ends that they disable."""
        self._settings = settings
        for kind, episode in list(self._active.items()) if pipeline else ():
            assert pipeline
            priority = settings.priority(KINDS[kind])
            if kind in settings.disabled:
                self.end(pipeline, kind, now, reason=reason)
            elif priority != episode.raised["priority"] and not episode.acknowledged:
                episode.raised |= {"priority": priority, "repeat": episode.raised["repeat"] + 1}
                self._tell(pipeline, episode, "raised", now, episode.raised["sample"])

    def __bool__(self) -> bool:
        return bool(self._active)

    def __contains__(self, kind: str) -> bool:
        return kind in self._active

    def cause(self, kind: str) -> str | None:
        return self._active[kind].raised["evidence"].get("cause") if kind in self._active else None

    @property
    def need_the_clock(self) -> bool:
        return "button" in self._active or "unmonitored" in self._active

    def load(self, pipeline: Pipeline, now: float) -> None:
        alerts = self._context.store.alerts(pipeline.recording, active=True).items
        seen = self._context.ledger.acknowledged(alerts)
        for alert in alerts:
            if alert.kind in DEVICE_KINDS:
                began = now - max(time.time() - alert.raised_at, 0)
                began -= 0 if alert.event["repeat"] else alert.event["evidence"].get("duration_s", 0)
                raised = alert.event | {"sample": alert.onset}
                self._active[alert.kind] = _Episode(raised, began, now, alert.episode in seen, alert.onset)

    def status(self) -> list[dict[str, Any]]:
        return [
            {name: episode.raised[name] for name in ("kind", "priority", "episode", "sample")}
            | {"acknowledged": episode.acknowledged}
            | {name: text for name, text in episode.raised["evidence"].items() if name == "detail"}
            for episode in self._active.values()
        ]

    def begin(
        self,
        pipeline: Pipeline,
        kind: str,
        now: float,
        evidence: dict[str, Any],
        *,
        since: float | None = None,
        packet: Packet | None = None,
    ) -> None:
        """Raise an alert, unless it is active. One that a `packet` causes has the same id on every replay."""
        if kind in self._active or kind in self._settings.disabled:
            return
        recording = pipeline.recording
        onset = pipeline.position if packet is None else packet.seq
        if packet is None or not len(packet.samples):
            salt = f"{recording.number}/{time.time()}".encode()
        else:
            flat = not (packet.samples[1:] != packet.samples[:-1]).any()
            salt = f"{recording.start}/{flat and recording.number}".encode() + packet.samples.tobytes()
        name = f"{recording.device}-{kind}-raised-{onset}-{zlib.crc32(salt):08x}"
        raised = {"type": "alert", "device": recording.device, "id": name, "sample": onset, "kind": kind}
        raised |= {"priority": self._settings.priority(KINDS[kind]), "episode": name, "repeat": 0}
        raised["evidence"] = evidence
        episode = self._active[kind] = _Episode(raised, now if since is None else since, now)
        self._tell(pipeline, episode, "raised", now, onset, decided=packet.stop if packet else None)

    def end(self, pipeline: Pipeline, kind: str, now: float, at: int | None = None, **why: str) -> None:
        if episode := self._active.pop(kind, None):
            sample = max(pipeline.position if at is None else at, episode.raised["sample"])
            self._tell(pipeline, episode, "cleared", now, sample, evidence=why)

    def remind(self, pipeline: Pipeline, kind: str, now: float, evidence: dict[str, Any]) -> None:
        """Raise an active alert again, if that is due."""
        episode = self._active.get(kind)
        if episode and not episode.acknowledged and now - episode.told >= self._settings.repeat_s:
            episode.told = now
            episode.raised |= {"repeat": episode.raised["repeat"] + 1}
            episode.raised["evidence"] = episode.raised["evidence"] | evidence
            self._tell(pipeline, episode, "raised", now, episode.raised["sample"])

    def acknowledge(self, pipeline: Pipeline, request: dict[str, Any], now: float) -> bool:
        """False if the episode is none of these."""
        for episode in self._active.values():
            if episode.raised["episode"] == request["episode"]:
                if not episode.acknowledged:
                    episode.acknowledged = True
                    [said] = signed([{"note": request["note"]}], request.get("by"))
                    self._tell(pipeline, episode, "acknowledged", now, episode.raised["sample"], **said)
                return True
        return False

    def move(self, old: Pipeline, new: Pipeline, first: int, now: float) -> None:
        """What is true of the device goes on into its next recording, as the same episode."""
        self.end(old, "offline", now)
        self.end(old, "button", now, old.position)
        for episode in self._active.values():
            episode.raised["sample"] = first
            self._context.ledger.batch.move_alert(
                old.recording, new.recording, episode.raised["episode"], first
            )

    def hear(self, pipeline: Pipeline, packet: Packet, now: float, *, newest: bool) -> None:
        """Take the battery's charge and the button from a packet that has been stored."""
        if packet.battery is not None and newest:
            if packet.battery < LOW_BATTERY:
                self.begin(pipeline, "battery", now, {"percent": packet.battery}, packet=packet)
            elif packet.battery >= CHARGED_BATTERY:
                self.end(pipeline, "battery", now, packet.seq)
        if packet.button:
            press = self._active.get("button")
            if press and abs(packet.seq - press.last_sample) > ONE_PRESS_S * packet.fs:
                self.end(pipeline, "button", now, press.last_sample)
            self.begin(pipeline, "button", now, {}, packet=packet)
            if press := self._active.get("button"):
                press.last_sample, press.told = packet.stop, now

    def watch_button(self, pipeline: Pipeline, now: float) -> None:
        if (press := self._active.get("button")) and (pipeline.closed or now - press.told >= BUTTON_S):
            self.end(pipeline, "button", now, press.last_sample)

    def _tell(
        self,
        pipeline: Pipeline,
        episode: _Episode,
        state: str,
        now: float,
        sample: int,
        *,
        decided: int | None = None,
        evidence: dict[str, str] | None = None,
        **more: Any,
    ) -> None:
        raised, reach = episode.raised, round(STRIP_S * pipeline.recording.fs)
        repeat = raised["repeat"] if state == "raised" else 0
        before, _, after = raised["episode"].rpartition("-raised-")
        onset, is_press = raised["sample"], raised["kind"] == "button"
        duration_s = 0.0 if is_press else round(now - episode.began, 1)
        event = {name: raised[name] for name in ("type", "device", "kind", "priority", "episode")} | {
            "id": f"{before}-{state}{repeat or ''}-{after}",
            "sample": sample,
            "decided": decided or max(pipeline.position, sample),
            "time": pipeline.clock.time_of(sample),
            "state": state,
            "repeat": repeat,
            "evidence": {
                "rate_bpm": None,
                **raised["evidence"],
                "duration_s": duration_s,
                **(evidence or {}),
            },
            "strip": [max(onset - reach, 0), onset + reach * is_press],
        }
        pipeline.emit([event | more])
