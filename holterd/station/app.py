"""The station as an ASGI application."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse, PlainTextResponse
from fastapi.staticfiles import StaticFiles
from starlette.types import ASGIApp

from detectors.errors import HolterdError, InputError
from holterd.station.engine import Engine
from holterd.station.feed import Feed
from holterd.station.guard import Guard
from holterd.station.models import Problem
from holterd.station.routes import (
    alerts,
    beats,
    care,
    devices,
    gateway,
    live,
    log,
    names,
    patients,
    report,
    review,
    session,
    steps,
    uploads,
)
from holterd.station.routes.context import Context
from holterd.station.sessions import Sessions
from holterd.station.settings import Reloads, WebSettings
from holterd.station.summaries import Summaries
from holterd.station.uploads import Uploads
from stream import probes
from stream.store import NotFoundError

STATIC = Path(__file__).with_name("static")
DESCRIPTION = """\
Positions are sample numbers in the device's own numbering and rate. A range excludes its `to`.

A list comes in pages: pass a page's `next` as `after` until it is null. An error is {"detail": "one line"}.

Where the station has a login, POST it to /api/session, and send the token as `Authorization: Bearer`.

The WebSocket at /api/live sends frames of {"clock_s", "gateway", "messages"}. A message's `type` is \
device, samples, event, alert, reminder, correction, review or removed. Add `?device=ID` once or more to \
follow only those devices."""


async def _refuse(_: Request, error: Exception) -> JSONResponse:
    status = 404 if isinstance(error, NotFoundError) else 400 if isinstance(error, InputError) else 503
    return JSONResponse({"detail": str(error)}, status)


async def _refuse_invalid(_: Request, error: Exception) -> JSONResponse:
    assert isinstance(error, RequestValidationError)
    first = error.errors()[0]
    return JSONResponse({"detail": f"{'.'.join(map(_plain, first['loc']))}: {first['msg']}"}, 422)


def _plain(part: str | int) -> str:
    return str(part).encode("ascii", "replace").decode()[:64]


def create_app(engine: Engine, settings: WebSettings, reloads: Reloads | None = None) -> ASGIApp:
    context = Context(
        engine,
        Feed(engine),
        Sessions(engine, settings),
        Uploads(engine, max_bytes=round(settings.max_upload_mb * 1e6)),
        Summaries(engine),
    )

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        work = (context.feed.run(), context.sessions.keep(), context.uploads.resume())
        chores = [asyncio.create_task(chore) for chore in work]
        yield
        await context.uploads.close()
        for chore in chores:
            chore.cancel()
        await asyncio.wait(chores)

    app = FastAPI(
        title="holterd station",
        version="1",
        description=DESCRIPTION,
        openapi_url="/api/openapi.json",
        docs_url=None,  # both pages load from other sites; the station has its own at #/api
        redoc_url=None,
        lifespan=lifespan,
        exception_handlers={HolterdError: _refuse, RequestValidationError: _refuse_invalid},
        responses={"4XX": {"model": Problem, "description": "Refused"}},
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.context = context
    for module in (
        devices,
        alerts,
        care,
        patients,
        gateway,
        log,
        review,
        beats,
        steps,
        report,
        uploads,
        names,
        session,
        live,
    ):
        app.include_router(module.router, prefix="/api")
    app.mount("/static", StaticFiles(directory=STATIC))

    @app.get("/", include_in_schema=False)
    async def page() -> FileResponse:
        return FileResponse(STATIC / "index.html")

    def probe(request: Request) -> PlainTextResponse:
        status, body = probes.answer(engine.metrics, request.url.path)
        return PlainTextResponse(body, status)

    for path in ("/metrics", "/healthz", "/readyz"):
        app.add_route(path, probe, include_in_schema=False)
    if reloads is not None:
        reloads.append(context.sessions.configure)
    return Guard(app, context.sessions)
