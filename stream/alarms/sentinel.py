"""The gateway's own failure is an alarm."""

import asyncio
import logging
import secrets
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Protocol, Self

import msgspec
from msgspec.structs import replace

from detectors.tables import Event
from stream.alarms.courier import Courier, timestamp
from stream.alarms.routing import alerts_link, takes_kind
from stream.messages import GATEWAY, GATEWAY_KINDS
from stream.settings import Settings
from stream.store import Actor, Incident, NotFoundError, Store, StoreError
from stream.topics import ENGINE_ALARMS

log = logging.getLogger(__name__)

LOOK_S = 0.25
RAISE_AFTER_S, CLEAR_AFTER_S = 5.0, 2.0
SYNC_S = 1.0
ORPHANED_S = 15.0  # without word from the process that raised it
FAREWELL_S = 1.0


class Health(Protocol):
    """The engines of this process, as another thread may see them."""

    started: bool

    def faults(self) -> dict[str, str]: ...
    def stuck(self) -> bool: ...


class Outlet(Protocol):
    """It queues what it is given until the broker is back."""

    def publish(self, topic: str, payload: bytes) -> None: ...


@dataclass
class _Own:
    incident: Incident
    reminded: float
    reminders: int = 0
    told: set[str] = field(default_factory=set)  # URLs
    seen_told: bool = False  # that it is acknowledged


class Sentinel:
    """Watches from a thread and a loop of its own, and needs neither the broker, the store nor the engine.

    A second thread keeps its incidents in the store when it can, and may hang there without harm.
    """

    def __init__(self, store: Store, settings: Settings, health: Health, outlet: Outlet) -> None:
        """Make it on the loop that `outlet` belongs to."""
        self._store, self._health, self._outlet = store, health, outlet
        self._outlets_loop = asyncio.get_running_loop()
        self.station_url: str | None = None  # where the settings give none
        self._own: dict[str, _Own] = {}  # by episode, until the store has its end. Only ever replaced whole
        self._stored: list[Incident] = []
        self._saved: dict[str, Incident] = {}
        self._acknowledged: dict[str, Actor] = {}  # here, and not yet in the store
        self._faulty: dict[str, tuple[float, float]] = {}  # by kind: when it was first seen, and last
        self._unheard: dict[str, tuple[float, float]] = {}  # of others' incidents: `seen_at`, and since when
        self._couriers: dict[Courier, asyncio.Task[None]] = {}
        self._done = threading.Event()
        self.configure(settings)

    def configure(self, settings: Settings) -> None:
        self._settings, self._wanted = settings, [Courier(hook, self._pulse) for hook in settings.webhooks]

    def incidents(self) -> list[Incident]:
        """Those of any worker that are active or unacknowledged, newest first. It never waits."""
        found = {each.episode: each for each in self._stored}
        found |= {episode: own.incident for episode, own in self._own.items()}
        shown = [each for each in found.values() if each.ended_at is None or each.acknowledged_at is None]
        return sorted(shown, key=lambda incident: -incident.raised_at)

    def acknowledge(self, episode: str, by: Actor) -> bool:
        """Take note at once; the store may have to wait. False if the episode is not on show."""
        for incident in self.incidents():
            if incident.episode == episode:
                if incident.acknowledged_at is None:
                    incident.acknowledged_at, incident.acknowledged_by = time.time(), by.name
                    self._acknowledged[episode] = by
                return True
        return False

    @contextmanager
    def running(self) -> Iterator[Self]:
        jobs = (lambda: asyncio.run(self._watch()), self._keep)
        threads = [threading.Thread(target=job, name="sentinel", daemon=True) for job in jobs]
        for thread in threads:
            thread.start()
        try:
            yield self
        finally:
            self._done.set()
            for thread in threads:
                thread.join(FAREWELL_S)

    def _pulse(self) -> Event | None:
        if not self._health.started or self._health.stuck():
            return None
        return {"alerts": sorted(self._active())}

    def _active(self) -> dict[str, _Own]:
        return {
            own.incident.event["kind"]: own for own in self._own.values() if own.incident.ended_at is None
        }

    async def _watch(self) -> None:
        while not self._done.is_set():
            self._change_couriers()
            self._look(time.monotonic())
            self._adopt_orphans(time.monotonic())
            for own in self._own.values():
                self._follow(own, time.time())
            over = {episode for episode, saved in self._saved.items() if saved.ended_at is not None}
            self._own = {episode: own for episode, own in self._own.items() if episode not in over}
            await asyncio.sleep(LOOK_S)

    def _change_couriers(self) -> None:
        if (wanted := self._wanted) == list(self._couriers):
            return
        waiting = {courier.hook.url: courier.waiting for courier in self._couriers}
        for task in self._couriers.values():
            task.cancel()
        for courier in wanted:
            courier.waiting += waiting.get(courier.hook.url, ())
        self._couriers = {courier: asyncio.create_task(courier.run()) for courier in wanted}

    def _look(self, now: float) -> None:
        faults, active = self._health.faults(), self._active()
        for kind in GATEWAY_KINDS:
            first, last = self._faulty.get(kind, (now, now))
            if kind in faults:
                self._faulty[kind] = (first, now)
                if kind in active:
                    active[kind].incident.seen_at = time.time()
                elif now - first >= RAISE_AFTER_S:
                    self._raise(kind, faults[kind], time.time() - (now - first))
            elif now - last >= CLEAR_AFTER_S:
                del self._faulty[kind]
                if kind in active:
                    self._clear(active[kind])

    def _raise(self, kind: str, detail: str, since: float) -> None:
        log.error("%s: %s", GATEWAY_KINDS[kind], detail, extra={"code": kind})
        episode, now = f"{GATEWAY}-{kind}-raised-{since:.0f}-{secrets.token_hex(4)}", time.time()
        event = {"type": "alert", "device": GATEWAY, "id": episode, "sample": 0, "decided": 0}
        event |= {"time": timestamp(since), "kind": kind, "state": "raised", "priority": "high"}
        event |= {"episode": episode, "repeat": 0, "strip": [0, 0]}
        event["evidence"] = {"rate_bpm": None, "detail": detail, "duration_s": round(now - since, 1)}
        own = _Own(Incident(episode, event, since, now), now)
        self._own = self._own | {episode: own}
        self._publish(self._body(own))

    def _clear(self, own: _Own, **why: str) -> None:
        incident = own.incident
        incident.ended_at = incident.seen_at
        log.info("%s: it is over", GATEWAY_KINDS[incident.event["kind"]])
        self._tell(own, "cleared", {"state": "cleared", "time": timestamp(incident.ended_at)}, why)

    def _follow(self, own: _Own, now: float) -> None:
        """Announce, escalate and remind, for as long as it is active and unacknowledged."""
        incident = own.incident
        if incident.acknowledged_at is not None and not own.seen_told:
            own.seen_told, by = True, incident.acknowledged_by
            self._tell(
                own, "acknowledged", {"state": "acknowledged", "note": None} | ({"by": by} if by else {})
            )
        if incident.ended_at is not None or own.seen_told:
            return
        waited_s = now - incident.raised_at - incident.event["evidence"]["duration_s"]
        for courier in self._couriers:
            hook = courier.hook
            due = not hook.after_s or waited_s >= hook.after_s
            if due and hook.url not in own.told and takes_kind(hook, incident.event):
                own.told.add(hook.url)
                courier.send(self._body(own))
        if abs(now - own.reminded) >= self._settings.alerts.repeat_s:
            own.reminded, own.reminders = now, own.reminders + 1
            count = own.reminders
            fields = {"reminder": count, "repeat": count, "active": True, "waited_s": round(waited_s, 1)}
            self._tell(own, f"reminder{count}", fields)

    def _publish(self, body: Event) -> None:
        with suppress(RuntimeError):  # the loop has just closed
            self._outlets_loop.call_soon_threadsafe(
                self._outlet.publish, ENGINE_ALARMS, msgspec.json.encode(body)
            )

    def _body(self, own: _Own) -> Event:
        url = self._settings.station_url or self.station_url
        return own.incident.event | ({"link": alerts_link(url)} if url else {})

    def _tell(self, own: _Own, name: str, fields: Event, evidence: Event | None = None) -> None:
        incident, body = own.incident, self._body(own)
        lasted = {"duration_s": round(incident.seen_at - incident.raised_at, 1)}
        body |= fields | {"id": f"{incident.episode}-{name}"}
        body["evidence"] = body["evidence"] | lasted | (evidence or {})
        if "reminder" not in body or "broker_lost" not in self._faulty:
            self._publish(body)
        for courier in self._couriers:
            if courier.hook.url in own.told and (courier.hook.reminders or "reminder" not in body):
                courier.send(body)

    def _adopt_orphans(self, now: float) -> None:
        """End the incidents of a process that is gone. If the fault remains, we have raised our own."""
        others = [each for each in self._stored if each.ended_at is None and each.episode not in self._own]
        heard = {each.episode: self._unheard.get(each.episode) for each in others}
        self._unheard = {}
        for incident in others:
            seen_at, since = heard[incident.episode] or (incident.seen_at, now)
            if seen_at != incident.seen_at or "store_stalled" in self._faulty:
                since = now
            self._unheard[incident.episode] = (incident.seen_at, since)
            if now - since >= ORPHANED_S:
                hooks = [each for each in self._settings.webhooks if takes_kind(each, incident.event)]
                lasted_s = incident.seen_at - incident.raised_at
                told = {hook.url for hook in hooks if hook.after_s <= lasted_s}
                own = _Own(incident, now, told=told, seen_told=incident.acknowledged_at is not None)
                self._own = self._own | {incident.episode: own}
                self._clear(own, reason="engine restarted")

    def _keep(self) -> None:
        while True:
            stopping = self._done.is_set()
            with suppress(StoreError):  # the engine tells of it
                self._sync()
            if stopping:
                return
            self._done.wait(SYNC_S)

    def _sync(self) -> None:
        own = {episode: replace(each.incident) for episode, each in self._own.items()}
        if changed := [each for episode, each in own.items() if self._saved.get(episode) != each]:
            self._store.save_incidents(changed)
        for episode, by in self._acknowledged.copy().items():
            with suppress(NotFoundError):
                self._store.acknowledge_incident(episode, by=by)
            del self._acknowledged[episode]
        self._stored, self._saved = self._store.incidents(), own
        for stored in self._stored:  # it may have been acknowledged at another worker, or over MQTT
            if stored.acknowledged_at is not None and (held := self._own.get(stored.episode)):
                held.incident.acknowledged_by = stored.acknowledged_by
                held.incident.acknowledged_at = stored.acknowledged_at
