"""A ward's work in Chromium, with named users, against `holterd serve` and Mosquitto."""

import re
import signal as signals
from contextlib import contextmanager
from itertools import pairwise
from types import SimpleNamespace

import pytest

from simulators.synthetic import Segment, compose, synthesize
from tests.support.bedside import running_ward
from tests.support.brokers import wait_until
from tests.support.browser import COLOURS, chromium, clean_page, expectations, tile

expect = expectations()

FS = 250
USERS = {"Kim": "act", "Lee": "act", "Visitor": "watch"}
HIGH_HZ = 880
# Notes each tone that is scheduled and not called off, and lets a test stop the page's timers.
TONES = """
    window.tones = new Map();
    const {start, stop} = OscillatorNode.prototype;
    OscillatorNode.prototype.start = function (at) { tones.set(this, at); start.call(this, at); };
    OscillatorNode.prototype.stop = function (at) { at || tones.delete(this); stop.call(this, at); };
    window.ahead = (hz) => [...tones]
        .filter(([tone, at]) => tone.frequency.value === hz && tone.context.state === "running")
        .map(([tone, at]) => at - tone.context.currentTime)
        .filter((seconds) => seconds > 0);
    for (const name of ["setTimeout", "setInterval", "requestAnimationFrame"]) {
        const usual = window[name];
        window[name] = (task, ...rest) => usual((...given) => window.asleep || task(...given), ...rest);
    }
"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def ward(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ward")
    settings = "[alerts]\noffline_s = 2\n"
    for name, role in USERS.items():
        (folder / name).write_text(f"password of {name}")
        settings += f'[[web.users]]\nname = "{name}"\npassword_file = "{name}"\nrole = "{role}"\n'
    (folder / "holterd.toml").write_text(settings)
    with running_ward(flags=("--config", folder / "holterd.toml")) as ward:
        ward.folder = folder
        yield ward


def sign_in(page, name):
    page.get_by_label("Name").fill(name)
    page.get_by_label("Password").fill(f"password of {name}")
    page.keyboard.press("Enter")
    expect(page.locator("#link")).to_have_text("Connected")


@contextmanager
def screen(browser, ward, name):
    with clean_page(browser, ward.url) as page:
        page.add_init_script(TONES)
        page.on("dialog", lambda dialog: dialog.accept())
        page.goto("/")
        sign_in(page, name)
        page.get_by_role("button", name="Sound off").click()
        expect(page.locator("#sound")).to_have_text("Sound on")
        yield page


@pytest.fixture
def page(browser, ward):
    with screen(browser, ward, "Kim") as page:
        yield page


def sounds(page):
    return page.evaluate(f"ahead({HIGH_HZ})")


def arrest(ward, device, rhythm="asystole", seconds=600, **fields):
    timeline = [Segment(30), Segment(seconds, rhythm), Segment(120)]
    ward.bedside.admit(device, compose(timeline, fs=FS, seed=3), backlog_s=36, **fields)


def test_the_latch_holds_through_a_reboot_and_an_engine_restart(page, ward):
    arrest(ward, "bed-1", recording="boot-1")
    expect(page.locator("#alarm")).to_contain_text("bed-1: Asystole")
    ward.bedside.admit("bed-1", synthesize(600, fs=500, seed=1), recording="boot-2")
    for restart in (False, True):
        if restart:
            ward.engine.stop(signals.SIGKILL)
            expect(page.locator("#lost")).to_be_visible()
            ward.engine.start()
            expect(page.locator("#lost")).to_be_hidden()
        expect(tile(page, "bed-1").locator(".rate")).to_have_text(re.compile(r"^[1-9]\d$"))
        expect(page.locator("#alarm")).to_contain_text("bed-1: Asystole (ended)")
        expect(tile(page, "bed-1")).to_have_class("tile high")
        expect(page).to_have_title(re.compile("Asystole"))
        assert sounds(page)
    page.locator("#alarm").click()
    page.get_by_role("button", name="Acknowledge").click()
    expect(page.locator("#alarm")).to_be_hidden()
    assert not sounds(page)
    wait_until(lambda: ward.mqtt.status("bed-1")["latched"] == [])
    ward.bedside.unplug("bed-1")


def test_tones_are_scheduled_well_ahead_in_a_tab_whose_timers_do_not_run(page, ward):
    page.evaluate("window.asleep = true")
    arrest(ward, "bed-2", "vf")
    ahead = wait_until(lambda: sounds(page))
    assert max(ahead) > 60 and all(b - a == pytest.approx(4) for a, b in pairwise(ahead))
    ward.mqtt.publish("holter/bed-2/ack", {"kind": "vf"})
    wait_until(lambda: not sounds(page))
    ward.bedside.unplug("bed-2")


def test_two_users_on_one_alert(browser, page, ward):
    arrest(ward, "bed-3", "vt", seconds=20)
    with screen(browser, ward, "Lee") as other, screen(browser, ward, "Visitor") as visitor:
        failures = [True]
        page.route(
            "**/samples?*", lambda route: route.abort() if failures and failures.pop() else route.continue_()
        )
        for each in (page, other, visitor):
            each.locator("#alarm").click()
        mine, theirs = (each.locator('article[data-kind="vt"]') for each in (page, other))
        theirs.get_by_label("Note").fill("half typ")
        other.get_by_role("link", name="Ward").click()
        mine.get_by_label("Note").fill("at the bedside")
        page.keyboard.press("Enter")
        expect(mine.locator(".outcome")).to_contain_text("Acknowledged by Kim")

        other.goto("/#/alerts?device=bed-3")
        other.reload()
        expect(theirs.get_by_label("Note")).to_have_value("half typ")
        theirs.get_by_label("Note").fill("doctor called")
        theirs.get_by_role("button", name="Add note").click()
        for each in (page, other, visitor):
            notes = each.locator('article[data-kind="vt"] .notes li')
            expect(notes).to_have_text(
                [re.compile("^Kim, .*at the bedside$"), re.compile("^Lee, .*doctor called$")]
            )
        expect(visitor.get_by_label("Note")).to_be_hidden()

        expect(mine.locator("header")).to_contain_text(re.compile("Lasted (19|20|21) s"))
        expect(mine).not_to_contain_text("Duration")
        assert not failures
        wait_until(lambda: mine.locator("canvas").bounding_box()["width"] > 25 * 75, "the strip to grow")
        assert mine.locator("canvas").evaluate(COLOURS) > 10
    ward.bedside.unplug("bed-3")


def test_an_outage_is_as_long_as_the_clock_says(page, ward):
    signal = synthesize(20, fs=FS)
    ward.bedside.send("bed-4", signal, 0, 10 * FS)
    page.goto("/#/alerts?device=bed-4")
    card = page.locator('article[data-kind="offline"]')
    expect(card).to_contain_text("Active")
    ward.bedside.send("bed-4", signal, 10 * FS, 20 * FS, end=True)
    expect(card).to_contain_text(re.compile(r"Lasted ([2-9]\.\d|\d\d+) s"))


def test_from_admission_to_discharge(page, ward):
    signal = synthesize(600, fs=FS, seed=2, heart_rate=100, pac=0, pvc=0)
    ward.bedside.admit("patch-1", signal, backlog_s=10)
    page.get_by_role("link", name="Patients").click()
    for label, value in {"Patient ID": "4711", "Name": "Zoë <b>", "Bed": "12", "Device": "patch-1"}.items():
        page.get_by_label(label, exact=True).fill(value)
    page.get_by_label("Birth date").fill("1950-02-03")
    page.get_by_role("button", name="Admit").click()
    expect(page.locator(".heading h1")).to_have_text("12 · Zoë <b>")

    page.get_by_label("Tachycardia above").fill("80")
    page.get_by_role("button", name="Save limits").click()
    expect(page.get_by_text("Tachycardia above, bpm (usually 120)")).to_be_visible()
    page.get_by_role("button", name="Pause 2 min").click()
    expect(page.locator(".heading .quiet")).to_have_text(re.compile(r"Alarms paused 1:[0-5]\d"))
    page.locator("select[name=tachycardia]").select_option("high")
    page.get_by_role("button", name="Save priorities").click()
    expect(page.locator(".heading .chips")).to_contain_text("!!! Tachycardia")
    page.get_by_role("button", name="End the pause").click()
    expect(page.locator("#alarm")).to_contain_text("12 · Zoë <b>: Tachycardia")
    expect(page).to_have_title("!!! 12: Tachycardia · holterd")

    page.get_by_label("To device").fill("patch-2")
    page.get_by_role("button", name="Move").click()
    expect(page.locator(".heading p").first).to_contain_text("patch-2")
    expect(page.get_by_label("Tachycardia above")).to_have_value("80")
    expect(page.locator(".heading .chips")).to_contain_text("Tachycardia (ended)")
    page.get_by_role("button", name="Discharge").click()
    expect(page.get_by_role("button", name="Admit")).to_be_visible()
    expect(page.locator("#alarm")).to_contain_text("patch-1, last wearer: Tachycardia (ended)")

    page.get_by_role("link", name="Log", exact=True).click()
    expect(page.locator(".rows li").first).to_contain_text(re.compile("Kim station.*Discharged"))
    expect(page.locator(".rows")).to_contain_text("tachycardia_bpm from the usual to 80")
    page.get_by_role("link", name="Patients").click()
    page.get_by_role("link", name="Zoë").click()
    expect(page.locator(".heading p").first).to_contain_text("born 1950-02-03 · discharged from patch-1")
    page.go_back()
    page.get_by_role("button", name="Erase").click()
    expect(page.locator(".rows")).to_have_text("None")
    expect(page.locator("#alarm")).to_be_hidden()
    ward.bedside.unplug("patch-1")
    assert "Zo" not in "".join(ward.engine.lines)
    assert not [topic for topic, body in ward.mqtt.messages if "Zoë".encode() in body]


def test_alike_ids_are_told_apart_and_a_phone_counts_the_alerts_it_cannot_show(page, ward):
    signal = compose([Segment(15), Segment(10, "vt")], fs=FS, seed=5)
    devices = [f"hospital-north-building-c-floor-3-telemetry-patch-{number}" for number in range(5)]
    for device in devices:
        ward.bedside.record(device, SimpleNamespace(samples=signal.samples, fs=FS, leads=signal.leads))
    page.set_viewport_size({"width": 360, "height": 740})
    expect(page.locator("#alarm")).to_contain_text("and 3 more")
    for device in devices:
        end, name = tile(page, device).locator("h2 span span").last, tile(page, device).locator("h2")
        expect(end).to_have_text(device[-8:])
        assert (
            sum(map(end.bounding_box().get, ("x", "width")))
            <= sum(map(name.bounding_box().get, ("x", "width"))) + 1
        )
        ward.mqtt.publish(f"holter/{device}/ack", {"kind": "vt"})
    expect(page.locator("#alarm")).to_be_hidden()


def test_the_brokers_loss_is_shown_and_sounds_until_it_is_acknowledged(page, ward):
    ward.bedside.admit("bed-5", synthesize(600, fs=FS), backlog_s=10)
    expect(tile(page, "bed-5").locator(".rate")).to_have_text(re.compile(r"\d"))
    ward.broker.stop()
    banner = page.locator("#gateway [data-kind=broker_lost]")
    expect(banner).to_contain_text("patients are not monitored")
    expect(tile(page, "bed-5")).to_contain_text("the gateway has failed")
    ward.broker.start()
    expect(banner).to_contain_text("(ended)")
    assert sounds(page)
    banner.get_by_role("button").click()
    expect(banner).to_be_hidden()
    ward.bedside.unplug("bed-5")


def test_a_screen_that_is_signed_out_unasked_sounds(page, ward):
    ward.bedside.record("bed-6", synthesize(12, fs=FS))
    expect(tile(page, "bed-6")).to_be_visible()
    (ward.folder / "Kim").write_text("another password")
    ward.engine.process.send_signal(signals.SIGHUP)
    expect(page.locator("#unwatched")).to_be_visible()
    expect(page).to_have_title(re.compile("Nobody is watching"))
    expect(page.locator(".tile")).to_have_count(0)
    assert sounds(page)
    (ward.folder / "Kim").write_text("password of Kim")
    ward.engine.process.send_signal(signals.SIGHUP)
    sign_in(page, "Lee")
    expect(page.locator("#unwatched")).to_be_hidden()
    expect(tile(page, "bed-6")).to_be_visible()


def test_signing_out_while_the_engine_is_down_clears_the_page_for_good(page, ward):
    ward.bedside.record("bed-7", synthesize(12, fs=FS))
    expect(tile(page, "bed-7")).to_be_visible()
    ward.engine.stop()
    page.get_by_role("button", name="Sign out").click()
    expect(page.locator("#view")).to_have_text("Signed out")
    ward.engine.start()
    for _ in range(2):
        expect(page.get_by_label("Password")).to_be_visible()
        expect(page.locator("#unwatched")).to_be_hidden()
        assert not sounds(page)
        page.reload()
