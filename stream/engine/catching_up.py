"""Takes a restored Monitor through signal that was analyzed before a restart, perhaps by other models."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable

from detectors.monitor import Monitor
from detectors.tables import Event

SAME_BEAT_S = 0.1  # two models place one R peak this close, and no two beats are closer


class CatchUp:
    """The events that the Monitor gives meanwhile are not published, since the stored ones stand.

    They only show which of its templates is which stored one, so that ids and their corrections keep their
    meaning. With unchanged models every id is right already.
    """

    def __init__(self, monitor: Monitor, stored_beats: Iterable[Event]) -> None:
        self._monitor, self._beats = monitor, list(stored_beats)
        self._samples = [beat["sample"] for beat in self._beats]
        self._reach = round(SAME_BEAT_S * monitor.fs)
        self._live = set(monitor.template_ids())

    @property
    def published_until(self) -> int:
        """A beat that is found up to this sample is out already."""
        return self._samples[-1] + self._reach if self._samples else -1

    def take(self, events: list[Event]) -> None:
        """Call this with the result of each `push` or `skip`."""
        monitor = self._monitor
        live = set(monitor.template_ids())
        new, taken, ids = live - self._live, live & self._live, {}
        pairs = Counter((event.get("template"), self._stored_template(event)) for event in events)
        for (own, stored), _ in pairs.most_common():
            if own in new and own not in ids and stored is not None and stored not in taken:
                ids[own] = stored
                taken.add(stored)
        told = [beat["template"] or 0 for beat in self._beats if beat["decided"] <= monitor.position]
        last = max([-1, *told, *live, *taken])
        for own in sorted((new - ids.keys()) & taken):
            ids[own] = last = last + 1
        monitor.renumber_templates(ids, last + 1)
        self._live = set(monitor.template_ids())

    def _stored_template(self, event: Event) -> int | None:
        at = bisect_left(self._samples, event["sample"] - self._reach)
        found = at < len(self._samples) and self._samples[at] <= event["sample"] + self._reach
        return self._beats[at]["template"] if found else None
