"""What the intervals and the condition screen add to Monitor's CPU time: python -m benchmarks.conditions

Both times come from the same runs, on 30 minutes of a synthetic heart.
"""

import argparse
import time
from typing import Any
from unittest.mock import patch

from detectors.conditions import Screen
from holterd import Monitor, warm_up
from simulators.synthetic import synthesize

MINUTES, FS = 30, 360


def measure(leads: tuple[str, ...], repeats: int) -> tuple[float, float]:
    """CPU seconds in the screen and in the rest of Monitor, for the quickest of the runs."""
    samples = synthesize(60 * MINUTES, fs=FS, seed=0, leads=leads).samples
    screen, spent, runs = Screen.screen, [], []

    def timed(*arguments: Any) -> dict[str, Any]:
        began = time.process_time()
        fields = screen(*arguments)
        spent.append(time.process_time() - began)
        return fields

    with patch.object(Screen, "screen", timed):
        for _ in range(repeats):
            spent.clear()
            began = time.process_time()
            monitor = Monitor(FS, leads)
            monitor.push(samples)
            monitor.finish()
            runs.append((sum(spent), time.process_time() - began - sum(spent)))
    return min(runs, key=sum)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=10)
    repeats = parser.parse_args().repeats
    warm_up()
    for leads in (("I", "II"), ("II", "V1"), ("II",)):
        screen_s, rest_s = measure(leads, repeats)
        print(
            f"{','.join(leads):6} {1000 * screen_s / MINUTES:.2f} ms a minute, adding {screen_s / rest_s:.0%}"
        )


if __name__ == "__main__":
    main()
