"""Frames a second of a full ward: real engine, Mosquitto and Chromium, without a GPU.

python -m benchmarks.station_ward [--tiles 32] [--seconds 20]
"""

import argparse

import numpy as np
from playwright.sync_api import Browser

from simulators.synthetic import synthesize
from tests.support.bedside import running_ward
from tests.support.browser import chromium

# A tile strokes its trace once in each frame in which the trace advanced.
MEASURE = """async seconds => {
    const strokes = new Map([...document.querySelectorAll(".tile canvas")].map(canvas => [canvas, 0]));
    const {stroke} = CanvasRenderingContext2D.prototype;
    CanvasRenderingContext2D.prototype.stroke = function () {
        strokes.set(this.canvas, strokes.get(this.canvas) + 1);
        stroke.call(this);
    };
    const frames = [await new Promise(requestAnimationFrame)];
    while (frames.at(-1) - frames[0] < 1000 * seconds) frames.push(await new Promise(requestAnimationFrame));
    return {frames, strokes: [...strokes.values()]};
}"""
ALL_LIVE = "count => document.querySelectorAll('.tile:not(.stale)').length === count"


def browser_cpu_s(browser: Browser) -> float:
    processes = browser.new_browser_cdp_session().send("SystemInfo.getProcessInfo")["processInfo"]
    return sum(process["cpuTime"] for process in processes)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tiles", type=int, default=32)
    parser.add_argument("--seconds", type=float, default=20)
    options = parser.parse_args()
    signals = [synthesize(options.seconds + 90, fs=250, seed=seed) for seed in range(options.tiles)]
    with running_ward("holterd/status") as ward, chromium() as browser:
        page = browser.new_page(viewport={"width": 1920, "height": 1080}, bypass_csp=True)
        blank = page.evaluate(MEASURE, 2)["frames"]
        for number, signal in enumerate(signals):
            ward.bedside.admit(f"bed-{number + 1}", signal, backlog_s=12)
        page.goto(ward.url)
        page.wait_for_function(ALL_LIVE, arg=options.tiles)
        page.wait_for_timeout(3000)
        began_s = browser_cpu_s(browser)
        result = page.evaluate(MEASURE, options.seconds)
        cpu_s = browser_cpu_s(browser) - began_s

    gaps_ms = np.diff(result["frames"])
    fps, blank_fps = 1000 / gaps_ms.mean(), 1000 / np.diff(blank).mean()
    tile_fps = 1000 * np.array(result["strokes"]) / gaps_ms.sum()
    print(f"{len(tile_fps)} live tiles at 1920 x 1080, for {options.seconds:g} s")
    print(f"page          {fps:5.1f} frames a second, {fps / blank_fps:.2f} x an empty page")
    print(f"slowest tile  {tile_fps.min():5.1f} frames a second")
    print(f"99% of frames within {np.percentile(gaps_ms, 99):.0f} ms")
    print(f"Chromium's CPU, all processes: {1000 * cpu_s / len(gaps_ms):.1f} ms a frame")


if __name__ == "__main__":
    main()
