"""Uploading a recording: create an upload, put its files, and start it."""

from typing import Any

from fastapi import APIRouter, Request
from starlette.requests import ClientDisconnect

from detectors.errors import InputError
from holterd.station.models import Page, Upload, UploadOptions
from holterd.station.routes.context import After, By, Limit, Station, page_of

RAW_BODY = {"requestBody": {"content": {"application/octet-stream": {}}, "required": True}}

router = APIRouter(prefix="/uploads", tags=["uploads"])


@router.get("", response_model=Page[Upload])
async def list_uploads(station: Station, after: After = None, limit: Limit = 100) -> Any:
    """The last hundred uploads, oldest first."""
    return page_of(await station.uploads.all(), lambda upload: upload.id, after, limit)


@router.post("", status_code=201)
async def create_upload(station: Station) -> Upload:
    """Begin an upload."""
    return await station.uploads.create()


@router.get("/{upload}")
async def get_upload(station: Station, upload: int) -> Upload:
    """How far an upload has come."""
    return await station.uploads.get(upload)


@router.put("/{upload}/files/{name}", openapi_extra=RAW_BODY)
async def put_file(station: Station, upload: int, name: str, request: Request) -> Upload:
    """Add a file, sent as the request's body. A WFDB record needs its header and its signal file."""
    try:
        return await station.uploads.add_file(upload, name, request.stream())
    except ClientDisconnect:
        raise InputError("the upload was cut short") from None


@router.post("/{upload}/start")
async def start_upload(station: Station, upload: int, options: UploadOptions | None = None) -> Upload:
    """Feed the recording to the engine as a new device. After a refusal, start again with other options."""
    return await station.uploads.start(upload, options or UploadOptions.model_validate({}))


@router.delete("/{upload}")
async def stop_upload(station: Station, upload: int) -> Upload:
    """Stop, and delete the files. What the engine has already taken stays in the store."""
    return await station.uploads.stop(upload)


@router.delete("/{upload}/analysis")
async def erase_upload(station: Station, by: By, upload: int) -> Upload:
    """Stop, and erase the upload with its device and all that is stored of it. It cannot be undone."""
    return await station.uploads.erase(upload, by)
