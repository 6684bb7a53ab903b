"""Devices as they are: each fault that docs/devices.md describes, over real VF and over sinus rhythm."""

import asyncio
import os
import random

import numpy as np
import pytest

from simulators.faults import Firmware
from tests.support.packets import FS, signal
from tests.support.wards import VF_ONSETS_S, Bed, real_vf, ward

ONSET_S = 40
MIXES = int(os.environ.get("HOLTERD_MIXES", 40))
RECORDS = ("cu01", "cu17")
ANONYMOUS = {"recording": "none"}

# The firmware, the faults by second, and what the engine should infer.
DEVICES = {
    "no-seq": ({"seq": "none"}, {}, {"seq"}),
    "seq-0": ({"seq": "zero", **ANONYMOUS}, {}, {"seq"}),
    "packet-count": ({"seq": "packets"}, {}, {"seq"}),
    "packet-count-8": ({"seq": "packets", "seq_bits": 8, "first_seq": 100}, {}, {"seq", "wrap"}),
    "millis": ({"seq": "millis", **ANONYMOUS}, {}, {"seq"}),
    "millis-16": ({"seq": "millis", "seq_bits": 16, "first_seq": 30_000}, {}, {"seq", "wrap"}),
    "wrap-8": ({"seq_bits": 8}, {}, {"wrap"}),
    "wrap-16": ({"seq_bits": 16, "first_seq": 2**16 - 9000, **ANONYMOUS}, {}, {"wrap"}),
    "wrap-32": ({"seq_bits": 32, "first_seq": 2**32 - 9013}, {}, {"wrap"}),
    "measured-fs": ({"fs_jitter": 0.001}, {}, {"fs"}),
    "flipped-bit": ({}, {30: {"flip_bit": 22}}, {"flip"}),
    "flipped-bit-down": ({"first_seq": 2**20, **ANONYMOUS}, {30: {"flip_bit": 20}}, {"flip"}),
    "loss-then-reboot": (ANONYMOUS, {34: {"loss": 1}, 34.2: {}, 35: {"reboot_s": 999}}, set()),
    "reboot-then-loss": (ANONYMOUS, {28: {"reboot_s": 99}, 36: {"reboot_s": 99, "loss": 1}, 36.2: {}}, set()),
    "reboots": (ANONYMOUS, {3: {"reboot_s": 3, "down_s": 0.6}}, set()),
    "reboots-named": ({"recording": "new"}, {5: {"reboot_s": 5, "down_s": 1}}, set()),
    "backlog-first": ({}, {10: {"away_s": 28}, 38: {}}, set()),
    "backlog-beside": ({}, {10: {"away_s": 28, "beside": True}, 38: {}}, set()),
    "unset-clock": ({"clock": "unset"}, {}, set()),
    "stepped-clock": ({"clock": "set", "clock_drift": 0.01}, {39: {"clock_step_s": -7200}}, set()),
}


@pytest.fixture(scope="module")
def sinus(tmp_path_factory):
    with ward(tmp_path_factory.mktemp("sinus")) as beds:
        for name, (firmware, steps, _) in DEVICES.items():
            beds.admit(name, Bed(signal(90), Firmware(**firmware), steps))
        asyncio.run(beds.run(90))
        beds.stored_signal = {
            name: np.concatenate([part for _, part in beds.store.segments(beds.store.recording(name))])
            for name in DEVICES
        }
    return beds


@pytest.fixture(scope="module")
def fibrillating(tmp_path_factory, data):
    with ward(tmp_path_factory.mktemp("vf")) as beds:
        for name, (firmware, steps, _) in DEVICES.items():
            for record in RECORDS:
                beds.admit(f"{name}-{record}", Bed(real_vf(data, record), Firmware(**firmware), steps))
        asyncio.run(beds.run(ONSET_S + 13))
    return beds


@pytest.mark.parametrize("name", DEVICES)
def test_a_real_vf_is_raised_within_12_s_and_is_not_late(fibrillating, name):
    for record in RECORDS:
        raised = [each for each in fibrillating.raised(f"{name}-{record}", "vf") if "late" not in each]
        assert raised and ONSET_S < raised[0]["heard_s"] <= ONSET_S + 12, record


@pytest.mark.parametrize("name", DEVICES)
def test_sinus_rhythm_raises_neither_unmonitored_nor_a_high_alert(sinus, name):
    assert sinus.raised(name, "unmonitored", "high") == []
    assert bool(sinus.raised(name, "offline")) == name.startswith("backlog")
    assert 55 < sinus.status(name)["heart_rate"] < 90


@pytest.mark.parametrize("name", DEVICES)
def test_what_was_inferred_is_said_once_and_stands_in_the_status(sinus, name):
    said = [error["error"] for error in sinus.on(name, "errors") if error["code"] == "inferred"]
    inferred = sinus.status(name)["inferred"]
    assert set(inferred) == DEVICES[name][2] and sorted(said) == sorted(inferred.values())


@pytest.mark.parametrize("name", [name for name in DEVICES if "reboot" not in name])
def test_every_sample_is_stored_in_its_place_and_every_beat_is_found_once(sinus, name):
    assert sinus.status(name)["number"] == 1 and np.array_equal(sinus.stored_signal[name], signal(90))
    found, wanted = (sorted(beat["sample"] for beat in sinus.on(each, "beats")) for each in (name, "no-seq"))
    assert len(found) == len(wanted) > 90
    assert np.diff(found) == pytest.approx(np.diff(wanted), abs=3)


def test_a_flipped_bit_never_makes_stored_leap(sinus):
    assert max(status["stored"] for status in sinus.on("flipped-bit", "status")) <= 90 * FS


def mixed(chance):
    """A device with random habits, and up to four spells of random faults.

    None begins later than 4 s into the VF: the watchdog needs 15 s from the last signal that it could read.
    """
    firmware = Firmware(
        seq=chance.choice(["samples", "samples", "none", "zero", "packets", "millis"]),
        seq_bits=chance.choice([44, 44, 8, 16, 32]),
        first_seq=chance.choice([0, 0, 2**16 - 9000, 2**32 - 9000]),
        recording=chance.choice(["same", "new", "none"]),
        fs_jitter=chance.choice([0, 0, 0.001, 0.02]),
        stated_fs=chance.choice([*[None] * 8, 125, 500]),
        clock=chance.choice(["none", "set", "unset"]),
    )
    faults = [
        {"loss": chance.choice([0.05, 0.1, 0.5, 0.8, 1])},
        {"duplicates": 0.3},
        {"reorder": 0.2},
        {"burst_s": chance.uniform(1, 5)},
        {"away_s": 1, "beside": chance.random() < 0.5},
        {"reboot_s": chance.choice([0.5, 2, 5, 999]), "down_s": chance.choice([0, 1, 4])},
        {"flip_bit": chance.randrange(8, 40)},
        {"sends": chance.choice(["empty", "rubbish"])},
        {"clock_step_s": chance.choice([-1e5, 1e5])},
    ]
    steps = {
        chance.uniform(0, ONSET_S + 4): {
            name: value
            for fault in chance.sample(faults, chance.randrange(4))
            for name, value in fault.items()
        }
        for _ in range(chance.randint(1, 4))
    }
    return {"firmware": firmware, "steps": steps, "size": chance.choice([10, 50, 64, 250])}


async def test_no_mix_of_faults_keeps_a_real_vf_silent_for_20_s(tmp_path, data):
    """An alert that is still active at the onset has said it already."""
    mixes = {f"mix-{seed}": mixed(random.Random(seed)) for seed in range(MIXES)}
    with ward(tmp_path, expected=list(mixes)) as beds:
        for seed, (name, mix) in enumerate(mixes.items()):
            record = list(VF_ONSETS_S)[seed % len(VF_ONSETS_S)]
            beds.admit(name, Bed(real_vf(data, record), seed=seed, **mix))
        await beds.run(ONSET_S + 20)
    silent = {}
    for name, mix in mixes.items():
        told = beds.raised(name, "high", "unmonitored", "offline", "lead_off")
        over = {
            each["episode"]
            for each in beds.on(name, "alerts")
            if each["state"] == "cleared" and each["heard_s"] <= ONSET_S
        }
        if not [each for each in told if each["priority"] != "low" and each["episode"] not in over]:
            silent[name] = mix
        assert "internal" not in beds.errors(name), mix
    assert silent == {}
