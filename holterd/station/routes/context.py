"""What routes share: the station's parts, and the parameters that many of them take."""

import asyncio
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, TypeVar

import msgspec
from fastapi import Depends, Query, Response
from starlette.requests import HTTPConnection

from holterd.station.engine import Engine
from holterd.station.feed import Feed
from holterd.station.sessions import Sessions
from holterd.station.summaries import Summaries
from holterd.station.uploads import Uploads
from stream.store import Actor, RecordingInfo, Store

LARGEST = 2**53
Item = TypeVar("Item")


@dataclass
class Context:
    engine: Engine
    feed: Feed
    sessions: Sessions
    uploads: Uploads
    summaries: Summaries
    reporting: asyncio.Lock = field(default_factory=asyncio.Lock)  # so that reports take one thread at most

    @property
    def store(self) -> Store:
        return self.engine.store


async def _context(connection: HTTPConnection) -> Context:
    return connection.app.state.context


Station = Annotated[Context, Depends(_context)]


async def _actor(connection: HTTPConnection) -> Actor:
    return Actor(connection.scope["user"].name, "station")


By = Annotated[Actor, Depends(_actor)]


def _recording(
    station: Station,
    device: str,
    recording: Annotated[int | None, Query(description="Its number; by default the latest")] = None,
) -> RecordingInfo:
    return station.store.recording(device, recording)


Chosen = Annotated[RecordingInfo, Depends(_recording)]
From = Annotated[int, Query(alias="from", ge=0, le=LARGEST)]
To = Annotated[int, Query(ge=0, le=LARGEST)]
After = Annotated[int | None, Query(ge=0, le=LARGEST, description="The previous page's `next`")]
Limit = Annotated[int, Query(ge=1, le=1000)]


def json_response(body: object) -> Response:
    """Without pydantic's checks, and with null for NaN."""
    return Response(msgspec.json.encode(body), media_type="application/json")


def page_of(items: Sequence[Item], key: Callable[[Item], Any], after: Any, limit: int) -> dict[str, Any]:
    """A page of a list that is in memory, in the order of `key`.

    >>> page_of("cab", str, "a", 1)
    {'items': ['b'], 'next': 'b'}
    """
    rest = sorted((item for item in items if after is None or key(item) > after), key=key)
    return {"items": rest[:limit], "next": key(rest[limit - 1]) if len(rest) > limit else None}
