"""A technician's review of MIT-BIH record 209, in Chromium."""

import re

import httpx
import numpy as np
import pytest

from tests.support.bedside import running_ward
from tests.support.brokers import TIMEOUT_S, wait_until
from tests.support.browser import COLOURS, chromium, clean_page, expectations
from tests.support.recordings import csv_text, ecg
from tests.support.uploads import upload

expect = expectations()
FS = 360


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def ward(data):
    with (
        running_ward() as ward,
        httpx.Client(base_url=f"{ward.url}api/", timeout=TIMEOUT_S, trust_env=False) as ward.api,
    ):
        url = upload(ward.api, {name: data / "mitdb" / name for name in ("209.hea", "209.dat")})
        ward.api.post(f"{url}/start").raise_for_status()
        ward.mqtt.wait_for_end("209")
        ward.counts = ward.api.get("devices/209/counts").json()["labels"]
        yield ward


@pytest.fixture
def page(browser, ward):
    with clean_page(browser, ward.url) as page:
        yield page
    for step in ward.api.get("devices/209/steps").json()["items"]:
        ward.api.post("devices/209/steps/undo", json={"id": step["id"]})


def expect_counts(page, ward, **changes):
    counts = [f"{count + changes.get(label, 0):,}" for label, count in ward.counts.items()]
    expect(page.locator(".counts strong")).to_have_text(counts)


def search(ward, query):
    return ward.api.get(f"devices/209/beats/search?{query}").json()


def share_of_axis(ward, rr_ms):
    """Where an interval lies across the plots, which show three empty cells at either end."""
    intervals = ward.api.get("devices/209/intervals").json()
    filled = np.flatnonzero(np.sum(list(intervals["histograms"].values()), axis=0))
    return np.interp(rr_ms / intervals["cell_ms"], (filled[0] - 3, filled[-1] + 4), (0, 1))


def shown(page):
    return page.locator(".beats .thumbnail").evaluate_all(
        "all => all.map(each => Number(each.dataset.sample))"
    )


def test_pacs_are_found_relabelled_many_at_once_and_none_is_passed_over(page, ward):
    earliest = [beat["sample"] for beat in search(ward, "label=S&order=prematurity&limit=48")["items"]]
    page.goto("/#/review/209")
    page.get_by_label("Label", exact=True).select_option("S")
    page.get_by_label("Order").select_option("prematurity")
    wait_until(lambda: shown(page) == earliest[:24])
    beats = page.locator(".beats .thumbnail")
    expect(beats.first).to_contain_text(re.compile(r"RR \d+ ms, \d+% early"))
    beats.nth(1).click()
    beats.nth(4).click(modifiers=["Shift"])
    beats.nth(7).click(modifiers=["Control"])
    expect(page.locator(".readout")).to_contain_text("5 beats (5 S)")
    page.keyboard.press("n")
    expect_counts(page, ward, S=-5, N=5)
    expect(page.get_by_text("1 to 19 of")).to_be_visible()
    assert shown(page) == earliest[:24]
    page.keyboard.press("]")
    wait_until(lambda: shown(page) == earliest[24:])

    page.keyboard.press("u")
    expect(page.locator("#toast")).to_contain_text("Undone: Labelled 5 beats: 5 S became N")
    expect_counts(page, ward)
    page.keyboard.press("r")
    expect_counts(page, ward, S=-5, N=5)


def test_nothing_is_relabelled_by_surprise(page, ward):
    page.goto("/#/review/209")
    template = page.locator("[data-template]").first
    expect(template).to_be_visible()
    page.keyboard.press("v")
    expect(page.locator("#toast")).to_contain_text("Nothing is selected")
    template.click()
    expect(page.locator(".relabel small").first).to_have_text("0")
    page.keyboard.press("v")
    expect(page.locator(".readout")).to_contain_text("would become V. Press V again")
    page.get_by_role("button", name="Later").click()
    expect(page.locator(".readout")).to_contain_text("Nothing is selected")
    page.keyboard.press("v")

    sample = search(ward, "label=N&after=100")["items"][0]["sample"]
    page.goto(f"/#/patient/209?at={sample}&beat")
    expect(page.locator(".readout")).to_contain_text("confidence")
    page.keyboard.press("PageDown")
    page.keyboard.press("v")
    expect(page.locator("#toast")).to_contain_text("Select a beat first")
    assert all(step["undone"] for step in ward.api.get("devices/209/steps").json()["items"])


@pytest.mark.parametrize("plot", [".histogram", ".poincare"])
def test_beats_are_chosen_from_a_plot_and_going_back_keeps_the_place(page, ward, plot):
    page.goto("/#/review/209")
    wait_until(lambda: page.locator(plot).evaluate(COLOURS) > 3)
    page.locator(plot).scroll_into_view_if_needed()
    box = page.locator(plot).bounding_box()
    page.mouse.move(box["x"] + 2, box["y"] + 2)
    page.mouse.down()
    page.mouse.move(box["x"] + share_of_axis(ward, 450) * box["width"], box["y"] + box["height"] - 2)
    page.mouse.up()
    expect(page).to_have_url(re.compile(r"rr_from=\d"))
    ranges = "&".join(re.findall(r"(?:rr|previous)_\w+=\d+", page.url))
    labels = search(ward, ranges)["labels"]
    assert labels["S"] > 100 > labels["N"] / 5
    page.get_by_role("button", name="Later").click()
    expected = [beat["sample"] for beat in search(ward, f"{ranges}&after=24")["items"]]
    wait_until(lambda: shown(page) == expected)
    page.locator(".beats .thumbnail").nth(3).dblclick()
    expect(page.locator(".readout")).to_contain_text("confidence")
    page.go_back()
    expect(page.locator(".beats .thumbnail").nth(3)).to_be_focused()
    assert shown(page) == expected

    page.get_by_role("button", name="Select all").click()
    page.keyboard.press("q")
    expect(page.locator(".readout")).to_contain_text("Press Q again")
    page.keyboard.press("q")
    changes = {label: -count for label, count in labels.items()}
    expect_counts(page, ward, **changes | {"Q": sum(labels.values()) - labels["Q"]})


def test_a_drawn_plot_stays_in_place_when_the_templates_are_slow(page):
    held = []
    page.route(re.compile(r"/templates(\?|$)"), lambda route: held.append(route))
    page.goto("/#/review/209")
    expect(page.locator(".beats .thumbnail")).to_have_count(24)
    plot = page.locator(".poincare")
    assert held and plot.evaluate(COLOURS) <= 3
    held[0].continue_()
    wait_until(lambda: plot.evaluate(COLOURS) > 3)
    assert page.locator(".templates .thumbnail").count() > 0


def test_the_paper_jumps_deletes_adds_and_marks(page, ward):
    first = search(ward, f"label=S&start={60 * FS}")["items"][0]
    page.goto(f"/#/patient/209?at={60 * FS}")
    expect_counts(page, ward)
    page.keyboard.press("]")
    expect(page.locator(".readout")).to_contain_text(f"RR {first['rr_ms']:.0f} ms")
    page.keyboard.press("Delete")
    expect_counts(page, ward, S=-1)
    expect(page.locator(".readout")).not_to_contain_text("RR")
    page.locator(".paper").click()
    page.keyboard.press("a")
    expect_counts(page, ward, S=-1, N=1)
    expect(page.locator(".readout")).to_contain_text("N: Normal")
    page.get_by_label("Caption or symptom").fill("Flutters")
    page.get_by_role("button", name="Add to diary").click()
    page.get_by_role("button", name="Calipers").click()
    page.keyboard.press("x")
    expect(page.locator("#toast")).to_contain_text("as artefact")
    page.get_by_role("link", name="Summary").click()
    expect(page.get_by_role("region", name="Symptoms and strips")).to_contain_text("Flutters")


def test_an_episode_is_rejected_and_the_report_signed(page, ward):
    count = ward.api.get("devices/209/summary").json()["episodes"]["svt"]
    page.goto("/#/summary/209")
    page.get_by_label("Interpretation").fill("Runs of <SVT>")
    page.get_by_label("Kind of episode").select_option("svt")
    episode = page.locator('[data-kind="svt"]').first
    wait_until(lambda: episode.locator("canvas").evaluate(COLOURS) > 10)
    episode.get_by_role("button", name="Reject").click()
    expect(page.get_by_label("Kind of episode")).to_contain_text(f"tachycardia ({count - 1})")
    page.goto("/#/alerts?device=209")
    expect(page.locator('[data-kind="svt"]').get_by_text("Withdrawn")).to_have_count(1)
    page.go_back()
    page.get_by_label("Reader's name").fill("R")
    page.get_by_role("button", name="Sign", exact=True).click()
    expect(page.get_by_text("Signed by R")).to_be_visible()
    assert "Runs of &lt;SVT&gt;" in ward.api.get("devices/209/report").text


def test_several_files_at_once_each_with_its_own_rate(page, ward, data, tmp_path):
    bare = tmp_path / "Ночь.csv"
    bare.write_text("ECG (mV)\n" + "\n".join(map(str, ecg()[:, 0])))
    (tmp_path / "timed.csv").write_text(csv_text())
    page.goto("/#/files")
    picker, waiting = page.locator("input[type=file]"), page.locator(".upload li")
    picker.set_input_files([data / "mitdb/207.dat", bare, tmp_path / "timed.csv"])
    expect(waiting.first).to_contain_text("Add 207.hea too")
    waiting.filter(has_text="Ночь").get_by_label("Rate").fill("500")
    picker.set_input_files(data / "mitdb/207.hea")
    expect(waiting.filter(has_text="207.hea, 207.dat")).to_have_count(1)
    page.get_by_role("button", name="Analyze").click()
    expect(page.locator(".jobs")).to_contain_text("Ночь.csv · Done · 6 s")
    expect(page.locator(".jobs")).to_contain_text("timed.csv · Done · 12 s")
    page.on("dialog", lambda dialog: dialog.accept())
    page.locator(".jobs li", has_text="timed").get_by_role("button", name="Delete").click()
    expect(page.locator(".jobs")).not_to_contain_text("timed")
    assert ward.api.get("devices/timed").status_code == 404

    # The review is opened while the analysis may still run, and its counts follow to the end.
    expect(page.locator(".jobs a[href*='/207']")).to_be_visible()
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto("/#/review/207")
    ward.mqtt.wait_for_end("207")
    counts = ward.api.get("devices/207/counts").json()["labels"]
    expect(page.locator(".counts strong")).to_have_text([f"{count:,}" for count in counts.values()])
    assert page.locator("[data-template]").count() > 10
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    expect(page.get_by_role("button", name="Undo")).to_be_in_viewport()
