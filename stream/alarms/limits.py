"""Changing a patient's limits while running."""

from collections.abc import Mapping
from typing import Any

import msgspec

from detectors.errors import InputError
from detectors.rhythm.settings import AlertSettings
from stream.settings import Settings, with_limits
from stream.store import Actor, Care, Store


def change_limits(
    store: Store, settings: Settings, device: str, changes: Mapping[str, Any], by: Actor
) -> Care:
    """Set these keys of `[alerts]`, and kinds of `priorities`. None gives one back to the settings file."""
    for key in changes.keys() - set(AlertSettings.__struct_fields__):
        raise InputError(f"there is no limit {key[:80]!r}")

    def changed(limits: dict[str, Any]) -> dict[str, Any]:
        merged = _merged(limits, changes)
        if isinstance(changes.get("priorities"), dict):
            priorities = _merged(limits.get("priorities", {}), changes["priorities"])
            merged = _merged(merged, {"priorities": priorities or None})
        with_limits(settings.alerts_for(device), merged)
        return msgspec.to_builtins(merged)

    return store.change_limits(device, changed, by=by)


def _merged(old: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in {**old, **changes}.items() if value is not None}
