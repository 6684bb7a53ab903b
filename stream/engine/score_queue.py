"""Spreads the scores that fall due together over several rounds, so that they hold up no alert."""

from collections.abc import Iterator

SCORES_PER_ROUND = 3  # each costs as much as a dozen packets


class ScoreQueue:
    """Devices that began together end their minutes together. Their beats and alerts go on meanwhile.

    >>> queue = ScoreQueue()
    >>> queue.left = 0
    >>> queue.add("patch-7")
    >>> list(queue.due()), queue.begin_round(), list(queue.due())
    ([], None, ['patch-7'])
    """

    def __init__(self) -> None:
        self.left = SCORES_PER_ROUND  # that this round still has time for
        self._devices: dict[str, None] = {}  # the longest waiting first

    def __len__(self) -> int:
        return len(self._devices)

    def begin_round(self) -> None:
        self.left = SCORES_PER_ROUND

    def add(self, device: str) -> None:
        self._devices[device] = None

    def due(self) -> Iterator[str]:
        while self._devices and self.left > 0:
            device = next(iter(self._devices))
            yield device
            del self._devices[device]
