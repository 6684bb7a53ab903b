"""How long a random moment takes to open in Chromium: a 7-day recording against a 1-hour one.

python -m benchmarks.station_history [--days 7] [--moments 20]

Both recordings repeat one analyzed hour, and each has a store and a station of its own.
"""

import argparse
import random
import tempfile
from contextlib import ExitStack
from statistics import median
from types import SimpleNamespace

import numpy as np

from detectors.monitor import Monitor
from holterd.station import WebSettings, serve_station
from simulators.synthetic import synthesize
from stream.store import Batch, RecordingInfo, Store, open_store
from tests.support.brokers import in_thread
from tests.support.browser import chromium

FS = 128
HOUR = 3600 * FS
# Each step ends when the page shows its result. `view` enters the patient from the ward; `jump` stays inside.
OPEN = """async ([view, jump]) => {
    const text = selector => document.querySelector(selector)?.textContent;
    const until = async condition => {
        while (!condition()) await new Promise(requestAnimationFrame);
        return performance.now();
    };
    location.hash = "#/";
    const began = await until(() => text(".tile"));
    location.hash = `#/patient/holter?at=${view}`;
    const opened = await until(() => text(".state") === "Recorded");
    const summarized = await until(() => text(".counts"));
    const [slider, before] = [document.querySelector(".viewer input"), text(".time")];
    slider.value = jump;
    slider.dispatchEvent(new Event("input"));
    const jumped = await until(() => text(".time") !== before && text(".state") === "Recorded");
    return [opened - began, jumped - summarized, summarized - began];
}"""
STEPS = ("open the patient at a moment", "jump to another moment", "whole-recording trends, drawn afterwards")


def fill(store: Store, samples: np.ndarray, events: list[dict], hours: int) -> None:
    recording, writer = RecordingInfo("holter", 1, FS, ("II", "V1")), store.claim()
    for hour in range(hours):
        batch, shift = Batch(), hour * HOUR
        batch.add_samples(recording, shift, samples)
        shifted = [
            event | {"id": f"{hour}-{event['id']}", "sample": event["sample"] + shift} for event in events
        ]
        batch.add_events(recording, shifted, owed=False)
        if hour == hours - 1:
            batch.close(recording)
        writer.write(batch)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=float, default=7)
    parser.add_argument("--moments", type=int, default=20)
    options = parser.parse_args()
    samples = (np.round(200 * synthesize(3600, fs=FS, seed=0).samples) / 200).astype(np.float32)
    monitor = Monitor(FS, ("II", "V1"), device="holter")
    events = [event for event in monitor.push(samples) + monitor.finish() if event["type"] != "alert"]
    lengths_h, rng = (1, round(24 * options.days)), random.Random(0)

    with ExitStack() as stack:
        urls = []
        for hours in lengths_h:
            store = stack.enter_context(
                open_store(stack.enter_context(tempfile.TemporaryDirectory()), engine=True)
            )
            fill(store, samples, events, hours)
            engine = SimpleNamespace(store=store, status=lambda device: None)
            urls.append(stack.enter_context(in_thread(serve_station(engine, WebSettings(port=0)))))
        browser = stack.enter_context(chromium())
        pages = [browser.new_page(viewport={"width": 1440, "height": 900}) for _ in urls]
        for page, url in zip(pages, urls, strict=True):
            page.goto(url)
        times_ms: list[list[list[float]]] = [[], []]
        for _ in range(options.moments):
            for page, hours, times in zip(pages, lengths_h, times_ms, strict=True):
                view_s, jump_s = rng.sample(range(30, 3600 * hours - 30, 60), 2)
                times.append(page.evaluate(OPEN, [view_s * FS, jump_s]))

    print(f"{'median of ' + str(options.moments):42}{'1 hour':>10}{f'{options.days:g} days':>10}   ratio")
    for index, step in enumerate(STEPS):
        short, long = (median(each[index] for each in times) for times in times_ms)
        print(f"{step:42}{short:7.0f} ms{long:7.0f} ms{long / short:8.2f}")


if __name__ == "__main__":
    main()
