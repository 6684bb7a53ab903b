"""State that an earlier release saved must open in this one.

saved-1.bin is `Monitor.save()` in version 1 of the format, after the first 62 s of the heart below and a
correction of template 1 to Q. It is never made anew: a new version adds a file.
"""

from pathlib import Path

from holterd import Monitor, synthesize
from tests.support.beats import share_right


def test_version_1_goes_on():
    heart = synthesize(130, fs=128, seed=1, pac=0, pvc=0.1)
    monitor = Monitor.restore(Path(__file__).with_name("saved-1.bin").read_bytes())
    assert (monitor.device, monitor.position, monitor.leads) == ("bed-1", 62 * 128, ("II", "V1"))
    events = monitor.push(heart.samples[monitor.position :]) + monitor.finish()
    heart.labels[heart.labels == "V"] = "Q"
    assert share_right(events, heart.beats, heart.labels, 128, from_s=62) > 0.97
    assert [event["sample"] + 1 for event in events if event["type"] == "score"] == [120 * 128, 130 * 128]
