"""One upload: its files in a private folder, and the feeding of them to the engine as a new device."""

import asyncio
import os
import re
import shutil
import time
from collections.abc import AsyncGenerator
from contextlib import aclosing, suppress
from pathlib import Path
from typing import Any, Literal

import msgspec
import numpy as np
from filelock import FileLock
from starlette.concurrency import run_in_threadpool

from detectors.errors import HolterdError, InputError
from holterd.station.engine import Engine
from holterd.station.models import Upload, UploadOptions
from holterd.summary.gathering import sheet_of
from simulators.readers import Recording, find_recordings, open_recording
from stream.packet import Packet
from stream.store import Store, StoreError
from stream.store.records import FILE_NAME

PACKET_S = {"analyze": 10.0, "replay": 0.25}
SAVE_S = 2.0
LOCK = ".lock"  # held by the station that has the job; no uploaded file may begin with a dot
PATIENT_FIELDS = ("patient_id", "patient_name", "birth_date", "sex", "paced")


class Job:
    """Raises `filelock.Timeout` if another station has the folder."""

    def __init__(self, upload: Upload, folder: Path, options: UploadOptions | None = None) -> None:
        self.upload, self.folder, self.options = upload, folder, options or UploadOptions.model_validate({})
        self._lock = FileLock(folder / LOCK, timeout=0, thread_local=False)
        self._lock.acquire()
        self.bytes = sum(path.stat().st_size for path in folder.iterdir())
        self.stopping = False
        self.leaving = False  # the station stops, and the job waits for its next start
        self.task: asyncio.Task[None] | None = None

    def discard_files(self) -> None:
        self._lock.release()
        shutil.rmtree(self.folder, ignore_errors=True)
        self.bytes = 0

    def explain(self, message: object) -> str:
        """A reader's message, without this machine's paths and with fields in place of flags."""
        text = str(message).replace(f"{self.folder}{os.sep}", "")
        return re.sub(r"--(fs|unit|gain|leads)\b", r"the \1 field", text)

    def open(self, options: UploadOptions) -> Recording:
        files = [str(path) for path in self.folder.iterdir() if path.name != LOCK]
        sources = files if len(files) < 2 else set(find_recordings([self.folder])) & set(files)
        if len(sources) != 1:
            raise InputError(f"an upload needs the files of one recording, but this has {len(sources)}")
        [source] = sources
        return open_recording(
            source, leads=options.leads, fs=options.fs, unit=options.unit, gain=options.gain
        )

    async def save(self, store: Store) -> None:
        """Its row goes when its device is erased, and then it stops."""
        upload = self.upload
        data = {
            "upload": upload.model_dump(),
            "options": self.options.model_dump(),
            "folder": str(self.folder),
        }
        device, title = (upload.device, upload.title) if upload.recording else (None, None)
        with suppress(StoreError):
            if not await run_in_threadpool(store.save_job, upload.id, data, device=device, title=title):
                self.stopping = True

    async def feed(self, engine: Engine, recording: Recording | None = None) -> None:
        """Without a `recording`, it goes on from where an earlier run of the station left it."""
        upload, store = self.upload, engine.store
        state: Literal["done", "stopped", "failed"] = "failed"
        try:
            sent = 0 if recording else await run_in_threadpool(self._stored, store)
            recording = recording or await run_in_threadpool(self.open, self.options)
            try:
                await self._send(engine, recording, sent)
            except HolterdError as error:
                upload.error = self.explain(error)
            if self.leaving and not self.stopping:
                return await self._leave(store)
            await run_in_threadpool(self.discard_files)
            upload.warnings = [self.explain(warning) for warning in recording.warnings]
            if upload.recording:
                await run_in_threadpool(
                    self._note, store, recording, unfinished=self.stopping or bool(upload.error)
                )
                end = msgspec.structs.replace(
                    blank(recording, upload.mode), seq=round(upload.done_s * recording.fs), end=True
                )
                await engine.submit(str(upload.device), end)
            elif not self.stopping:
                upload.error = upload.error or "the recording holds no samples"
            state = "failed" if upload.error else "stopped" if self.stopping else "done"
        except HolterdError as error:
            upload.error = self.explain(error)
        except asyncio.CancelledError:
            self._lock.release()
            raise
        await run_in_threadpool(self.discard_files)
        upload.state = state
        await self.save(store)

    async def _leave(self, store: Store) -> None:
        await self.save(store)
        self._lock.release()

    def _stored(self, store: Store) -> int:
        """A replay cannot go on, since its time has passed."""
        self.stopping, self.upload.error = self.upload.mode == "replay", None
        for info in store.recordings(str(self.upload.device))[:1]:
            self.upload.recording, self.upload.done_s = info.number, info.end_sample / info.fs
            return info.end_sample
        return 0

    async def _send(self, engine: Engine, recording: Recording, sent: int) -> None:
        """The engine takes the packets as it would any device's backlog."""
        upload, saved = self.upload, None
        async with aclosing(self._packets(recording, sent)) as packets:
            async for packet in packets:
                await engine.submit(str(upload.device), packet)
                upload.done_s, upload.recording = packet.stop / recording.fs, 1
                if saved is None:
                    await run_in_threadpool(
                        self._note, engine.store, recording, unfinished=upload.mode == "analyze"
                    )
                if saved is None or time.monotonic() > saved + SAVE_S:
                    await self.save(engine.store)
                    saved = time.monotonic()

    def _note(self, store: Store, recording: Recording, *, unfinished: bool) -> None:
        """What a reader has written of the patient meanwhile stays."""
        info, told = store.recording(str(self.upload.device), 1), sheet_of(recording)
        fields: dict[str, Any] = {
            "title": self.upload.title,
            "unfinished": unfinished,
            "expected_s": self.upload.length_s,
        }
        fields |= {"annotations": told.annotations, "remarks": [self.explain(each) for each in told.remarks]}
        if store.sheet(info).title is None:
            fields |= {name: getattr(told, name) for name in PATIENT_FIELDS}
        store.note_on_sheet(info, **fields)

    async def _packets(self, recording: Recording, sent: int) -> AsyncGenerator[Packet, None]:
        """From sample `sent`. Reading happens in a thread."""
        mode = self.upload.mode or "analyze"
        size, first, began = round(PACKET_S[mode] * recording.fs), 0, time.monotonic()
        empty, blocks = blank(recording, mode), recording.blocks()
        # Only the generator holds the file open, and Windows cannot delete it until that is gone.
        while (block := await run_in_threadpool(next, blocks, None)) is not None:
            for offset in range(max(sent - first, 0), len(block), size):
                packet = msgspec.structs.replace(
                    empty, seq=first + offset, samples=block[offset : offset + size]
                )
                await asyncio.sleep(
                    began + packet.stop / recording.fs - time.monotonic() if mode == "replay" else 0
                )
                if self.stopping or self.leaving:
                    return
                yield packet
            first += len(block)


def blank(recording: Recording, mode: str | None) -> Packet:
    empty = np.empty((0, len(recording.leads)), np.float32)
    start = recording.start.isoformat() if recording.start else None
    name = FILE_NAME if mode == "analyze" else None
    return Packet(
        0, recording.fs, recording.unit, recording.leads, empty, recording.gain, start, recording=name
    )
