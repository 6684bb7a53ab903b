"""Photographs the station while it monitors MIT-BIH Arrhythmia records (Moody and Mark, PhysioNet).

python -m docs.images.make_station

Writes station.png and station-ward.png beside this file. Needs the test extra, Chromium and Mosquitto.
"""

from pathlib import Path
from types import SimpleNamespace

import numpy as np

from simulators.readers import open_recording
from tests.support.bedside import running_ward
from tests.support.brokers import TIMEOUT_S, wait_until
from tests.support.browser import chromium

FOLDER = Path(__file__).parent
PATIENT = "208"
BACKLOGS_S = {PATIENT: 1510, "101": 60, "119": 100, "201": 90, "207": 1545, "209": 560}


def load(name: str) -> SimpleNamespace:
    recording = open_recording(f"mitdb/{name}")
    return SimpleNamespace(
        samples=np.concatenate(list(recording.blocks())), fs=recording.fs, leads=recording.leads
    )


def main() -> None:
    signals = {name: load(name) for name in BACKLOGS_S}
    with running_ward("holter/+/status") as ward, chromium() as browser:
        page = browser.new_page(viewport={"width": 1440, "height": 960}, reduced_motion="reduce")
        page.set_default_timeout(1000 * TIMEOUT_S)

        def admit(name: str) -> None:
            ward.bedside.admit(f"mitdb-{name}", signals[name], BACKLOGS_S[name])
            due = BACKLOGS_S[name] * signals[name].fs
            wait_until(lambda: ward.mqtt.status(f"mitdb-{name}").get("sample", 0) >= due, f"record {name}")

        admit(PATIENT)
        page.goto(f"{ward.url}#/patient/mitdb-{PATIENT}")
        for shown in (".facts", ".counts strong", '[data-state="Live"]'):
            page.wait_for_selector(shown)
        page.screenshot(path=FOLDER / "station.png", full_page=True)

        for name in list(BACKLOGS_S)[1:]:
            admit(name)
        page.set_viewport_size({"width": 1440, "height": 840})
        page.goto(f"{ward.url}#/")
        page.wait_for_timeout(8000)  # one sweep
        page.screenshot(path=FOLDER / "station-ward.png")


if __name__ == "__main__":
    main()
