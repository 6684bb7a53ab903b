"""The gateway's own alerts. Neither route needs the store, which may be what has failed."""

from fastapi import APIRouter
from pydantic import BaseModel

from holterd.station.engine import incidents_of, sentinel_of
from holterd.station.models import GatewayAlert
from holterd.station.routes.context import By, Station
from stream.store import NotFoundError

router = APIRouter(prefix="/gateway", tags=["alerts"])


class Gateway(BaseModel):
    alerts: list[GatewayAlert]


@router.get("")
async def get_gateway(station: Station) -> Gateway:
    """Broker loss, a stalled store and overload, at any worker: those that are active or unacknowledged."""
    return Gateway(alerts=list(map(GatewayAlert.of, incidents_of(station.engine))))


@router.post("/alerts/{episode}/acknowledge")
async def acknowledge_gateway_alert(station: Station, by: By, episode: str) -> Gateway:
    """Stop its sound, reminders and escalation. It stays on show while it is active."""
    sentinel = sentinel_of(station.engine)
    if not (sentinel and sentinel.acknowledge(episode, by)):
        raise NotFoundError(f"the gateway has no such alert on show: {episode[:200]!r}")
    return await get_gateway(station)
