"""The station in Chromium, against `holterd serve` and Mosquitto."""

import json
import re
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest

from simulators.synthetic import Segment, compose, synthesize
from tests.support.bedside import running_ward
from tests.support.brokers import wait_until
from tests.support.browser import COLOURS, PICTURE, chromium, clean_page, expectations, tile

expect = expectations()

FS = 250
MARKUP = "<img src=x id=injected>"


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def ward():
    """An engine that has analyzed three minutes of the device `holter`."""
    with running_ward() as ward:
        events = ward.bedside.record("holter", synthesize(180, fs=FS, seed=1, pvc=0.08, fragmentation=0.25))
        ward.beats = [event for event in events if event["type"] == "beat"]
        ward.scores = [event for event in events if event["type"] == "score"]
        yield ward


@pytest.fixture
def page(browser, ward):
    with clean_page(browser, ward.url) as page:
        yield page


def expect_counts(page, counts):
    expect(page.locator(".counts strong")).to_have_text([str(counts[label]) for label in "NSVQ"])


def expect_movement(canvas):
    for _ in range(3):
        before = canvas.evaluate(PICTURE)
        wait_until(lambda before=before: canvas.evaluate(PICTURE) != before, "the trace to move")


def test_a_trace_moves_and_is_wiped_when_its_data_stops(page, ward):
    ward.bedside.admit("bed-1", synthesize(600, fs=FS, seed=2, heart_rate=72, pac=0, pvc=0), backlog_s=20)
    page.goto("/")
    bed = tile(page, "bed-1")
    expect(bed.locator(".rate")).to_have_text(re.compile(r"^[67]\d$"))
    expect(bed).to_contain_text("II good")
    expect_movement(bed.locator("canvas"))

    bed.click()
    expect(page.locator(".state")).to_have_text("Live")
    expect_movement(page.locator(".paper"))
    page.keyboard.press("Space")
    expect(page.locator(".state")).to_have_text("Paused")
    page.keyboard.press("Space")
    ward.bedside.unplug("bed-1")
    expect(page.locator(".sheet .notice")).to_contain_text("This trace is not live")

    page.keyboard.press("1")
    expect(bed.locator(".notice")).to_contain_text(re.compile("No data|Offline"))
    expect(bed.locator(".rate")).to_have_text("–")
    assert bed.locator("canvas").evaluate(COLOURS) == 1


def test_a_tile_shows_the_second_lead_while_the_first_is_lost(page, ward):
    signal = synthesize(600, fs=FS, seed=6)
    signal.samples[:, 0] = np.nan
    ward.bedside.admit("bed-2", signal, backlog_s=15)
    page.goto("/")
    expect(tile(page, "bed-2").locator(".lead")).to_have_text("V1")
    expect_movement(tile(page, "bed-2").locator("canvas"))
    ward.bedside.unplug("bed-2")


def test_a_high_alert_comes_first_and_is_acknowledged(page, ward):
    page.goto("/")
    expect(tile(page, "holter")).to_be_visible()
    expect(page.locator("#alarm")).to_be_hidden()
    ward.bedside.admit(
        "ward-9", compose([Segment(30), Segment(600, "asystole")], fs=FS, seed=3), backlog_s=36
    )

    expect(page.locator("#alarm")).to_contain_text("ward-9: Asystole")
    expect(page.locator(".tile").first).to_have_attribute("data-device", "ward-9")
    expect(tile(page, "ward-9")).to_have_class(re.compile("high"))
    expect(page).to_have_title(re.compile("Asystole"))

    page.locator("#alarm").click()
    row = page.locator('article[data-kind="asystole"]')
    wait_until(lambda: row.locator("canvas").evaluate(COLOURS) > 10, "the strip")
    row.get_by_label("Note").fill(f"seen {MARKUP} 123")
    page.keyboard.press("Enter")
    expect(row.locator(".outcome")).to_contain_text("Acknowledged")
    expect(row.locator(".notes")).to_contain_text(f"seen {MARKUP} 123")
    expect(page.locator("#alarm")).to_be_hidden()
    expect(page.locator("#injected")).to_have_count(0)
    [event] = wait_until(lambda: [e for e in ward.mqtt.events("ward-9") if e.get("state") == "acknowledged"])
    assert (event["kind"], event["note"]) == ("asystole", f"seen {MARKUP} 123")
    ward.bedside.unplug("ward-9")


def test_a_relabelled_beat_changes_the_count_and_undo_restores_it(page, ward):
    counts = Counter(beat["label"] for beat in ward.beats)
    before = next(index for index in range(50, 100) if ward.beats[index + 1]["label"] == "N")
    page.goto(f"/#/patient/holter?at={ward.beats[before]['sample']}&beat")
    expect_counts(page, counts)
    expect(page.locator(".readout")).to_contain_text("confidence")
    page.keyboard.press("k")
    page.keyboard.press("v")
    expect_counts(page, counts + Counter(V=1) - Counter(N=1))
    expect(page.locator(".readout")).to_contain_text("V: Ventricular, was N")
    page.keyboard.press("u")
    expect_counts(page, counts)
    expect(page.locator(".readout")).to_contain_text("N: Normal ·")


def test_a_template_is_relabelled_from_the_keyboard(page, ward):
    (first, _), (second, size) = Counter(
        b["template"] for b in ward.beats if b["template"] is not None
    ).most_common(2)
    page.goto("/#/review/holter")
    page.locator(f'[data-template="{first}"]').click()
    page.keyboard.press("ArrowRight")
    template = page.locator(f'[data-template="{second}"]')
    expect(template).to_be_focused()
    expect(template).to_contain_text(f"{size} V")
    expect(page.locator(".relabel small")).to_have_text([str(size), str(size), "0", str(size)])
    wait_until(lambda: template.locator("canvas").evaluate(COLOURS) > 10, "the overlaid beats")
    page.keyboard.press("q")
    expect_counts(page, Counter("Q" if b["template"] == second else b["label"] for b in ward.beats))
    expect(page.locator(".beats .thumbnail").first).to_contain_text("was V")
    page.keyboard.press("Control+z")
    expect_counts(page, Counter(beat["label"] for beat in ward.beats))


def test_calipers_measure_to_scale(page, ward):
    beat, following = ward.beats[30:32]
    page.goto(f"/#/patient/holter?at={beat['sample']}&beat")
    readout = page.locator(".readout")
    expect(readout).to_contain_text("confidence")
    page.keyboard.press("c")
    rr_ms = round(1000 * (following["sample"] - beat["sample"]) / FS)
    expect(readout).to_contain_text(f"{rr_ms} ms")
    page.keyboard.press("Shift+ArrowRight")
    expect(readout).to_contain_text(f"{rr_ms + 40} ms")

    box, px_per_mm = page.locator(".paper").bounding_box(), 4
    for speed, left, reading in (("25", 100, "1000 ms · 60 bpm"), ("50", 300, "500 ms · 120 bpm")):
        page.get_by_label("Paper speed").select_option(speed)
        page.mouse.move(box["x"] + left, box["y"] + 200)
        page.mouse.down()
        page.mouse.move(box["x"] + left + 25 * px_per_mm, box["y"] + 200 - 10 * px_per_mm)
        page.mouse.up()
        expect(readout).to_have_text(f"{reading} · 1.00 mV")
    for gain in ("5", "20"):
        before = page.locator(".paper").evaluate(PICTURE)
        page.get_by_label("Gain").select_option(gain)
        wait_until(lambda before=before: page.locator(".paper").evaluate(PICTURE) != before)
        expect(readout).to_have_text(f"{reading} · 1.00 mV")


def test_a_click_on_a_trend_goes_to_that_moment_and_its_measurements(page, ward):
    page.goto("/#/patient/holter")
    expect(page.locator(".counts strong")).to_have_count(4)
    expect(page.locator(".time")).to_have_text("00:03:00")
    trends = page.locator(".trends")
    trends.click(position={"x": 112 + (trends.bounding_box()["width"] - 142) / 2, "y": 20})
    expect(page.locator(".time")).to_have_text(re.compile(r"00:01:(29|30)"))
    score = ward.scores[1]
    notches = sum(len(lead["notches"]) for lead in score["leads"])
    assert notches
    average = page.get_by_role("region", name="Averaged beat")
    expect(average).to_contain_text(f"Minute to 00:02:00 · {score['beats_used']} beats")
    expect(average).to_contain_text(f"{notches} notch")
    for lead in score["leads"]:
        expect(page.locator(".gauge", has_text=f"in {lead['lead']}")).to_contain_text(
            f"{lead['notch_count']} seen"
        )
    expect(page.locator(".gauge", has_text="quiet minutes")).to_have_count(2)
    expect(page.locator(".facts")).to_contain_text(f"QRS{score['intervals']['qrs_ms']:.0f} ms")
    page.keyboard.press("Home")
    expect(average).to_contain_text("Minute to 00:01:00")


def test_the_report_opens_from_the_patient(page):
    page.goto("/#/patient/holter")
    with page.expect_popup() as opened:
        page.get_by_role("link", name="Report").click()
    expect(opened.value.locator("body")).to_contain_text("medical device")
    assert opened.value.locator("svg").first.evaluate("svg => getComputedStyle(svg).display") == "block"


def test_a_dropped_file_is_analyzed_once_its_rate_is_given(page):
    signal = synthesize(20, fs=FS, seed=4, pac=0, pvc=0)
    text = "ECG (mV)\n" + "\n".join(np.char.mod("%.3f", signal.samples[:, 0]))
    page.goto("/")
    expect(tile(page, "holter")).to_be_visible()
    page.evaluate(
        """text => {
            const dataTransfer = new DataTransfer();
            dataTransfer.items.add(new File([text], "night 1.csv"));
            document.body.dispatchEvent(new DragEvent("drop", {dataTransfer, bubbles: true}));
        }""",
        text,
    )
    page.get_by_role("button", name="Analyze").click()
    expect(page.locator(".problem")).to_contain_text("give it with the fs field")
    page.get_by_label("Rate").fill(str(FS))
    page.get_by_role("button", name="Analyze").click()
    expect(page.locator(".jobs")).to_contain_text("night 1.csv · Done · 20 s")
    page.get_by_role("link", name="night 1").click()
    expect(page.locator('[data-label="N"] strong')).to_have_text(str(len(signal.beats)))


WIDEST = """
    window.tooWide = new Set();
    (function look() {
        if (document.documentElement?.scrollWidth > innerWidth) tooWide.add(location.hash);
        requestAnimationFrame(look);
    })();
"""


def test_every_view_fits_a_phone_and_lead_names_stay_text(page, ward):
    """Every frame is measured, since alerts and canvases come in after a view first shows."""
    signal, long = compose([Segment(15), Segment(10, "vt")], fs=FS, seed=5), "x" * 64
    admission = {"action": "admit", "id": "9" * 64, "name": MARKUP * 8, "bed": MARKUP, "ward": "W" * 64}
    ward.mqtt.publish(f"holter/{long[1:]}y/control", admission | {"by": MARKUP})
    for device in (long, f"{long[1:]}y"):
        ward.bedside.record(device, SimpleNamespace(samples=signal.samples, fs=FS, leads=(MARKUP, "V1")))
    page.set_viewport_size({"width": 360, "height": 740})
    page.add_init_script(WIDEST)
    views = {
        "": f".tile[data-device={long[1:]}y]",
        f"patient/{long}": f"text={MARKUP}, V1",
        f"care/{long[1:]}y": ".limits",
        "patient/holter": ".facts",
        "review/holter": ".beats canvas",
        "summary/holter": ".facts",
        f"alerts?device={long}": ".alert canvas",
        "patients": ".rows a",
        f"alerts?patient={admission['id']}": ".alert canvas",
        "files": ".dropzone",
        "log": ".rows a",
        "api": "text=Get Samples",
    }
    for view, ready in views.items():
        page.goto(f"/#/{view}")
        expect(page.locator(ready).first).to_be_visible()
        page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
        assert page.evaluate("[...tooWide]") == []
        expect(page.locator("#injected")).to_have_count(0)
    for device in (long, f"{long[1:]}y"):
        ward.mqtt.publish(f"holter/{device}/ack", {"kind": "vt"})


def test_the_name_and_rate_stay_in_sight_and_an_unknown_device_names_no_folder(page, ward):
    page.set_viewport_size({"width": 360, "height": 500})
    page.goto("/#/patient/holter")
    page.get_by_role("region", name="Averaged beat").scroll_into_view_if_needed()
    expect(page.locator(".tabs")).not_to_be_in_viewport()
    for part in ("h1", ".rate"):
        page.locator(f".heading {part}").click(trial=True)  # nothing covers it
        assert page.evaluate("scrollY") > 300
    page.goto("/#/patient/nobody")
    expect(page.locator(".empty h2")).to_have_text("the store has no device 'nobody'")


def test_a_restart_is_shown_and_history_survives_it_behind_a_login(page, ward, monkeypatch):
    beat = next(beat for beat in ward.beats[120:] if beat["label"] == "N")
    counts = Counter(each["label"] for each in ward.beats) + Counter(S=1) - Counter(N=1)
    page.goto(f"/#/patient/holter?at={beat['sample']}&beat")
    expect(page.locator(".readout")).to_contain_text("confidence")
    page.keyboard.press("s")
    expect_counts(page, counts)
    expect(page.locator(".readout")).to_contain_text("was N")
    picture = page.locator(".paper").evaluate(PICTURE)

    ward.engine.stop()
    expect(page.locator("#lost")).to_be_visible()
    monkeypatch.setenv("HOLTERD_WEB_PASSWORD", "correct horse")
    ward.engine.start()
    page.get_by_label("Station password").fill("wrong horse")
    page.keyboard.press("Enter")
    expect(page.locator(".problem")).to_have_text("wrong password")
    page.get_by_label("Station password").fill("correct horse")
    page.keyboard.press("Enter")

    expect_counts(page, counts)
    expect(page.locator("#lost")).to_be_hidden()
    wait_until(lambda: page.locator(".paper").evaluate(PICTURE) == picture, "the same ECG as before")
    page.keyboard.press("u")
    expect(page.locator(".readout")).to_contain_text("N: Normal ·")

    ward.engine.stop()
    expect(page.locator("#lost")).to_be_visible()
    monkeypatch.undo()
    ward.engine.start()
    expect(page.locator("#link")).to_have_text("Connected")


def test_a_device_that_never_sent_a_sample_shows_why_and_then_its_signal(page, ward):
    page.goto("/")
    tile = page.locator(".tile[data-device=mute]")

    def told():
        ward.mqtt.publish("holter/mute/samples", json.dumps({"unit": MARKUP}).encode())
        page.wait_for_timeout(500)
        return tile.count()

    wait_until(told)
    expect(tile.locator(".notice")).to_contain_text(MARKUP)
    tile.click()
    expect(page.locator(".empty h2")).to_have_text("No signal")
    ward.bedside.admit("mute", synthesize(60, fs=FS), backlog_s=10)
    expect(page.locator(".heading.patient")).to_contain_text("II, V1")
    expect(page.locator(".heading.patient")).not_to_contain_text("Not monitored")
    ward.bedside.unplug("mute")
    assert not page.locator("#injected").count()
