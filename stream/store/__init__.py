"""Samples, events, reviews and saved state, in SQLite or PostgreSQL. See docs/store.md."""

from stream.store.batch import Batch
from stream.store.errors import FencedError, NotFoundError, StoreError, StoreUnavailableError
from stream.store.records import (
    Action,
    Alert,
    Correction,
    Minute,
    Page,
    RecordingInfo,
    Recovery,
    Request,
    Webhook,
)
from stream.store.store import Store, open_store
from stream.store.writer import Writer

__all__ = [
    "Action",
    "Alert",
    "Batch",
    "Correction",
    "FencedError",
    "Minute",
    "NotFoundError",
    "Page",
    "RecordingInfo",
    "Recovery",
    "Request",
    "Store",
    "StoreError",
    "StoreUnavailableError",
    "Webhook",
    "Writer",
    "open_store",
]
