"""The types of the events that a `Monitor` returns, which are plain dicts. See docs/mqtt.md.

A type checker tells them apart by `event["type"]`.
"""

from typing import Any, Literal, NotRequired, TypedDict


class _Event(TypedDict):
    device: str
    id: str
    sample: int
    decided: int
    time: str | None


class BeatEvent(_Event):
    type: Literal["beat"]
    label: Literal["N", "S", "V", "Q"]
    confidence: float
    rr_ms: float | None
    template: int | None
    paced: bool


class AlertEvent(_Event):
    type: Literal["alert"]
    kind: str
    state: Literal["raised", "cleared", "acknowledged"]
    priority: Literal["high", "medium", "low"]
    episode: str
    repeat: int
    evidence: dict[str, Any]
    strip: list[int]
    note: NotRequired[str | None]


class ScoreEvent(_Event):
    type: Literal["score"]
    heart_rate: float | None
    af_burden: float | None
    fragmentation: float | None
    fibrosis: float | None
    fibrosis_interval: list[float] | None
    reason: str | None
    reasons: dict[str, str]
    models: dict[str, str | None]
    quiet: bool
    beats_used: int
    noise_uv: float | None
    wide_qrs: bool | None
    leads: list[dict[str, Any]]
    regions: NotRequired[dict[str, dict[str, Any]]]
    waveform: dict[str, Any] | None
    reversed_leads: list[str]
    conditions: dict[str, float | None]
    condition_reasons: dict[str, str]
    findings: list[str]
    intervals: dict[str, Any]
    interval_reasons: dict[str, str]
    waves_ms: dict[str, int | None]


Event = BeatEvent | AlertEvent | ScoreEvent
