"""Abbreviations spelled out, in the same words as the report's."""

from fastapi import APIRouter
from pydantic import BaseModel

from detectors.conditions.names import NAMES
from detectors.rhythm.kinds import TITLES
from stream.messages import GATEWAY_KINDS

router = APIRouter(tags=["names"])


class Names(BaseModel):
    alerts: dict[str, str]
    conditions: dict[str, str]


@router.get("/names")
async def get_names() -> Names:
    """The full name of each kind of alert and of each condition."""
    return Names(alerts=TITLES | GATEWAY_KINDS, conditions=NAMES)
