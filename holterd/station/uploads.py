"""Uploaded recordings: kept in a private folder until they have been fed to the engine as a new device."""

import asyncio
import itertools
import os
import re
import shutil
import sys
import tempfile
import time
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import aclosing
from datetime import datetime
from pathlib import Path

import msgspec
import numpy as np
from starlette.concurrency import run_in_threadpool

from detectors.errors import HolterdError, InputError
from holterd.station.engine import Engine
from holterd.station.models import Upload, UploadOptions
from simulators.readers import Recording, device_id, find_recordings, open_recording, unique_names
from simulators.readers.names import LONGEST_DEVICE_ID
from stream.packet import Packet, decode, encode_binary
from stream.store import NotFoundError
from stream.store.records import FILE_NAME
from stream.topics import check_device

PACKET_S = {"analyze": 10.0, "replay": 0.25}
MOST_UPLOADS = 100
MOST_FILES = 1000
# On Windows these would name a drive, a device or another file.
NOT_ON_WINDOWS = re.compile(r'[<>:"|?*]|[. ]$|^(con(in\$|out\$)?|prn|aux|nul|(com|lpt)[\d¹²³]) *(\.|$)', re.I)


class Job:
    """One upload, from its first file to the end of its recording."""

    def __init__(self, number: int) -> None:
        self.upload = Upload(id=number)
        self.folder = Path(tempfile.mkdtemp(prefix="holterd-upload-"))
        self.bytes = 0
        self.stopping = False
        self.task: asyncio.Task[None] | None = None

    def discard_files(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
        self.bytes = 0

    def explain(self, message: object) -> str:
        """A reader's message, without this machine's paths and with fields in place of flags."""
        text = str(message).replace(f"{self.folder}{os.sep}", "")
        return re.sub(r"--(fs|unit|gain|leads)\b", r"the \1 field", text)

    def open(self, options: UploadOptions) -> Recording:
        files = [str(path) for path in self.folder.iterdir()]
        sources = files if len(files) == 1 else set(find_recordings([self.folder])) & set(files)
        if len(sources) != 1:
            raise InputError(f"an upload needs the files of one recording, but this has {len(sources)}")
        [source] = sources
        return open_recording(
            source, leads=options.leads, fs=options.fs, unit=options.unit, gain=options.gain
        )

    async def feed(self, engine: Engine, device: str, recording: Recording) -> None:
        """Reading happens in a thread. The engine takes the packets as it would any device's backlog."""
        upload, sent = self.upload, 0
        try:
            try:
                async with aclosing(self._packets(recording)) as packets:
                    async for packet in packets:
                        await engine.submit(device, packet)
                        sent = packet.stop
                        upload.done_s = sent / recording.fs
            finally:
                await run_in_threadpool(self.discard_files)
                upload.warnings = [self.explain(warning) for warning in recording.warnings]
                if sent:
                    await engine.submit(
                        device, msgspec.structs.replace(_blank(recording, upload.mode), seq=sent, end=True)
                    )
            if not sent and not self.stopping:
                raise InputError("the recording holds no samples")
            upload.state = "stopped" if self.stopping else "done"
        except HolterdError as error:
            upload.error = self.explain(error)
        finally:
            if upload.state == "running":
                upload.state = "failed"

    async def _packets(self, recording: Recording) -> AsyncGenerator[Packet, None]:
        mode = self.upload.mode or "analyze"
        size, position, began = round(PACKET_S[mode] * recording.fs), 0, time.monotonic()
        blank, blocks = _blank(recording, mode), recording.blocks()
        # Only the generator holds the file open, and Windows cannot delete it until that is gone.
        while (block := await run_in_threadpool(next, blocks, None)) is not None:
            for offset in range(0, len(block), size):
                packet = msgspec.structs.replace(blank, seq=position, samples=block[offset : offset + size])
                position = packet.stop
                await asyncio.sleep(
                    began + position / recording.fs - time.monotonic() if mode == "replay" else 0
                )
                if self.stopping:
                    return
                yield packet


def _blank(recording: Recording, mode: str | None) -> Packet:
    empty = np.empty((0, len(recording.leads)), np.float32)
    start = recording.start.isoformat() if recording.start else None
    name = FILE_NAME if mode == "analyze" else None
    return Packet(
        0, recording.fs, recording.unit, recording.leads, empty, recording.gain, start, recording=name
    )


class Uploads:
    def __init__(self, engine: Engine, *, max_bytes: int) -> None:
        self._engine, self._max_bytes = engine, max_bytes
        self._jobs: dict[int, Job] = {}
        self._numbers = itertools.count(1)

    def all(self) -> list[Upload]:
        return [job.upload for job in self._jobs.values()]

    def get(self, number: int) -> Upload:
        return self._job(number).upload

    def create(self) -> Upload:
        if len(self._jobs) >= MOST_UPLOADS:
            oldest = next((job for job in self._jobs.values() if job.upload.state != "running"), None)
            if oldest is None:
                raise InputError(f"{MOST_UPLOADS} uploads are running; stop one first")
            self._jobs.pop(oldest.upload.id).discard_files()
        job = Job(next(self._numbers))
        self._jobs[job.upload.id] = job
        return job.upload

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
                    self._make_room(job)
                    await run_in_threadpool(file.write, chunk)
        except BaseException as error:
            self._drop(job)  # half a file must never be read as a short recording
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
                encode_binary(_blank(recording, options.mode))
            )  # refuse now what the engine would refuse later
        except InputError as error:
            raise InputError(job.explain(error)) from error
        stored = await run_in_threadpool(self._engine.store.devices)
        taken = {each.device for each in stored} | {each.device for each in self.all() if each.device}
        if options.device is not None and check_device(options.device) in taken:
            raise InputError(f"the device {options.device} exists; an upload needs a new id")
        device = options.device or unique_names([*taken, device_id(recording.name)], LONGEST_DEVICE_ID)[-1]
        upload = self._open_job(number).upload  # another request may have started it meanwhile
        upload.state, upload.mode, upload.device = "running", options.mode, device
        upload.length_s = recording.rough_length and recording.rough_length / recording.fs
        if options.mode == "replay":
            recording.start = datetime.now().astimezone()  # or else every alert would count as late
        upload.warnings = [job.explain(warning) for warning in recording.warnings]
        job.task = asyncio.create_task(job.feed(self._engine, device, recording))
        return upload

    def stop(self, number: int) -> Upload:
        job = self._job(number)
        job.stopping = True
        if job.upload.state == "open":
            job.upload.state = "stopped"
            self._drop(job)
        return job.upload

    async def close(self) -> None:
        tasks = [job.task for job in self._jobs.values() if job.task]
        for number in list(self._jobs):
            self.stop(number)
        if tasks:
            _, unfinished = await asyncio.wait(tasks, timeout=2)
            for task in unfinished:
                task.cancel()

    def _job(self, number: int) -> Job:
        if number not in self._jobs:
            raise NotFoundError(f"there is no upload {number}")
        return self._jobs[number]

    def _open_job(self, number: int) -> Job:
        job = self._job(number)
        if job.upload.state != "open":
            raise InputError(f"upload {number} has already been started")
        return job

    def _drop(self, job: Job) -> None:
        self._jobs.pop(job.upload.id, None)
        job.discard_files()

    def _make_room(self, growing: Job) -> None:
        """All uploads share the limit. Older ones that were never started give way."""
        while sum(job.bytes for job in self._jobs.values()) > self._max_bytes:
            waiting = [
                job for job in self._jobs.values() if job.upload.state == "open" and job is not growing
            ]
            if not waiting or growing.bytes > self._max_bytes:
                raise InputError(f"uploads are limited to {self._max_bytes / 1e6:g} MB (web.max_upload_mb)")
            self._drop(waiting[0])
