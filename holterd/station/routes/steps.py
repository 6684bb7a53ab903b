"""The steps of a review: taking one, seeing first what it would change, and taking it back."""

from typing import Annotated, Any, Literal

import msgspec
import numpy as np
from anyio import from_thread
from fastapi import APIRouter, Body, Depends, Query
from pydantic import BaseModel, Field

from detectors.errors import InputError
from holterd.station.models import Input, Label, Number, Page
from holterd.station.routes.beats import Where
from holterd.station.routes.context import After, By, Chosen, Limit, Station, page_of
from holterd.summary import steps
from holterd.summary.gathering import around
from holterd.summary.subject import Subject
from stream import store

router = APIRouter(prefix="/devices/{device}/steps", tags=["review"])
Words = Annotated[str, Field(max_length=300)]


class OnBeats(Input):
    """Give either `samples` or `where`."""

    samples: list[Number] | None = Field(None, min_length=1)
    where: Where | None = None


class LabelBeats(OnBeats):
    action: Literal["label"]
    label: Label


class DeleteBeats(OnBeats):
    action: Literal["delete"]


class LabelTemplate(Input):
    """Beats with a label of their own keep it, and under N its S beats stay S."""

    action: Literal["template"]
    template: Number
    label: Label


class AddBeat(Input):
    action: Literal["add"]
    sample: Number
    label: Label = "N"


class MarkArtefact(Input):
    action: Literal["artefact"]
    first: Number
    end: Number


class RuleOn(Input):
    action: Literal["episode"]
    episode: Annotated[str, Field(max_length=200)]
    becomes: Annotated[str, Field(max_length=40)] | None = Field(description="Another kind; null rejects it")


class MarkMoment(Input):
    """A strip for the report, or an entry of the patient's diary."""

    action: Literal["strip", "symptom"]
    sample: Number
    text: Words = ""


Action = LabelBeats | DeleteBeats | LabelTemplate | AddBeat | MarkArtefact | RuleOn | MarkMoment


class Step(BaseModel):
    id: int | None = Field(description="Null in a preview")
    text: str = Field(description="What it did")
    by: str | None = None
    changed: float | None = Field(None, description="Unix seconds: when it was taken, undone or redone")
    undone: bool = False
    sample: int | None = Field(None, description="Where a step other than a label applies")
    changes: dict[Label, int] = Field(
        {}, description="In the answer to taking it: the beats that change, by old label"
    )

    @classmethod
    def of(cls, step: store.Step) -> "Step":
        fields = msgspec.structs.asdict(step)
        return cls(**fields, sample=step.edit.sample if step.edit else None)


class Undo(Input):
    id: Number | None = Field(None, description="Anyone's step; by default your own latest")


async def _reviewer(
    by: By,
    screen: Annotated[
        str | None, Query(pattern=r"^\w{1,40}$", description="Tells unnamed users apart")
    ] = None,
) -> store.Actor:
    return by._replace(screen=screen)


Reviewer = Annotated[store.Actor, Depends(_reviewer)]


def _beats(station: Station, recording: store.RecordingInfo, body: OnBeats) -> tuple[Subject, np.ndarray]:
    if body.samples and not body.where:
        return around(station.store, recording, min(body.samples), max(body.samples)), np.array(body.samples)
    if body.where and not body.samples:
        subject = station.summaries.subject(recording)
        return subject, subject.beats["sample"][body.where.filter().places(subject)]
    raise InputError("give either samples or where")


def _plan(station: Station, recording: store.RecordingInfo, body: Action) -> steps.Plan:
    def near(first: int, end: int | None = None) -> Subject:
        return around(station.store, recording, first, end or first)

    match body:
        case LabelBeats():
            return steps.label_beats(*_beats(station, recording, body), body.label)
        case DeleteBeats():
            return steps.delete_beats(*_beats(station, recording, body))
        case LabelTemplate():
            return steps.label_template(station.summaries.subject(recording), body.template, body.label)
        case AddBeat():
            return steps.add_beat(near(body.sample), body.sample, body.label)
        case MarkArtefact():
            return steps.mark_artefact(near(body.first, body.end), body.first, body.end)
        case RuleOn():
            return steps.rule_on(station.summaries.summary(recording), body.episode, body.becomes)
        case MarkMoment():
            take = steps.pick_strip if body.action == "strip" else steps.add_symptom
            return take(near(body.sample), body.sample, body.text)


def _announced(station: Station, recording: store.RecordingInfo, stored: store.Step) -> Step:
    step = Step.of(stored)
    message = {"type": "review", "device": recording.device, "recording": recording.number}
    from_thread.run_sync(station.feed.announce, message | {"step": step.model_dump()})
    return step


@router.get("", response_model=Page[Step])
def list_steps(station: Station, recording: Chosen, after: After = None, limit: Limit = 100) -> Any:
    """Oldest first, the undone ones too."""
    return page_of([*map(Step.of, station.store.steps(recording))], lambda step: step.id, after, limit)


@router.post("", status_code=201)
def take_step(
    station: Station, by: Reviewer, recording: Chosen, body: Annotated[Action, Body(discriminator="action")]
) -> Step:
    """Change the review. The published events stay as they were."""
    plan = _plan(station, recording, body)
    stored = station.store.take_step(recording, plan.text, plan.labels, plan.edit, by=by)
    return _announced(station, recording, stored).model_copy(update={"changes": plan.changes})


@router.post("/preview")
def preview_step(
    station: Station, recording: Chosen, body: Annotated[Action, Body(discriminator="action")]
) -> Step:
    """What that step would do."""
    plan = _plan(station, recording, body)
    return Step.model_validate({"id": None, "text": plan.text, "changes": plan.changes})


@router.post("/undo")
def undo_step(station: Station, by: Reviewer, recording: Chosen, body: Undo | None = None) -> Step:
    """Withdraw a step."""
    return _announced(
        station, recording, station.store.undo_step(recording, body.id if body else None, by=by)
    )


@router.post("/redo")
def redo_step(station: Station, by: Reviewer, recording: Chosen) -> Step:
    """Take your last undone step again, unless you have taken a new one since."""
    return _announced(station, recording, station.store.redo_step(recording, by=by))
