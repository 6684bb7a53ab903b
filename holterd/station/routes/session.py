"""Signing in and out."""

from fastapi import APIRouter, HTTPException, Request, Response
from pydantic import BaseModel, Field

from holterd.station.models import Input
from holterd.station.routes.context import Station
from holterd.station.sessions import WINDOW_S, Identity, cookie_name, token_of

router = APIRouter(prefix="/session", tags=["session"])


class Login(Input):
    password: str
    user: str | None = Field(None, description="Without it, the password is the station's shared one")


class Session(BaseModel):
    login_required: bool
    signed_in: bool
    token: str | None = Field(None, description="Given once, at sign-in")
    user: str | None
    may_act: bool
    has_users: bool = Field(description="Whether the station has named users")


def _session(station: Station, user: Identity | None, token: str | None = None) -> Session:
    return Session(
        login_required=station.sessions.required,
        signed_in=user is not None,
        token=token,
        user=user.name if user else None,
        may_act=bool(user and user.may_act),
        has_users=bool(station.sessions.settings.users),
    )


@router.get("")
async def get_session(station: Station, request: Request) -> Session:
    """Whether a login is needed, and whether this request has one."""
    return _session(station, await station.sessions.find(token_of(request)))


@router.post("")
async def sign_in(station: Station, login: Login, request: Request, response: Response) -> Session:
    """Trade the password for a token, which is also set as a cookie."""
    sessions = station.sessions
    if not sessions.required:
        return await get_session(station, request)
    address = request.client.host if request.client else ""
    if sessions.locked_out(address):
        raise HTTPException(429, "too many wrong passwords: wait a minute", {"Retry-After": str(WINDOW_S)})
    token = await sessions.sign_in(login.user, login.password, address)
    if token is None:
        raise HTTPException(401, "wrong name or password" if login.user else "wrong password")
    secure = request.url.scheme == "https"
    response.set_cookie(cookie_name(request), token, secure=secure, httponly=True, samesite="strict")
    return _session(station, sessions.user(token), token)


@router.delete("")
async def sign_out(station: Station, request: Request, response: Response) -> Session:
    """End the session, and any live feed that it opened."""
    await station.sessions.sign_out(token_of(request))
    response.delete_cookie(cookie_name(request))
    return await get_session(station, request)
