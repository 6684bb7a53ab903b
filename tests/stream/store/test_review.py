"""Steps, sheets and jobs, in both databases."""

import json
from datetime import date

import pytest

from detectors.reviewed.beats import Edit, Verdict
from stream.store import Actor, NotFoundError, open_store, schema
from stream.store.review import Label
from tests.support.stores import BED, alert, beat, wave, write


@pytest.fixture
def reviewed(store, writer):
    """Twenty beats, and an alert of the five V among them."""
    beats = [beat(100 * i, *(("V", 1) if 8 <= i < 13 else ("N", 0))) for i in range(1, 21)]
    alerts = [alert(800, kind="nsvt"), alert(1200, "cleared", 800, "nsvt")]
    write(writer, samples=wave(2200), events=[*beats, *alerts])
    return store


def labels(store):
    return "".join(store.beats(BED)["label"])


def test_steps_change_beats_counts_and_withdrawals_and_are_undone_by_their_owners(reviewed):
    store, one, other = reviewed, Actor("A"), Actor("B")
    store.take_step(BED, "template", [Label("N", None, 1, True)], by=one)
    store.take_step(BED, "edits", [Label("S", 250)], Edit([100], {250: "S"}, (1750, 2050)), by=other)
    assert labels(store) == "NS" + "N" * 15 and store.label_counts(BED) == {"N": 16, "S": 1, "V": 0, "Q": 0}
    assert store.alerts().items[0].withdrawn and len(store.events(BED, types=["beat"]).items) == 20
    assert store.undo_step(BED, by=one).text == "template"
    assert labels(store).count("V") == 5 and "S" in labels(store) and not store.alerts().items[0].withdrawn
    with pytest.raises(NotFoundError):
        store.redo_step(BED, by=other)
    store.redo_step(BED, by=one)
    assert "V" not in labels(store)


def test_a_verdict_withdraws_an_alert(reviewed):
    episode = reviewed.alerts().items[0].episode
    reviewed.take_step(BED, "no", edit=Edit(verdict=Verdict(episode, "nsvt", 800, 1200, None)))
    assert reviewed.alert(BED, episode).withdrawn


def test_erasing_a_device_takes_its_steps_sheet_and_job(reviewed):
    store, job = reviewed, reviewed.new_job()
    store.take_step(BED, "delete", edit=Edit([100]))
    store.note_on_sheet(BED, title="心電図")
    sheet = store.write_sheet(BED, signed_by="R", birth_date=date(1951, 5, 2), interpretation="a\0b")
    assert store.sheet(BED) == sheet and (sheet.title, sheet.signed_review) == (
        "心電図",
        store.review_version(BED),
    )
    assert store.save_job(job, {"a": 1}, device=BED.device, title="心電図") and store.titles() == {
        BED.key: "心電図"
    }
    assert [row.data for row in store.jobs(job)] == [{"a": 1}]
    store.delete_device(BED.device)
    assert not (store.jobs() or store.steps(BED) or store.sheet(BED).title) and store.new_job() > job
    assert not store.save_job(job, {}, device=None, title=None)


def test_the_corrections_of_version_1_become_steps(location, monkeypatch):
    description = {"fs": 250, "leads": BED.leads, "unit": "mV", "gain": None, "start": None, "name": None}
    with monkeypatch.context() as patch:
        patch.setattr(schema, "MIGRATIONS", schema.MIGRATIONS[:1])
        with open_store(location, engine=True) as store, store.database.write() as sql:
            row = (BED.key, BED.device, BED.number, json.dumps(description).encode())
            sql.execute("INSERT INTO recordings VALUES (?, ?, ?, 0, ?, 0, 10, 0, 1.5, 2.5, 0)", row)
            sql.executemany(
                "INSERT INTO corrections (recording, label, sample, template, created, undone) "
                "VALUES (?, ?, ?, ?, 3.5, ?)",
                [(BED.key, "N", None, 1, 0), (BED.key, "V", 100, None, 1), (BED.key, "Q", 300, None, 0)],
            )
    with open_store(location, engine=True) as store:
        write(store.claim(), samples=wave(400), events=[beat(100), beat(200, "S", 1), beat(300)])
        assert labels(store) == "NNQ" and [step.undone for step in store.steps(BED)] == [False, True, False]
        store.undo_step(BED, store.steps(BED)[0].id)
        assert labels(store) == "NSQ" and [each.undone for each in store.corrections(BED)] == [
            True,
            True,
            False,
        ]
