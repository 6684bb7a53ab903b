"""Whether an engine's rounds go on, as another thread can tell."""

import asyncio
import time

SLOW_S, STUCK_S = 3.0, 60.0  # for one step of a round
MARK_S = 0.25
FAULTS = {
    "broker_lost": "the engine cannot reach its broker, so no signal comes and patients are not monitored",
    "store_stalled": "the store takes nothing, so no alert is raised and patients are not monitored",
    "overload": "more comes than the engine can take or pass on, so alerts come late",
}


class Pulse:
    def __init__(self) -> None:
        self._stepped: float | None = None  # None until the rounds begin
        self._loop_ran = time.monotonic()

    def step(self) -> None:
        self._stepped = time.monotonic()

    async def mark_time(self) -> None:
        """A round that stands still while the loop runs is waiting for the store."""
        while True:
            self._loop_ran = time.monotonic()
            await asyncio.sleep(MARK_S)

    def _waited_s(self) -> float:
        return 0.0 if self._stepped is None else time.monotonic() - self._stepped

    def is_stuck(self) -> bool:
        return self._waited_s() > STUCK_S

    def faults(self, *, connected: bool, store_refuses: bool, full: bool) -> dict[str, str]:
        slow = self._waited_s() > SLOW_S
        held_up = (
            slow and time.monotonic() - self._loop_ran >= SLOW_S / 2
        )  # and then it hears no broker either
        holds = {
            "broker_lost": not (connected or held_up),
            "store_stalled": store_refuses or (slow and not held_up),
            "overload": held_up or (connected and full),
        }
        return {kind: FAULTS[kind] for kind in FAULTS if holds[kind]}
