"""How long a client waits for its broker, and between attempts to reach it."""

import logging
import random

from stream.mqtt.errors import BrokerError

log = logging.getLogger(__name__)

KEEPALIVE_S = 30
CONNECT_TIMEOUT_S = 15
FIRST_RETRY_S, LONGEST_RETRY_S = 0.1, 5.0
GROWTH = 1.4  # slow enough that the pauses stay under a second for as long as a NATS election takes


class Backoff:
    """Pauses that grow, and are partly random so that clients do not all return at once."""

    def __init__(self) -> None:
        self._retry_s = FIRST_RETRY_S

    def reset(self) -> None:
        self._retry_s = FIRST_RETRY_S

    def report(self, error: BrokerError) -> None:
        """Log a failure at the very first attempt, and those that come once the pauses are longest."""
        if self._retry_s in (FIRST_RETRY_S, LONGEST_RETRY_S):
            log.warning("%s; trying again", error)

    def next_pause_s(self) -> float:
        pause_s = self._retry_s * random.uniform(0.5, 1)
        self._retry_s = min(self._retry_s * GROWTH, LONGEST_RETRY_S)
        return pause_s
