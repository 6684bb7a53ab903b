"""Who is on which device, and how each device is to be watched.

Each change takes effect in the store at once, is logged, and leaves a `Request` for the device's engine.
"""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from datetime import date
from typing import Any

import msgspec
from msgspec import Struct

from detectors.errors import InputError
from stream.store.catalog import find_recordings
from stream.store.database import Sql
from stream.store.errors import NotFoundError
from stream.store.log import ANYONE, add_entry
from stream.store.records import Actor, RecordingInfo
from stream.store.requests import Requests, queue_for
from stream.store.rows import pack, unpack
from stream.topics import check_device

LONGEST = {"id": 64, "name": 200, "bed": 64, "ward": 64}
LASTING = ("name", "birth_date", "paced")
DETAILS = (*LASTING, "bed", "ward")
LONGEST_PAUSE_S = 3600
EARLIEST_BIRTH = date(1880, 1, 1)

Limits = dict[str, Any]  # keys of `AlertSettings`, in place of the settings file's


class Patient(Struct, frozen=True):
    """Only `id` is needed. Its `repr` leaves out the name, so that no log or traceback can show it.

    >>> Patient("4711", name="Name"), Patient("4711").paced
    (Patient('4711'), None)
    """

    id: str
    name: str | None = None
    birth_date: date | None = None
    bed: str | None = None
    ward: str | None = None
    paced: bool | None = None
    device: str | None = None  # that they are on now. The store fills it in

    def __repr__(self) -> str:
        return f"Patient({self.id!r})"

    def check(self) -> None:
        for field, longest in LONGEST.items():
            text = getattr(self, field)
            if text is not None and not (0 < len(text.strip()) <= len(text) <= longest and _is_text(text)):
                raise InputError(f"a patient's {field} is 1 to {longest} characters on one line")
        if (
            not self.id.isprintable()
            or self.id != self.id.strip()
            or "/" in self.id
            or self.id in (".", "..")
        ):
            raise InputError("a patient's id has no / and no space at either end, and is more than dots")
        if self.birth_date and not EARLIEST_BIRTH <= self.birth_date <= date.today():
            raise InputError("a patient's birth_date cannot be in the future, or before 1880")


def _is_text(text: str) -> bool:
    """Names in some scripts have joiners and wide spaces, which do not count as printable."""
    return all(character.isprintable() or character in "\u00a0\u200c\u200d\u3000" for character in text)


class Care(Struct, frozen=True):
    """How a device is to be watched. `limits` are its patient's or, with none admitted, its own."""

    device: str
    patient: str | None = None
    limits: Limits = {}
    paused_until: float | None = None
    standby: bool = False

    def pause_left_s(self, now: float) -> float:
        """A pause that seems longer than any can be is over: the clock has been set back."""
        left_s = (self.paused_until or now) - now
        return left_s if 0 < left_s <= LONGEST_PAUSE_S + 1 else 0.0

    def is_quiet(self, now: float) -> bool:
        return self.standby or self.pause_left_s(now) > 0


def _cares(sql: Sql, condition: str, *parameters: object) -> list[Care]:
    rows = sql.execute(
        "SELECT device, patient, CASE WHEN patient IS NULL THEN care.limits ELSE patients.limits END, "
        f"paused_until, standby FROM care LEFT JOIN patients ON patients.id = patient WHERE {condition}",
        parameters,
    )
    return [
        Care(device, patient, unpack(limits) if limits else {}, paused_until, bool(standby))
        for device, patient, limits, paused_until, standby in rows
    ]


def find_care(sql: Sql, device: str) -> Care:
    return next(iter(_cares(sql, "device = ?", device)), Care(device))


def _patients(sql: Sql, condition: str, *parameters: object) -> list[Patient]:
    rows = sql.execute(
        f"SELECT id, details, device FROM patients LEFT JOIN care ON patient = id WHERE {condition}",
        parameters,
    )
    return [
        msgspec.convert(unpack(details) | {"id": id_, "device": device}, Patient)
        for id_, details, device in rows
    ]


def find_patients(sql: Sql, ids: Iterable[str | None]) -> dict[str, Patient]:
    return {patient.id: patient for id_ in ids if id_ for patient in _patients(sql, "id = ?", id_)}


def _locked(sql: Sql, device: str) -> Care:
    """A device's care, which nobody else can change until this transaction ends."""
    upsert = "INSERT INTO care (device) VALUES (?) ON CONFLICT (device) DO UPDATE SET standby = care.standby"
    sql.execute(upsert, (check_device(device),))
    return find_care(sql, device)


def _save(sql: Sql, patient: Patient) -> str | None:
    """Write a patient's details, and give the device that they are on."""
    patient.check()
    sql.execute(
        "INSERT INTO patients (id, details, updated) VALUES (?, ?, ?) "
        "ON CONFLICT (id) DO UPDATE SET details = excluded.details, updated = excluded.updated",
        (patient.id, pack({name: getattr(patient, name) for name in DETAILS}), time.time()),
    )
    return find_patients(sql, [patient.id])[patient.id].device


def _hand_over(sql: Sql, device: str, patient: str | None, *, standby: bool = False) -> Care:
    """Nothing that was set for one wearer stays for the next."""
    sql.execute(
        "UPDATE care SET patient = ?, limits = NULL, paused_until = NULL, standby = ? WHERE device = ?",
        (patient, int(standby), device),
    )
    queue_for(sql, device, "handover")
    return find_care(sql, device)


def _admitted(care: Care) -> str:
    if care.patient is None:
        raise InputError(f"no patient is admitted to {care.device}")
    return care.patient


def _refuse_if_taken(care: Care) -> None:
    if care.patient:
        raise InputError(f"patient {care.patient} is on {care.device}: discharge or move them first")


class Patients(Requests):
    def patients(self, *, admitted: bool | None = None) -> list[Patient]:
        """By id."""
        condition = {None: "1 = 1", True: "device IS NOT NULL", False: "device IS NULL"}[admitted]
        with self.database.read() as sql:
            return _patients(sql, f"{condition} ORDER BY id")

    def patient(self, patient: str) -> Patient:
        """The details of one patient, by id."""
        with self.database.read() as sql:
            for found in find_patients(sql, [patient] if patient.isprintable() else []).values():
                return found
        raise NotFoundError(f"the store has no patient {patient[:80]!r}")

    def patient_of(self, recording: RecordingInfo) -> Patient | None:
        with self.database.read() as sql:
            return next(iter(find_patients(sql, [recording.patient]).values()), None)

    def recordings_of(self, patient: str) -> list[RecordingInfo]:
        """A patient's recordings on any device, oldest first."""
        with self.database.read() as sql:
            found = find_recordings(sql, "patient = ?", (patient,)) if patient.isprintable() else []
        return sorted(found, key=lambda recording: (recording.created, recording.number))

    def choose(
        self, device: str | None, number: int | None = None, patient: str | None = None
    ) -> list[RecordingInfo]:
        """The recordings that fit all that is given, oldest first. Raises NotFoundError for a wrong name."""
        if device is None:
            if patient is None or number is not None:
                raise InputError("name a device" + ("" if number else " or a patient"))
            return self.recordings_of(self.patient(patient).id)
        chosen = self.recording(device, number)
        found = self.recordings(device) if number is None else [chosen]
        return (
            found if patient is None else [each for each in found if each.patient == self.patient(patient).id]
        )

    def last_with_signal(
        self, device: str | None, number: int | None = None, patient: str | None = None
    ) -> RecordingInfo:
        """Of `choose`. It passes over empty recordings, such as the one that follows a discharge."""
        found = self.choose(device, number, patient)
        if not found:
            raise NotFoundError(f"patient {patient} has no such recording")
        return next((each for each in reversed(found) if not each.empty), found[-1])

    def care(self, device: str) -> Care:
        """A device's patient, its own limits, and any pause or standby."""
        with self.database.connection() as sql:
            return find_care(sql, device)

    def cares(self) -> dict[str, Care]:
        """Of every device for which anything was ever set."""
        with self.database.connection() as sql:
            return {care.device: care for care in _cares(sql, "1 = 1")}

    def admit(self, device: str, patient: Patient, *, by: Actor = ANYONE) -> Care:
        """Begin a recording of this patient. If they are on the device already, only their details change."""
        with self.database.write() as sql:
            patient.check()
            care, known = _locked(sql, device), find_patients(sql, [patient.id]).get(patient.id)
            if known and known.device is None:  # back after a discharge
                kept = {name: getattr(known, name) for name in LASTING if getattr(patient, name) is None}
                patient = msgspec.structs.replace(patient, **kept)
            was_on = _save(sql, patient)
            if was_on is None:
                _refuse_if_taken(care)
                care = _hand_over(sql, device, patient.id)
            elif was_on == device:
                queue_for(sql, device, "care")
            else:
                raise InputError(f"patient {patient.id} is on {was_on}: move them from there")
            add_entry(sql, by, "edit" if was_on else "admit", care, bed=patient.bed, ward=patient.ward)
        return care

    def discharge(self, device: str, *, standby: bool = False, by: Actor = ANYONE) -> Care:
        """End the patient's recording. What the device sends after this is nobody's."""
        with self._changing(device) as (sql, care):
            sql.execute("UPDATE patients SET updated = ? WHERE id = ?", (time.time(), _admitted(care)))
            add_entry(sql, by, "discharge", care, standby=standby or None)
            return _hand_over(sql, device, None, standby=standby)

    def move(
        self, device: str, to: str, *, bed: str | None = None, standby: bool = False, by: Actor = ANYONE
    ) -> Care:
        """Take the device's patient, with their limits, to another. `standby` is for the one they leave."""
        with self._changing(device) as (sql, care):
            patient = _admitted(care)
            _refuse_if_taken(_locked(sql, to))
            if bed is not None:
                _save(sql, msgspec.structs.replace(find_patients(sql, [patient])[patient], bed=bed))
            add_entry(sql, by, "move", care, to=to, bed=bed)
            _hand_over(sql, device, None, standby=standby)
            return _hand_over(sql, to, patient)

    def change_limits(self, device: str, change: Callable[[Limits], Limits], *, by: Actor = ANYONE) -> Care:
        """Replace `Care.limits` by a function of them, which checks them too: see `stream.alarms.limits`."""
        with self._changing(device) as (sql, care):
            limits = change(care.limits)
            if care.patient:
                sql.execute("UPDATE patients SET limits = ? WHERE id = ?", (pack(limits), care.patient))
            else:
                sql.execute("UPDATE care SET limits = ? WHERE device = ?", (pack(limits), device))
            return _tell(sql, by, "limits", care, limits=limits, before=care.limits)

    def pause(self, device: str, seconds: float, *, by: Actor = ANYONE) -> Care:
        """Hold back the alarms that begin in this time. With 0 they sound again."""
        if not 0 <= seconds <= LONGEST_PAUSE_S:
            raise InputError(f"a pause is 0 to {LONGEST_PAUSE_S} seconds; for longer, use standby")
        with self._changing(device) as (sql, care):
            until = round(time.time() + seconds, 3) if seconds else None
            sql.execute("UPDATE care SET paused_until = ? WHERE device = ?", (until, device))
            return _tell(sql, by, "pause", care, seconds=seconds)

    def set_standby(self, device: str, on: bool, *, by: Actor = ANYONE) -> Care:
        """On standby a device may be silent, and its alarms are held back as in a pause without an end."""
        with self._changing(device) as (sql, care):
            sql.execute(
                "UPDATE care SET standby = ?, paused_until = NULL WHERE device = ?", (int(on), device)
            )
            return _tell(sql, by, "standby", care, on=on)

    def relearn(self, device: str, *, by: Actor = ANYONE) -> Care:
        """See `Monitor.relearn`."""
        with self._changing(device) as (sql, care):
            queue_for(sql, device, "relearn")
            add_entry(sql, by, "relearn", care)
            return care

    @contextmanager
    def _changing(self, device: str) -> Iterator[tuple[Sql, Care]]:
        """A mistyped id must be refused, and not seem to have worked."""
        if not self.care(check_device(device)).patient:
            self.recording(device)
        with self.database.write() as sql:
            yield sql, _locked(sql, device)


def _tell(sql: Sql, by: Actor, action: str, care: Care, **details: object) -> Care:
    add_entry(sql, by, action, care, **details)
    queue_for(sql, care.device, "care")
    return find_care(sql, care.device)
