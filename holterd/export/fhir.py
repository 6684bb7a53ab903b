"""A FHIR R4 Bundle of Observations: the signal in pieces, each score, and each alert episode.

The subject is the recording's patient or, with none admitted, the device. Findings are `preliminary`.
"""

import math
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from itertools import chain
from pathlib import Path
from typing import Any
from uuid import NAMESPACE_URL, uuid5

import msgspec
import numpy as np

from detectors.signal.leads import canonical
from holterd.export.excerpt import DISCLAIMER, Excerpt
from holterd.export.text import numerals
from stream.store import Alert, Note, Patient
from stream.store.records import Event
from stream.times import with_zone

Json = dict[str, Any]

LOINC, UCUM = "http://loinc.org", "http://unitsofmeasure.org"
MDC = "urn:oid:2.16.840.1.113883.6.24"
CATEGORIES = "http://terminology.hl7.org/CodeSystem/observation-category"
OWN = "urn:holterd"
MDC_LEADS = {
    **{"I": 131329, "II": 131330, "III": 131389, "aVR": 131390, "aVL": 131391, "aVF": 131392},
    **{f"V{number}": 131330 + number for number in range(1, 7)},
}
MOST_SAMPLES = 60_000  # of a string, which R4 limits to 1 MB; a float32 and its space take at most 16 bytes
SCORES = {
    "af_burden": "Share of the time in atrial fibrillation",
    "fragmentation": "QRS fragmentation score",
    "fibrosis": "Fibrosis score",
}
INTERVALS = {
    "pr_ms": "PR interval",
    "qrs_ms": "QRS duration",
    "qt_ms": "QT interval",
    "qtc_ms": "Corrected QT interval",
}


def _concept(system: str, code: object, text: str) -> Json:
    return {"coding": [{"system": system, "code": str(code)}], "text": text}


def _own(code: str, text: str) -> Json:
    return _concept(f"{OWN}:observation", code, text)


def _quantity(value: float, unit: str) -> Json:
    return {"value": value, "unit": unit, "system": UCUM, "code": unit}


def _instant(excerpt: Excerpt, sample: int) -> str | None:
    """FHIR requires a time zone; a start that has none is local time, as it is to the engine."""
    time = excerpt.info.time_of(sample)
    return with_zone(time).isoformat() if time else None


def _patient(patient: Patient) -> Json:
    fields = {
        "resourceType": "Patient",
        "id": str(uuid5(NAMESPACE_URL, f"{OWN}:patient:{patient.id}")),
        "identifier": [{"system": f"{OWN}:patient", "value": patient.id}],
        "name": patient.name and [{"text": patient.name}],
        "birthDate": patient.birth_date,
    }
    return {key: value for key, value in fields.items() if value}


def _subject(patient: Patient) -> Json:
    resource = _patient(patient)
    return {
        "reference": f"urn:uuid:{resource['id']}",
        "type": "Patient",
        "identifier": resource["identifier"][0],
    }


def _observation(
    excerpt: Excerpt, name: str, sample: int, code: Json, category: str = "procedure", **more: Any
) -> Json:
    info = excerpt.info
    identifier = f"{info.device}/{info.number}/{name}"
    device = {"identifier": {"system": f"{OWN}:device", "value": info.device}}
    offset = {
        "code": _own("offset", "Time since sample 0"),
        "valueQuantity": _quantity(round(sample / info.fs, 6), "s"),
    }
    fields = {
        "resourceType": "Observation",
        "id": str(uuid5(NAMESPACE_URL, f"{OWN}:{identifier}:{info.start or info.created}")),
        "identifier": [{"system": f"{OWN}:event", "value": identifier}],
        "status": "preliminary",
        "category": [_concept(CATEGORIES, category, category)],
        "code": code,
        "subject": _subject(excerpt.patient) if excerpt.patient else device,
        "device": device,
        "effectiveDateTime": _instant(excerpt, sample),
        "method": {"text": DISCLAIMER},
    } | more
    if info.start is None:
        fields["component"] = [*more.get("component", ()), offset]
    return {key: value for key, value in fields.items() if value is not None and value != []}


def _lead(name: str) -> Json:
    """A stand-in on the torso, such as MLII, has its standard lead's code, and its own name as text."""
    standard = canonical(name)
    return _concept(MDC, MDC_LEADS[standard], name) if standard in MDC_LEADS else {"text": name}


def _signal(excerpt: Excerpt) -> Iterator[Json]:
    info = excerpt.info
    origin = _quantity(0, "mV" if excerpt.calibrated else "1")
    size = info.minute // math.ceil(info.minute / MOST_SAMPLES)
    for index, frame in enumerate(excerpt.frames(size)):
        if np.isnan(frame).all():
            continue
        components = []
        for lead, texts in zip(info.leads, numerals(frame, "E").T, strict=True):
            data = {
                "origin": origin,
                "period": 1000 / info.fs,
                "factor": 1,
                "dimensions": 1,
                "data": " ".join(texts),
            }
            components.append({"code": _lead(lead), "valueSampledData": data})
        first = excerpt.start + index * size
        code = _concept(MDC, 131328, "Electrocardiogram")
        yield _observation(
            excerpt, f"signal-{first}", first, code, status="final", method=None, component=components
        )


def _scores(excerpt: Excerpt, score: Event) -> Iterator[Json]:
    sample = score["sample"]
    if score.get("heart_rate") is not None:
        code, rate = _concept(LOINC, "8867-4", "Heart rate"), _quantity(score["heart_rate"], "/min")
        # A vital sign must have a time: without the device's own, the gateway's clock stands in.
        began = datetime.fromtimestamp(excerpt.info.created, UTC)
        elapsed = timedelta(seconds=(sample - excerpt.info.first_sample) / excerpt.info.fs)
        when = _instant(excerpt, sample) or (began + elapsed).isoformat()
        yield _observation(
            excerpt,
            f"{score['id']}-rate",
            sample,
            code,
            "vital-signs",
            valueQuantity=rate,
            effectiveDateTime=when,
        )
    components = []
    for values, names, unit in ((score, SCORES, "1"), (score.get("intervals") or {}, INTERVALS, "ms")):
        for name, text in names.items():
            if values.get(name) is None:
                value = {"dataAbsentReason": {"text": score.get("reason") or "not measured"}}
            else:
                value = {"valueQuantity": _quantity(values[name], unit)}
            components.append({"code": _own(name, text)} | value)
    for finding in score.get("findings") or ():
        concept = _concept(f"{OWN}:condition", finding, finding)
        components.append({"code": _own("finding", "Finding"), "valueCodeableConcept": concept})
    yield _observation(excerpt, score["id"], sample, _own("score", "ECG scores"), component=components)


def _annotation(note: Note) -> Json:
    return {"text": note.text} | ({"authorString": note.by} if note.by else {})


def _alert(excerpt: Excerpt, alert: Alert) -> Json:
    period = None
    if start := _instant(excerpt, alert.onset):
        period = {"start": start} | (
            {} if alert.end is None else {"end": _instant(excerpt, max(alert.end, alert.onset))}
        )
    return _observation(
        excerpt,
        alert.episode,
        alert.onset,
        _own("alert", "ECG alert"),
        status="entered-in-error" if alert.withdrawn else "preliminary",
        effectiveDateTime=None,
        effectivePeriod=period,
        valueCodeableConcept=_concept(f"{OWN}:alert", alert.kind, alert.kind),
        note=[_annotation(note) for note in alert.notes if note.text.strip()],
        component=[{"code": _own("priority", "Priority"), "valueString": alert.priority}],
    )


def _findings(excerpt: Excerpt) -> Iterator[Json]:
    for event in excerpt.events(("score", "alert")):
        if event["type"] == "score":
            yield from _scores(excerpt, event)
        elif event["state"] == "raised" and event.get("episode", event["id"]) == event["id"]:
            yield _alert(excerpt, excerpt.store.alert(excerpt.info, event["id"]))


def write_fhir(excerpts: Sequence[Excerpt], path: Path) -> None:
    observations = chain.from_iterable(chain(_signal(each), _findings(each)) for each in excerpts)
    patients = {each.patient.id: _patient(each.patient) for each in excerpts if each.patient}
    with path.open("wb") as file:
        file.write(b'{"resourceType":"Bundle","type":"collection"')
        count = 0
        for count, resource in enumerate(chain(patients.values(), observations), 1):
            entry = {"fullUrl": f"urn:uuid:{resource['id']}", "resource": resource}
            file.write((b',"entry":[\n' if count == 1 else b",\n") + msgspec.json.encode(entry))
        file.write(b"\n]}\n" if count else b"}\n")
