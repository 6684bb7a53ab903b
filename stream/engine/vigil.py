"""Raises and clears `offline` and `unmonitored`, so that no patient goes unwatched in silence."""

import math
import time

from detectors.rhythm.settings import AlertSettings
from stream.engine import watchdog
from stream.engine.device_alerts import DeviceAlerts
from stream.engine.pace import FASTEST
from stream.engine.pipeline import Pipeline
from stream.engine.recordings import Recordings

FASTEST_WRONG_RATE = 20  # times the stated one. Anything faster is an upload
SHOWS_AFTER_S = 4.0  # it takes about this much signal to tell that beats are gone, or that too much is lost
SLOWEST_BPM, FASTEST_BPM = 50, 110  # a resting heart reads outside these if the stated rate is far off


class Vigil:
    """One device's. Times are monotonic, and only those since `listening_since` count against it."""

    def __init__(
        self, settings: AlertSettings, recordings: Recordings, alerts: DeviceAlerts, dog: watchdog.Watchdog
    ) -> None:
        self._recordings, self._alerts, self._dog = recordings, alerts, dog
        self.configure(settings, expected=False)
        self._rate_borne_out = -math.inf  # when the heart last looked right at the stated rate

    def configure(self, settings: AlertSettings, *, expected: bool) -> None:
        self._settings, self._expected = settings, expected
        self._enabled = "unmonitored" not in settings.disabled

    def look(self, now: float, listening_since: float, *, packets_wait: bool, signal_waits: bool) -> None:
        """The two flags say whether the last round left packets unstored, and signal unanalyzed."""
        if current := self._recordings.current:
            self._judge_signal(current, now, signal_waits)
            if not packets_wait:
                self._watch_silence(current, now, listening_since)
        self._watch_outcome(now, listening_since)

    def see_end(self, ended: Pipeline, now: float) -> None:
        """A recording too short to analyze may be one of an endless series, so `unmonitored` outlasts it."""
        extent, kinds = ended.extent(), ["offline", "button", "battery"]
        length_s = (extent.end_sample - extent.first_sample) / extent.fs
        if length_s >= self._settings.unmonitored_s:
            kinds.append("unmonitored")
            ended.take_analyzed_s()  # its last seconds are not to count against the next recording
            self._dog.reset()
        for kind in kinds:
            self._alerts.end(ended, kind, now, reason="recording ended")

    def _judge_signal(self, current: Pipeline, now: float, signal_waits: bool) -> None:
        """Tell the watchdog what the signal since the last look has yielded."""
        dog, wrong_since = self._dog, self._wrong_rate_since(current, now)
        analyzed_s = {each: each.take_analyzed_s() for each in self._recordings.pipelines}
        seen = [each.outcome for each, seconds in analyzed_s.items() if seconds]
        if current.outcome == "lead_off" and not current.closed:
            dog.reset()
            self._alerts.end(current, "unmonitored", now, covered_by="lead_off")
        elif wrong_since is not None:
            dog.unreadable(watchdog.wrong_rate(current.recording.fs, current.pace.speed), now, wrong_since)
        elif signal_waits and not current.pace.is_live(now):
            dog.reset()  # an upload that waits for its turn
        elif seen == ["learning"] and current.recording.replayed and current.pace.speed < 1 / FASTEST:
            dog.reset()  # a slow replay takes longer to show its first beats
        elif seen[-1:] == ["missing"]:
            waited_s = (current.order.furthest - current.position) / current.recording.fs
            dog.unreadable(watchdog.MISSING, now, since=now - SHOWS_AFTER_S - min(waited_s, SHOWS_AFTER_S))
        elif seen[-1:] == ["noise"]:
            dog.unreadable(watchdog.NOISE, now, since=now - SHOWS_AFTER_S)
        elif "readable" in seen:
            dog.readable(now, sum(analyzed_s.values()))
            if dog.failing_since is None:
                self._alerts.end(current, "unmonitored", now)
        elif seen:
            dog.learning(sum(analyzed_s.values()))

    def _wrong_rate_since(self, pipeline: Pipeline, now: float) -> float | None:
        """An upload or a replay has a pace of its own, so there the heart must look wrong too."""
        since, speed, recording = pipeline.pace.wrong_since(), pipeline.pace.speed, pipeline.recording
        if 1 / FASTEST <= speed <= FASTEST or speed > FASTEST_WRONG_RATE or not pipeline.pace.is_sending(now):
            return None
        if speed > 1 and recording.replayed:
            return None
        inferred = self._recordings.numbering.state.counter is not None
        if inferred or (speed < 1 and not recording.replayed) or self._alerts.cause("unmonitored") == "rate":
            return since
        monitor = pipeline.monitor if pipeline.outcome == "readable" else None
        bpm = (monitor.status()["heart_rate"] if monitor else None) or 0
        clock = pipeline.clock
        catching_up = clock.anchors.seen_live and clock.age_s(pipeline.order.furthest, time.time()) > 0
        if (catching_up or bpm >= SLOWEST_BPM) if speed > 1 else bpm <= FASTEST_BPM:
            self._rate_borne_out = now
            return None
        return None if since is None else max(since, self._rate_borne_out)

    def _watch_silence(self, pipeline: Pipeline, now: float, listening_since: float) -> None:
        alerts, dog, heard = self._alerts, self._dog, self._recordings.heard
        if now - max(heard, listening_since) <= self._settings.offline_s or "offline" in alerts:
            return
        if pipeline.closed or pipeline.busy or pipeline.order.waiting:
            return
        if pipeline.recording.empty and (self._expected or alerts.cause("unmonitored") == "absent"):
            return
        lately = now - dog.heard <= self._settings.offline_s and dog.heard > heard
        if self._enabled and lately and ("unmonitored" in alerts or dog.is_sending(now)):
            return  # it is not silent, though what it sends is of no use
        alerts.begin(pipeline, "offline", now, {}, since=heard)
        if "offline" in alerts:
            alerts.end(pipeline, "unmonitored", now, covered_by="offline")

    def _watch_outcome(self, now: float, listening_since: float) -> None:
        alerts, dog, pipeline = self._alerts, self._dog, self._recordings.current
        cause, since = dog.verdict(now, listening_since), dog.failing_since
        silent_s = now - max(self._recordings.heard, dog.heard, listening_since)
        no_stream = not pipeline or pipeline.closed or pipeline.recording.empty  # which could go `offline`
        if no_stream and silent_s >= self._settings.unmonitored_s:
            if self._expected and "offline" not in alerts:
                cause, since = watchdog.ABSENT, now - silent_s
            elif pipeline and (pipeline.closed or alerts.cause("unmonitored") == "absent"):
                pipeline.retire()  # if it was empty, it was there only because the device was expected
                alerts.end(pipeline, "unmonitored", now, reason="recording ended")
                return dog.reset()
        if "offline" in alerts and not dog.is_sending(now):
            return dog.reset()
        evidence = {"cause": cause.code, "detail": cause.text} if cause else {}
        if cause and self._enabled:
            pipeline = pipeline or self._recordings.begin_empty()
            alerts.begin(pipeline, "unmonitored", now, evidence, since=since)
            alerts.end(pipeline, "offline", now, covered_by="unmonitored")
        if pipeline:
            alerts.remind(pipeline, "unmonitored", now, evidence)
