"""Samples, events, reviews and saved state, in SQLite or PostgreSQL. See docs/store.md."""

from stream.store.batch import Batch
from stream.store.errors import FencedError, NotFoundError, StoreError, StoreUnavailableError
from stream.store.incidents import Incident
from stream.store.log import Entry
from stream.store.patients import Care, Patient
from stream.store.records import (
    Action,
    Actor,
    Alarm,
    Alert,
    Correction,
    Minute,
    Note,
    Page,
    RecordingInfo,
    Recovery,
    Request,
    Webhook,
)
from stream.store.review import Step
from stream.store.sheets import Sheet
from stream.store.store import Store, open_store
from stream.store.writer import Writer

__all__ = [
    "Action",
    "Actor",
    "Alarm",
    "Alert",
    "Batch",
    "Care",
    "Correction",
    "Entry",
    "FencedError",
    "Incident",
    "Minute",
    "NotFoundError",
    "Note",
    "Page",
    "Patient",
    "RecordingInfo",
    "Recovery",
    "Request",
    "Sheet",
    "Step",
    "Store",
    "StoreError",
    "StoreUnavailableError",
    "Webhook",
    "Writer",
    "open_store",
]
