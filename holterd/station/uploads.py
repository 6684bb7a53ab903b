"""The station's uploads. The store lists them, so any station shows them all, and after a restart too."""

import asyncio
import re
import sys
import tempfile
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from starlette.concurrency import run_in_threadpool

from detectors.errors import HolterdError, InputError
from holterd.station.engine import Engine
from holterd.station.jobs import Job, blank
from holterd.station.models import Upload, UploadOptions
from simulators.readers import device_id, unique_names
from simulators.readers.names import LONGEST_DEVICE_ID
from stream.packet import decode, encode_binary
from stream.store import Actor, NotFoundError, Store, StoreError
from stream.store.jobs import JobRow
from stream.topics import check_device

MOST_UPLOADS = 100
MOST_FILES = 1000
# On Windows these would name a drive, a device or another file.
NOT_ON_WINDOWS = re.compile(r'[<>:"|?*]|[. ]$|^(con(in\$|out\$)?|prn|aux|nul|(com|lpt)[\d¹²³]) *(\.|$)', re.I)
ABANDONED_S = 30  # a running job that has not been saved for so long has no station
INTERRUPTED = "its station stopped, and the files are gone or on another machine"


class Uploads:
    def __init__(self, engine: Engine, *, max_bytes: int) -> None:
        self._engine, self._max_bytes = engine, max_bytes
        self._jobs: dict[int, Job] = {}  # that have files here

    @property
    def _store(self) -> Store:
        return self._engine.store

    async def all(self, number: int | None = None) -> list[Upload]:
        rows = await run_in_threadpool(self._store.jobs, number, limit=MOST_UPLOADS)
        return [upload for row in rows if (upload := self._upload_of(row))]

    def _upload_of(self, row: JobRow) -> Upload | None:
        if row.id in self._jobs:
            return self._jobs[row.id].upload
        upload = Upload.model_validate(row.data["upload"]) if row.data else None
        if upload and upload.state == "running" and row.updated < time.time() - ABANDONED_S:
            upload.state, upload.error = "failed", INTERRUPTED
        return upload

    async def get(self, number: int) -> Upload:
        for upload in await self.all(number):
            return upload
        raise NotFoundError(f"there is no upload {number}")

    async def create(self) -> Upload:
        self._jobs = {number: job for number, job in self._jobs.items() if not (job.task and job.task.done())}
        if len(self._jobs) >= MOST_UPLOADS:
            oldest = next((job for job in self._jobs.values() if job.upload.state == "open"), None)
            if oldest is None:
                raise InputError(f"{MOST_UPLOADS} uploads are running; stop one first")
            await self._drop(oldest)
        upload = Upload(id=await run_in_threadpool(self._store.new_job))
        self._jobs[upload.id] = Job(upload, Path(tempfile.mkdtemp(prefix="holterd-upload-")))
        return upload

    async def resume(self) -> None:
        """Go on with the jobs that an earlier run on this machine has left."""
        with suppress(StoreError):
            for row in await run_in_threadpool(self._store.jobs, limit=10 * MOST_UPLOADS):
                if (
                    row.data
                    and row.data["upload"]["state"] == "running"
                    and Path(row.data["folder"]).is_dir()
                ):
                    upload, options = Upload(**row.data["upload"]), UploadOptions(**row.data["options"])
                    with suppress(OSError):  # another station has it
                        job = self._jobs[row.id] = Job(upload, Path(row.data["folder"]), options)
                        job.task = asyncio.create_task(job.feed(self._engine))

    async def add_file(self, number: int, name: str, chunks: AsyncIterator[bytes]) -> Upload:
        job = self._open_job(number)
        if (
            name.startswith(".")
            or re.search(r"[/\\]", name)
            or not name.isprintable()
            or len(name.encode()) > 200
        ):
            raise InputError("a file's name is at most 200 bytes, with no folder and no leading dot")
        if sys.platform == "win32" and NOT_ON_WINDOWS.search(name):
            raise InputError(f"the station runs on Windows, where no file can be named {name}")
        if name in job.upload.files or len(job.upload.files) >= MOST_FILES:
            raise InputError(f"an upload takes each name once, and at most {MOST_FILES} files")
        path = job.folder / name
        try:
            with path.open("xb") as file:  # a disk may take A.dat and a.dat for one file
                async for chunk in chunks:
                    job.bytes += len(chunk)
                    await self._make_room(job)
                    await run_in_threadpool(file.write, chunk)
        except BaseException as error:
            await self._drop(job)  # half a file must never be read as a short recording
            if isinstance(error, OSError):
                raise HolterdError(f"cannot keep {name}: {error.strerror}") from error
            raise
        job.upload.files.append(name)
        return job.upload

    async def start(self, number: int, options: UploadOptions) -> Upload:
        job = self._open_job(number)
        try:
            recording = await run_in_threadpool(job.open, options)
            decode(
                encode_binary(blank(recording, options.mode))
            )  # refuse now what the engine would refuse later
        except InputError as error:
            raise InputError(job.explain(error)) from error
        stored = await run_in_threadpool(self._engine.store.devices)
        taken = {each.device for each in stored} | {
            job.upload.device for job in self._jobs.values() if job.upload.state == "running"
        }
        if options.device is not None and check_device(options.device) in taken:
            raise InputError(f"the device {options.device} exists; an upload needs a new id")
        device = (
            options.device
            or unique_names([*map(str, taken), device_id(recording.name)], LONGEST_DEVICE_ID)[-1]
        )
        upload = self._open_job(number).upload  # another request may have started it meanwhile
        upload.state, upload.mode, upload.device = "running", options.mode, device
        upload.length_s = recording.rough_length and recording.rough_length / recording.fs
        if options.mode == "replay":
            recording.start = datetime.now().astimezone()  # or else every alert would count as late
        upload.warnings = [job.explain(warning) for warning in recording.warnings]
        upload.title, job.options = recording.name, options
        await job.save(self._store)
        job.task = asyncio.create_task(job.feed(self._engine, recording))
        return upload

    async def stop(self, number: int) -> Upload:
        upload = await self.get(number)
        if job := self._jobs.get(number):
            job.stopping = True
            if upload.state == "open":
                upload.state = "stopped"
                await self._drop(job)
        elif upload.state == "running":
            raise InputError(f"upload {number} runs at another station: stop it there")
        return upload

    async def erase(self, number: int, by: Actor) -> Upload:
        """Stop it, and erase it with all that was stored of its recording."""
        upload = await self.stop(number)
        if (job := self._jobs.pop(number, None)) and job.task:
            await asyncio.wait([job.task])
        if upload.recording and (
            recordings := await run_in_threadpool(self._store.recordings, str(upload.device))
        ):
            if len(recordings) > 1:
                raise InputError(f"{upload.device} has had other recordings since: see `holterd delete`")
            await run_in_threadpool(self._store.delete_device, str(upload.device), by=by)
        await run_in_threadpool(self._store.drop_job, number)
        return upload

    async def close(self) -> None:
        """An analysis keeps its files, and goes on at the next start."""
        tasks = [job.task for job in self._jobs.values() if job.task]
        for job in list(self._jobs.values()):
            job.leaving, job.stopping = True, job.stopping or job.upload.mode != "analyze"
            if job.upload.state == "open":
                await self._drop(job)
        if tasks:
            _, unfinished = await asyncio.wait(tasks, timeout=2)
            for task in unfinished:
                task.cancel()

    def _open_job(self, number: int) -> Job:
        if number not in self._jobs:
            raise NotFoundError(f"there is no open upload {number}")
        if self._jobs[number].upload.state != "open":
            raise InputError(f"upload {number} has already been started")
        return self._jobs[number]

    async def _drop(self, job: Job) -> None:
        self._jobs.pop(job.upload.id, None)
        job.discard_files()
        with suppress(StoreError):
            await run_in_threadpool(self._store.drop_job, job.upload.id)

    async def _make_room(self, growing: Job) -> None:
        """All uploads share the limit. Older ones that were never started give way."""
        while sum(job.bytes for job in self._jobs.values()) > self._max_bytes:
            waiting = [
                job for job in self._jobs.values() if job.upload.state == "open" and job is not growing
            ]
            if not waiting or growing.bytes > self._max_bytes:
                raise InputError(f"uploads are limited to {self._max_bytes / 1e6:g} MB (web.max_upload_mb)")
            await self._drop(waiting[0])
