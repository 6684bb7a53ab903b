"""How fast a recording's newest signal arrives, which tells live signal from a backlog."""

import math

FASTEST = 4 / 3  # times real rate. Beyond this, or below its inverse, a stream is not at about real rate
JITTER_S = 1.0  # by which a stream may run ahead before it has shown its pace
LONGEST_BURST_S = 15.0  # a longer silence ends a stream, and more signal at once is a backlog
LONGEST_PACKET_S = 30.0  # of a live device
LIVE_AFTER_S = 2.0  # at about real rate
SETTLE_S = 1.0  # for the rest of a burst to follow its first packet
LAP_S, LAPS = 3.0, 3  # a rate is wrong once it is so in each of this many laps, which no single stall does


class Pace:
    """Follows the packets that extend a stream. Positions are seconds of signal, and `now` is monotonic.

    >>> pace = Pace()
    >>> for second in range(600):  # ten minutes of backlog at once
    ...     pace.note(second, second + 1, now=0)
    >>> pace.is_calm(0), pace.is_live(0)
    (False, False)
    >>> for second in range(1, 4):
    ...     pace.note(599 + second, 600 + second, now=second)
    >>> pace.is_live(3), pace.is_live(30)
    (True, False)
    """

    def __init__(self) -> None:
        self.position_s = self.arrived = -math.inf  # of the newest packet
        self.speed = 1.0  # in the last lap
        self._interval_s = 0.0  # the newest packet's length, after which the next is due
        self._credit_s = 0.0  # signal that may yet come at once
        self._since = self._lap = (0.0, 0.0)  # time and position: of the last rush or silence; of the lap
        self._calm_from: float | None = None  # the first packet after that rush
        self._wrong_laps, self._wrong_from = 0, 0.0

    def note(self, first_s: float, stop_s: float, now: float) -> None:
        if stop_s <= self.position_s:
            return
        length_s, elapsed_s, new_s = stop_s - first_s, now - self.arrived, stop_s - self.position_s
        if self.arrived == -math.inf or elapsed_s - new_s > LONGEST_BURST_S:
            self._since = self._lap = (now, stop_s)
            self._credit_s, self._wrong_laps = JITTER_S, 0
            self._calm_from = now if length_s <= LONGEST_PACKET_S else None
        else:
            self._credit_s = min(self._credit_s + FASTEST * elapsed_s - new_s, LONGEST_BURST_S)
            if self._credit_s < 0:
                self._credit_s, self._since, self._calm_from = 0.0, (now, stop_s), None
            elif self._calm_from is None:
                self._calm_from = now
        self.position_s, self.arrived, self._interval_s = stop_s, now, length_s

    def is_sending(self, now: float) -> bool:
        return now - self.arrived < LIVE_AFTER_S + 2 * min(self._interval_s, LONGEST_PACKET_S)

    def is_calm(self, now: float) -> bool:
        """Nothing says that the newest signal is a backlog."""
        return self._calm_from is not None and self.is_sending(now)

    def is_live(self, now: float) -> bool:
        """The newest signal has shown that it comes at about real rate."""
        if self._calm_from is None or now - self._calm_from < SETTLE_S or not self.is_sending(now):
            return False
        elapsed_s = self.arrived - self._since[0]
        return elapsed_s >= LIVE_AFTER_S and self.position_s - self._since[1] >= elapsed_s / 2

    def wrong_since(self) -> float | None:
        """Since when the stream has been steadily too slow or too fast. Call it between bursts, and often."""
        began, position_s = self._lap
        if self.arrived - began >= LAP_S:
            speed = (self.position_s - position_s) / (self.arrived - began)
            if 1 / FASTEST <= speed <= FASTEST:
                self._wrong_laps = 0
            elif self._wrong_laps and (speed > 1) == (self.speed > 1):
                self._wrong_laps += 1
            else:
                self._wrong_laps, self._wrong_from = 1, began
            self.speed, self._lap = speed, (self.arrived, self.position_s)
        return self._wrong_from if self._wrong_laps >= LAPS else None
