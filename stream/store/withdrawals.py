"""Whether a review has withdrawn an alert. It is worked out when asked, and kept until the review changes."""

from collections.abc import Sequence

from detectors.reviewed.beats import Review
from detectors.reviewed.episodes import CONTEXT_S, Episode, standing
from detectors.reviewed.patterns import PATTERNS
from stream.store.beats import found_beats
from stream.store.catalog import find_recordings
from stream.store.database import Sql
from stream.store.records import Alert, RecordingInfo
from stream.store.review import find_review, review_versions

MOST_KEPT = 100_000


def episode_of(alert: Alert, recording: RecordingInfo) -> Episode:
    end = max(recording.end_sample if alert.end is None else alert.end, alert.onset)
    return Episode(alert.kind, alert.priority, alert.onset, end, alert.episode, active=alert.end is None)


class Withdrawals:
    def __init__(self) -> None:
        self._known: dict[tuple[int, int | None, str], bool] = {}  # by id, end and the review's version

    def mark(self, sql: Sql, alerts: Sequence[Alert]) -> None:
        keys = [RecordingInfo.without_signal(alert.device, alert.number).key for alert in alerts]
        versions = review_versions(sql, set(keys)) if keys else {}
        if len(self._known) > MOST_KEPT:
            self._known = {}
        known, reviews = self._known, dict[int, tuple[RecordingInfo, Review]]()
        for key, alert in zip(keys, alerts, strict=True):
            if key in versions:
                question = (alert.id, alert.end, versions[key])
                if question not in known:
                    if key not in reviews:
                        [recording] = find_recordings(sql, "id = ?", (key,))
                        reviews[key] = (recording, find_review(sql, recording))
                    known[question] = _is_withdrawn(sql, alert, *reviews[key])
                alert.withdrawn = known[question]


def _is_withdrawn(sql: Sql, alert: Alert, recording: RecordingInfo, review: Review) -> bool:
    episode, reach = episode_of(alert, recording), round(2 * CONTEXT_S * recording.fs)
    by_beats = episode.kind in PATTERNS and not episode.active
    found = found_beats(sql, recording, episode.onset - reach, episode.end + reach if by_beats else 0)
    kept = standing(episode, found, review.apply(found, recording.fs), review, recording.fs)
    return kept is None or kept.kind != alert.kind
