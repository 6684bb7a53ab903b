"""What goes with a recording into its report: whose it is, why it was made, and what its reader says."""

import time
from datetime import date
from typing import Any

import msgspec
from msgspec import Struct

from detectors.reviewed.beats import Mark
from stream.store.catalog import Catalog
from stream.store.database import Sql
from stream.store.log import ANYONE, add_entry
from stream.store.records import Actor, RecordingInfo
from stream.store.review import review_versions
from stream.store.rows import pack


class Sheet(Struct, omit_defaults=True, kw_only=True, repr_omit_defaults=True):
    """This is stored format: fields may only be added. An admitted patient outranks the first four."""

    patient_id: str | None = None
    patient_name: str | None = None
    birth_date: date | None = None
    paced: bool | None = None
    sex: str | None = None
    indication: str | None = None
    interpretation: str | None = None
    signed_by: str | None = None
    signed_at: float | None = None
    signed_review: str = ""  # the review's version at that time
    title: str | None = None  # the file's own name
    remarks: list[str] = []  # what was wrong with the file, or was guessed
    annotations: list[Mark] = []  # the file's
    unfinished: bool = False  # the file has not been read to its end
    expected_s: float | None = None  # its length


def _find(sql: Sql, recording: RecordingInfo) -> Sheet:
    row = sql.execute("SELECT data FROM sheets WHERE recording = ?", (recording.key,)).fetchone()
    return msgspec.msgpack.decode(row[0], type=Sheet) if row else Sheet()


def _change(sql: Sql, recording: RecordingInfo, fields: dict[str, Any]) -> Sheet:
    lock = "INSERT INTO sheets VALUES (?, ?) ON CONFLICT (recording) DO UPDATE SET data = sheets.data"
    sql.execute(lock, (recording.key, pack(Sheet())))
    sheet = msgspec.structs.replace(_find(sql, recording), **fields)
    sql.execute("UPDATE sheets SET data = ? WHERE recording = ?", (pack(sheet), recording.key))
    return sheet


class Sheets(Catalog):
    def sheet(self, recording: RecordingInfo) -> Sheet:
        """What the recording's report says of its patient, indication, interpretation and signature."""
        with self.database.connection() as sql:
            return _find(sql, recording)

    def note_on_sheet(self, recording: RecordingInfo, **fields: Any) -> Sheet:
        """What a file says of itself."""
        with self.database.write() as sql:
            return _change(sql, recording, fields)

    def write_sheet(
        self, recording: RecordingInfo, *, signed_by: str | None = None, by: Actor = ANYONE, **fields: Any
    ) -> Sheet:
        """What a reader says. Any change takes an earlier signature off."""
        with self.database.write() as sql:
            version = review_versions(sql, [recording.key]).get(recording.key, "")
            signature = {
                "signed_by": signed_by,
                "signed_at": signed_by and time.time(),
                "signed_review": version,
            }
            add_entry(
                sql,
                by,
                "sign" if signed_by else "sheet",
                recording,
                signed_by=signed_by,
                fields=sorted(fields),
            )
            return _change(sql, recording, fields | signature)
