"""The HTTP API gives back what the engine was sent and what it published."""

import random
from collections import Counter
from urllib.parse import quote

import numpy as np
import pytest

from holterd import summarize_scores
from simulators.synthetic import synthesize
from tests.support.brokers import wait_until


def every(api, path, **query):
    items = []
    while True:
        page = api.get(path, params=query).raise_for_status().json()
        items += page["items"]
        if page["next"] is None:
            return items
        query["after"] = page["next"]


def of_type(holter, type_):
    return [event for event in holter.events if event["type"] == type_]


@pytest.mark.parametrize("limit", [7, 100, 1000])
def test_pages_of_any_size_give_each_published_event_once(api, holter, limit):
    events = every(api, "devices/holter/events", limit=limit)
    assert sorted(events, key=lambda e: e["id"]) == sorted(holter.events, key=lambda e: e["id"])
    assert [e["sample"] for e in events] == sorted(e["sample"] for e in events)


def test_events_are_chosen_by_type_and_range(api, holter):
    beats = of_type(holter, "beat")
    span = {"from": beats[10]["sample"], "to": beats[20]["sample"]}
    assert every(api, "devices/holter/events", type="beat", limit=3, **span) == beats[10:20]


def test_samples_are_those_sent_with_null_past_the_end(api, holter):
    sent = holter.signal.samples
    span = {"from": len(sent) - 1000, "to": len(sent) + 2}
    samples = api.get("devices/holter/samples", params=span).json()["samples"]
    np.testing.assert_allclose(np.array(samples)[:, :-2].T.astype(float), sent[-1000:], atol=0.00051)
    assert [lead[-2:] for lead in samples] == [[None, None]] * 2


@pytest.mark.parametrize(
    ("device", "fields", "calibrated", "expected"),
    [
        ("micro", {"unit": "uV"}, True, 0.5),
        ("gained", {"unit": "counts", "gain": 200}, True, 2.5),
        ("raw", {"unit": "counts"}, False, 500),
    ],
)
def test_samples_are_millivolts_of_the_analyzed_leads(api, station, device, fields, calibrated, expected):
    packet = {"seq": 0, "fs": 250, "leads": ["I", "V1", "II"], "samples": [[1], [None], [500]], "end": True}
    station.mqtt.publish(f"holter/{device}/samples", packet | fields)
    station.mqtt.wait_for_end(device)
    recording = api.get(f"devices/{device}").json()["recording"]
    assert (recording["leads"], recording["calibrated"]) == (["II", "V1"], calibrated)
    assert api.get(f"devices/{device}/samples?from=0&to=1").json()["samples"] == [[expected], [None]]


def test_each_recording_of_a_device_keeps_its_own_history(api, station):
    for number, seconds in ((1, 12), (2, 20)):
        signal = synthesize(seconds, fs=250, seed=number)
        station.bedside.send("twice", signal, 0, len(signal.samples), end=True, recording=str(number))
    wait_until(lambda: station.mqtt.status("twice").get("recording") == "2")
    station.mqtt.wait_for_end("twice")
    assert [each["end"] for each in every(api, "devices/twice/recordings", limit=1)] == [3000, 5000]
    first, latest = (
        every(api, "devices/twice/events", type="beat", **query) for query in ({"recording": 1}, {})
    )
    assert first[-1]["sample"] < 3000 < latest[-1]["sample"]
    names = [each["device"] for each in every(api, "devices", limit=1)]
    assert names == sorted(set(names)) and "twice" in names


@pytest.mark.parametrize("points", [1, 2, 240])
def test_trends_add_up_to_the_events(api, holter, points):
    trend = api.get("devices/holter/trends", params={"points": points}).json()["points"]
    assert len(trend) == min(points, 4)
    assert (trend[0]["first"], trend[-1]["end"]) == (0, len(holter.signal.samples))
    for point in trend:
        labels = Counter(
            e["label"] for e in of_type(holter, "beat") if point["first"] <= e["sample"] < point["end"]
        )
        assert (point["beats"], point["s"], point["v"]) == (labels.total(), labels["S"], labels["V"])
        scores = [e for e in of_type(holter, "score") if point["first"] < e["sample"] <= point["end"]]
        for name in ("af_burden", "fragmentation", "fibrosis"):
            known = [score[name] for score in scores if score[name] is not None]
            assert point[name] == (pytest.approx(np.mean(known), abs=0.001) if known else None)


def test_the_score_summary_is_that_of_the_events(api, holter):
    summary = api.get("devices/holter/score-summary").json()
    assert summary == summarize_scores(of_type(holter, "score")) and summary["fibrosis"]["quiet_minutes"]


def test_the_score_of_a_moment_is_that_of_its_minute(api, holter):
    scores = of_type(holter, "score")
    assert api.get("devices/holter/score", params={"at": 90 * 250}).json() == scores[1]
    assert api.get("devices/holter/score").json() == scores[-1]


def test_alerts_are_episodes_and_a_past_one_can_be_acknowledged(api, holter):
    raised = {e["episode"]: e for e in of_type(holter, "alert") if e["state"] == "raised"}
    alerts = every(api, "alerts", device="holter", limit=1)
    assert [alert["episode"] for alert in alerts] == list(raised)[::-1]
    asystole, vt = every(api, "alerts", device="holter", priority="high")
    assert (asystole["kind"], vt["kind"], vt["active"]) == ("asystole", "vt", False)
    assert vt["strip"] == raised[vt["episode"]]["strip"]
    api.post(f"devices/holter/alerts/{vt['episode']}/acknowledge", json={"note": "seen ✓"}).raise_for_status()
    assert [each["note"] for each in every(api, "alerts", device="holter", acknowledged=True)] == ["seen ✓"]


def test_random_corrections_and_undos_keep_every_count_right(api, holter):
    beats, rng, standing = of_type(holter, "beat"), random.Random(0), []
    for _ in range(25):
        if standing and rng.random() < 0.35:
            assert api.post("devices/holter/corrections/undo").json()["id"] == standing.pop()["id"]
        else:
            beat = rng.choice([beat for beat in beats[::9] if beat["template"] is not None])
            field = rng.choice(["sample", "sample", "template"])
            body = {"label": rng.choice("NSVQ"), field: beat[field]}
            standing.append(api.post("devices/holter/corrections", json=body).json())
        by_sample = {each["sample"]: each["label"] for each in standing if each["sample"] is not None}
        by_template = {each["template"]: each["label"] for each in standing if each["template"] is not None}
        labels = [by_sample.get(b["sample"]) or by_template.get(b["template"]) or b["label"] for b in beats]
        assert +Counter(api.get("devices/holter/counts").json()["labels"]) == Counter(labels)
    stored = every(api, "devices/holter/events", type="beat")
    assert [beat.get("corrected", beat["label"]) for beat in stored] == labels
    assert [beat["label"] for beat in stored] == [beat["label"] for beat in beats]
    for each in standing:
        api.post("devices/holter/corrections/undo", json={"id": each["id"]}).raise_for_status()
    assert all(each["undone"] for each in every(api, "devices/holter/corrections", limit=4))


def test_a_template_pages_through_its_beats_with_their_signal(api, holter):
    templates = every(api, "devices/holter/templates", limit=1)
    sizes = Counter(beat["template"] for beat in of_type(holter, "beat") if beat["template"] is not None)
    assert {template["id"]: template["count"] for template in templates} == sizes
    [(largest, size)] = sizes.most_common(1)
    beats = every(api, f"devices/holter/templates/{largest}/beats", limit=40)
    assert len({beat["sample"] for beat in beats}) == size
    sample = beats[5]["sample"]
    sent = holter.signal.samples[sample - 88 : sample + 138]
    np.testing.assert_allclose(np.transpose(beats[5]["waveform"]), sent, atol=0.00051)


def test_the_report_follows_a_correction(api, holter):
    beats = of_type(holter, "beat")
    normal = next(beat for beat in beats if beat["label"] == "N")
    api.post("devices/holter/corrections", json={"label": "Q", "sample": normal["sample"]})
    report = api.get("devices/holter/report").text
    api.post("devices/holter/corrections/undo").raise_for_status()
    counts = Counter(beat["label"] for beat in beats)
    assert f"{counts['N'] - 1} N, {counts['Q'] + 1} Q" in report
    assert api.get("devices/holter/report?format=pdf").content.startswith(b"%PDF")


def test_the_engine_learns_from_a_relabelled_template(api, station):
    signal = synthesize(90, fs=250, seed=6, pac=0, pvc=0.15)
    station.bedside.send("pupil", signal, 0, 45 * 250)
    wait_until(lambda: station.mqtt.status("pupil").get("sample") == 45 * 250)
    template = next(each for each in every(api, "devices/pupil/templates") if each["label"] == "V")["id"]
    api.post("devices/pupil/corrections", json={"label": "Q", "template": template}).raise_for_status()
    wait_until(lambda: not waiting_requests(station.engine.store))
    station.bedside.send("pupil", signal, 45 * 250, 90 * 250, end=True)
    events = station.mqtt.wait_for_end("pupil")
    assert {e["label"] for e in events if e.get("template") == template and e["sample"] > 46 * 250} == {"Q"}


def waiting_requests(store):
    with store.database.read() as sql:
        return sql.execute("SELECT count(*) FROM requests").fetchone()[0]


@pytest.mark.parametrize(
    ("method", "path", "body", "status", "cause"),
    [
        ("GET", "devices/nobody", None, 404, "no device 'nobody'"),
        ("GET", "devices/holter/counts?recording=9", None, 404, "no recording 9"),
        ("GET", "devices/holter/samples?from=0&to=999999999", None, 400, "120000 samples"),
        ("GET", "devices/holter/events?limit=0", None, 422, "limit"),
        ("POST", "devices/holter/corrections", {"label": "X", "sample": 1}, 422, "label"),
        ("POST", "devices/holter/corrections", {"label": "V"}, 400, "either a sample or a template"),
        ("POST", "devices/holter/corrections", {"label": "V", "sample": 1}, 404, "no stored beat"),
        ("POST", "devices/holter/alerts/none/acknowledge", None, 404, "no alert 'none'"),
        ("POST", "devices/holter/alerts/none/acknowledge", {"note": "x" * 501}, 422, "note"),
    ],
)
def test_a_bad_request_gets_one_line_with_its_cause(api, holter, method, path, body, status, cause):
    response = api.request(method, path, json=body)
    assert response.status_code == status
    assert cause in response.json()["detail"]


def test_odd_values_in_any_documented_parameter_never_break_a_route(api, holter):
    values = ["-1", "0", "1", "9" * 30, str(2**53), "nan", "\x00", "é'\"<", "true", "holter"]
    rng = random.Random(0)
    paths = api.get("openapi.json").json()["paths"]
    for path, methods in paths.items():
        for _ in range(10 if "get" in methods and "report" not in path else 0):
            url, query = path.removeprefix("/api/"), {}
            for parameter in methods["get"].get("parameters", []):
                name, value = parameter["name"], rng.choice(values)
                if parameter["in"] == "path":
                    url = url.replace(f"{{{name}}}", quote(rng.choice([value, "holter", "1"]), safe=""))
                elif rng.random() < 0.4:
                    query[name] = value
            assert api.get(url, params=query).status_code in (200, 400, 404, 422), (url, query)
