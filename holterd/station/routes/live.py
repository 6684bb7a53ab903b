"""The WebSocket."""

import asyncio
from contextlib import suppress
from typing import Annotated

from fastapi import APIRouter, Query, WebSocket, WebSocketDisconnect, status

from holterd.station.feed import Listener
from holterd.station.routes.context import Station
from holterd.station.sessions import Sessions, token_of

router = APIRouter()


async def _send(socket: WebSocket, listener: Listener, sessions: Sessions) -> None:
    with suppress(WebSocketDisconnect):
        await listener.welcomed.wait()
        while True:
            frame = await listener.frame()
            if listener.overrun:
                return await socket.close(status.WS_1013_TRY_AGAIN_LATER, "messages were lost: connect again")
            if not sessions.user(token_of(socket)):
                return await socket.close(status.WS_1008_POLICY_VIOLATION, "the session has ended")
            await socket.send_text(frame)


@router.websocket("/live")
async def live(
    station: Station, socket: WebSocket, device: Annotated[list[str] | None, Query()] = None
) -> None:
    await socket.accept()
    with station.feed.listen(device or ()) as listener:
        sending = asyncio.create_task(_send(socket, listener, station.sessions))
        try:
            while (await socket.receive())["type"] != "websocket.disconnect":
                pass
        finally:
            sending.cancel()
