"""A review through the API, and the one summary that everything reads."""

import csv
import json
import re

import numpy as np
import pytest
import wfdb

import holterd as package
from holterd.export import export
from holterd.summary.figures import shown
from simulators.synthetic import Segment, compose
from tests.support.brokers import wait_until
from tests.support.recordings import holterd, write_wfdb
from tests.support.reports import pages_of, text_of
from tests.support.uploads import upload

FS = 250
# What comes before each figure in a report.
PRINTED = {
    **{
        "duration_s": "Duration",
        "analyzable_s": "Analyzable time",
        "beats": "Total beats",
        "pauses": "2 s or more",
    },
    **{
        "hr_min_bpm": "Lowest heart rate",
        "hr_mean_bpm": "Mean heart rate",
        "hr_max_bpm": "Highest heart rate",
    },
    **{"longest_pause_s": "Longest pause", "af_percent": "AF burden", "af_episodes": "AF episodes"},
    **{"longest_af_s": "Longest episode", "paced_percent": "Paced beats", "sdnn_ms": "SDNN"},
    **{"fragmentation": "Fragmentation", "fibrosis": "Fibrosis"},
    **{f"{name.lower()}_ms": name for name in ("PR", "QRS", "QT", "QTc")},
}


@pytest.fixture(scope="module")
def record(tmp_path_factory):
    timeline = [Segment(70, pac=0.05), Segment(20, "bigeminy"), Segment(10, "couplet"), Segment(12, "vt")]
    timeline += [Segment(20), Segment(10, "pause"), Segment(60, "af"), Segment(70)]
    samples = compose(timeline, fs=FS, seed=2).samples.astype(float).round(3)
    return write_wfdb(tmp_path_factory.mktemp("record"), samples=samples).with_suffix(".hea")


@pytest.fixture
def device(api, station, record):
    """The path of a new device that has been given the record."""
    url = upload(api, {path.name: path for path in record.parent.iterdir()})
    name = api.post(f"{url}/start").json()["device"]
    wait_until(lambda: api.get(url).json()["state"] == "done")
    wait_until(lambda: api.get(f"devices/{name}").json()["state"] == "ended")
    return f"devices/{name}"


def step(api, device, screen=None, **action):
    response = api.post(f"{device}/steps", json=action, params={"screen": screen} if screen else {})
    assert response.status_code == 201, response.text
    return response.json()


def episodes(api, device, kind):
    return api.get(f"{device}/episodes", params={"kind": kind}).json()["items"]


def only_row(path):
    with path.open() as file:
        [row] = csv.DictReader(file)
    return row


def assert_printed(text, row):
    for key, name in PRINTED.items():
        assert f"{name} {shown(row, key)}" in text, key
    for label in "vs":
        counts = [
            shown(row, f"{label}_{key}") for key in ("beats", "percent", "isolated", "couplets", "runs")
        ]
        panel = "{} beats {} Burden {} Isolated {} Couplets {} Runs of 3 or more {} Longest".format(
            label.upper(), *counts
        )
        assert f"{panel} {shown(row, f'{label}_longest_run_beats')}" in text
    variability = (
        "nn_intervals",
        "sdnn_ms",
        "rmssd_ms",
        "pnn50_percent",
        "sd1_ms",
        "sd2_ms",
        "lf_ms2",
        "hf_ms2",
        "lf_hf",
    )
    assert " ".join(shown(row, key) for key in variability) in text
    assert (
        f"{row['n_beats']:,} N, {row['q_beats']:,} Q" in text
        and f"{shown(row, 'analyzable_percent')} of" in text
    )
    total = (
        "beats",
        "hr_min_bpm",
        "hr_mean_bpm",
        "hr_max_bpm",
        "v_beats",
        "v_couplets",
        "v_runs",
        "s_beats",
        "s_couplets",
        "s_runs",
        "pauses",
    )
    assert re.search(r"Total \d+ " + " ".join(f"{row[key]:,}" for key in total), text)


def everywhere(api, station, device, folder):
    """The figures, once they are seen to be the same wherever they are given."""
    summary, name = api.get(f"{device}/summary").json(), device.split("/")[1]
    row = summary["figures"]
    result = package.load(station.engine.store, name)
    assert result.summary == row
    [table] = export(station.engine.store, name, "summary-csv", folder)
    assert {key: only_row(table)[key] for key in row} == {
        k: "" if v is None else str(v) for k, v in row.items()
    }
    assert_printed(text_of(api.get(f"{device}/report").content), row)
    assert_printed(" ".join(pages_of(api.get(f"{device}/report?format=pdf").content)), row)

    labels = {label: row[f"{label.lower()}_beats"] for label in "NSVQ"}
    assert (
        api.get(f"{device}/counts").json()["labels"]
        == labels
        == result.beats["label"].value_counts().to_dict()
    )
    points = api.get(f"{device}/trends").json()["points"]
    assert sum(point["v"] for point in points) == result.minutes["v_beats"].sum() == row["v_beats"]
    assert round(api.get(f"{device}/score-summary").json()["fibrosis"]["median"], 2) == row["fibrosis"]
    assert result.episodes["kind"].value_counts().to_dict() == summary["episodes"]
    header, *_ = export(station.engine.store, name, "wfdb", folder)
    assert [s for s in wfdb.rdann(str(header.with_suffix("")), "hd").symbol if s != "+"] == list(
        result.beats["label"]
    )
    return row


def test_every_figure_is_the_same_everywhere_before_and_after_a_review(
    api, station, device, record, tmp_path
):
    before = everywhere(api, station, device, tmp_path)
    assert before == package.analyze(record).summary
    assert holterd("analyze", record, "--out", tmp_path / "out").returncode == 0
    row = only_row(tmp_path / "out/summary.csv")
    assert {key: row[key] for key in before} == {k: "" if v is None else str(v) for k, v in before.items()}
    assert min(before[key] for key in ("vt_episodes", "af_episodes", "bigeminy_episodes", "pauses")) > 0

    [vt], [af], [pause, *_] = (episodes(api, device, kind) for kind in ("vt", "af", "pause"))
    step(api, device, action="episode", episode=vt["id"], becomes=None)
    step(api, device, action="episode", episode=af["id"], becomes="flutter")
    step(api, device, action="label", where={"label": "V"}, label="S")
    step(api, device, action="add", sample=(pause["onset"] + pause["end"]) // 2)
    step(api, device, action="artefact", first=10 * FS, end=20 * FS)
    step(
        api,
        device,
        action="delete",
        samples=[api.get(f"{device}/beats/next?kind=N&from=7000").json()["sample"]],
    )
    after = everywhere(api, station, device, tmp_path)
    assert [after[key] for key in ("vt_episodes", "af_episodes", "bigeminy_episodes", "v_beats")] == [0] * 4
    assert (after["flutter_episodes"], after["analyzable_s"]) == (1, before["analyzable_s"] - 10)
    assert max(point["af_burden"] or 0 for point in api.get(f"{device}/trends").json()["points"]) < 0.1

    for _ in range(6):
        api.post(f"{device}/steps/undo").raise_for_status()
    assert api.get(f"{device}/summary").json()["figures"] == before


def test_alerts_stay_as_published_and_say_that_they_are_withdrawn(api, station, device, tmp_path):
    name, store = device.split("/")[1], station.engine.store
    published = api.get("alerts", params={"device": name}).json()["items"]
    assert not any(alert["withdrawn"] for alert in published)
    step(api, device, action="label", where={"label": "V"}, label="N")
    alerts = api.get("alerts", params={"device": name}).json()["items"]
    assert [alert | {"withdrawn": False} for alert in alerts] == published
    gone = {alert["kind"] for alert in alerts if alert["withdrawn"]}
    assert {"vt", "bigeminy"} <= gone and not gone & {"af", "pause"}
    [lines], [table] = (export(store, name, form, tmp_path) for form in ("jsonl", "events-csv"))
    events = [json.loads(line) for line in lines.read_text().splitlines()]
    assert len(events) == len(station.mqtt.wait_for_end(name))
    assert {event["kind"] for event in events if event.get("withdrawn")} == gone
    assert {
        row["kind"] for row in csv.DictReader(table.read_text().splitlines()) if row["withdrawn"] == "True"
    } == gone


def test_a_preview_tells_what_a_template_changes_and_early_beats_stay_early(api, device):
    mixed = max(api.get(f"{device}/templates").json()["items"], key=lambda template: template["count"])
    counts = api.get(f"{device}/counts").json()
    assert mixed["labels"]["S"] > 0
    action = {"action": "template", "template": mixed["id"]}
    preview = api.post(f"{device}/steps/preview", json=action | {"label": "Q"}).json()
    assert preview["changes"] == {k: v for k, v in mixed["labels"].items() if v and k != "Q"}
    assert "S" not in step(api, device, **action, label="N")["changes"]
    assert api.get(f"{device}/counts").json()["labels"]["S"] == counts["labels"]["S"]


def test_undo_takes_back_ones_own_step_and_redo_takes_it_again(api, device):
    first, second = (
        beat["sample"] for beat in api.get(f"{device}/beats/search?label=N&limit=2").json()["items"]
    )

    def labels():
        return [
            beat["label"]
            for beat in api.get(f"{device}/beats/search?samples={first},{second}").json()["items"]
        ]

    own = step(api, device, "a", action="label", samples=[first], label="V")
    step(api, device, "b", action="label", samples=[second], label="Q")
    assert (
        api.post(f"{device}/steps/undo?screen=a").json()["text"] == own["text"]
        and "1 N became V" in own["text"]
    )
    assert labels() == ["N", "Q"] and api.post(f"{device}/steps/undo?screen=a").status_code == 404
    assert api.post(f"{device}/steps/redo?screen=b").status_code == 404
    api.post(f"{device}/steps/redo?screen=a").raise_for_status()
    assert labels() == ["V", "Q"]


def test_beats_are_found_in_order_and_by_their_intervals(api, device):
    def search(**query):
        return api.get(f"{device}/beats/search", params=query | {"limit": 100}).json()

    for order, key, sign in (
        ("prematurity", "prematurity", -1),
        ("confidence", "confidence", 1),
        ("pause", "rr_ms", -1),
    ):
        assert (sign * np.diff([beat[key] for beat in search(order=order)["items"]]) >= 0).all()
    intervals, short = api.get(f"{device}/intervals").json(), search(rr_from=300, rr_to=500)
    assert {label: sum(counts[15:25]) for label, counts in intervals["histograms"].items()} == short["labels"]
    templated = sum(template["count"] for template in api.get(f"{device}/templates").json()["items"])
    assert (
        sum(search(template=-1)["labels"].values())
        == sum(search(order="unlikeness")["labels"].values()) - templated
    )


def test_a_signature_holds_until_the_review_changes(api, device):
    sheet = {
        "patient_name": "<b>王</b>",
        "indication": "Syncope",
        "interpretation": "VT.\nAF.",
        "signed_by": "R",
    }
    assert api.post(f"{device}/sheet", json=sheet).json()["signed"]
    text = text_of(api.get(f"{device}/report").content)
    assert "Patient <b>王</b> Indication Syncope" in text and "Interpretation VT. AF. Signed by R" in text
    step(api, device, action="strip", sample=1000, text="At rest")
    assert not api.get(f"{device}/sheet").json()["signed"]
    assert "changed since it was signed by R" in text_of(api.get(f"{device}/report").content)


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        ({"action": "label", "label": "V"}, "either samples or where"),
        ({"action": "label", "label": "V", "samples": [2**53]}, "no beat at sample"),
        ({"action": "delete", "where": {"rr_from": 1e8}}, "no beat is chosen"),
        ({"action": "template", "template": 999, "label": "V"}, "no template 999"),
        ({"action": "add", "sample": 2**53}, "outside the recording"),
        ({"action": "artefact", "first": 900, "end": 100}, "must end after it begins"),
        ({"action": "episode", "episode": "\0", "becomes": None}, "no episode"),
        ({"action": "symptom", "sample": 5}, "needs some text"),
        ({"action": "fly"}, "fly"),
    ],
)
def test_a_wrong_step_is_refused_with_its_cause(api, holter, action, cause):
    response = api.post("devices/holter/steps", json=action)
    assert 400 <= response.status_code < 500 and cause in response.json()["detail"]
    assert api.get("devices/holter/steps").json()["items"] == []
