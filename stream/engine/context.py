"""What every device of one engine shares."""

from dataclasses import dataclass, field

from detectors.rhythm.settings import AlertSettings
from detectors.runtime.weights import Networks, Weights
from stream.engine.complaints import Complaints
from stream.engine.ledger import Ledger
from stream.engine.metrics import Metrics
from stream.engine.score_queue import ScoreQueue
from stream.settings import Settings
from stream.store import Care, Store


@dataclass(slots=True)
class Context:
    store: Store
    ledger: Ledger
    settings: Settings
    models: list[Weights]
    networks: Networks
    metrics: Metrics
    complaints: Complaints
    expected: frozenset[str]  # the expected devices that this engine serves
    cares: dict[str, Care] = field(default_factory=dict)  # of the devices in memory
    scores: ScoreQueue = field(default_factory=ScoreQueue)

    def care(self, device: str) -> Care:
        return self.cares.get(device) or Care(device)

    def alerts_for(self, device: str) -> AlertSettings:
        return self.settings.alerts_for(device, self.care(device).limits)
