"""Compiling, the cache, and running without either. Each case is a process of its own."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from detectors.runtime import cache
from detectors.warming import warm_up

ROOT = Path(__file__).parents[3]
NOBODY = 65534

# It gives up root, for whom nothing is read-only, once Python's own files are loaded.
SMALL_KERNEL = f"""
import os, numba, numpy as np
numba.njit(lambda x: max(x[0], 1.0) + len(range(len(x))))(np.ones(1))
from detectors.runtime.arithmetic import extent
if os.environ.get("UNPRIVILEGED") and os.geteuid() == 0:
    os.setuid({NOBODY})
print(extent(np.float32([1, 4, 2])), "cached" if extent.stats.cache_hits else "compiled")
"""

EVENTS = """
import json, sys
from holterd import Monitor, warm_up
from simulators.synthetic import Segment, compose
from stream.store import codec
warm_up()
heart = compose([Segment(12, pvc=0.2, hum=0.1), Segment(8, "vt"), Segment(1, "lead_off", off="missing"),
                 Segment(6), Segment(6, "asystole"), Segment(6, "vf")], fs=200, seed=2)
monitor = Monitor(heart.fs, heart.leads)
events = monitor.push(heart.samples[:3000])
monitor = Monitor.restore(monitor.save())
events += monitor.push(heart.samples[3000:]) + monitor.finish()
short = Monitor(heart.fs, heart.leads)
events += short.push(heart.samples[:2400]) + short.finish()
samples = heart.samples[:500].astype("f4")
blob = codec.encode(samples, [(0, 500)])
assert (codec.decode(blob)[0] == samples).all()
from detectors.runtime.compiler import Kernel
kernels = {each for name, module in sys.modules.items() if name.startswith("detectors")
           for each in vars(module).values() if isinstance(each, Kernel)}
compiled = sorted(each.__name__ for each in kernels if each.stats.cache_misses)
print(json.dumps({"events": events, "blob": blob.hex(), "kernels": len(kernels), "compiled": compiled}))
"""


def python(code, folder=ROOT, **environment):
    kept = {name: value for name, value in os.environ.items() if name != "XDG_CACHE_HOME"}
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=folder, env=kept | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done


@pytest.fixture(scope="module")
def cached():
    warm_up()
    return json.loads(python(EVENTS).stdout)


def test_after_warming_up_nothing_is_left_to_compile(cached):
    assert cached["kernels"] > 100 and cached["compiled"] == []


def test_the_process_that_compiles_gives_the_events_of_those_that_read_the_cache(cached, tmp_path):
    """With nowhere to keep them, every kernel is compiled in the one process."""
    (tmp_path / "file").touch()
    done = python(EVENTS, NUMBA_CACHE_DIR=str(tmp_path / "file"))
    cold = json.loads(done.stdout)
    assert len(cold["compiled"]) > 30 and cold["events"] == cached["events"]
    assert len(done.stderr.splitlines()) == 1 and "compiling in memory" in done.stderr


def test_kernels_run_as_plain_python(cached):
    plain = json.loads(python(EVENTS, NUMBA_DISABLE_JIT="1").stdout)
    assert plain["kernels"] == 0 and plain["blob"] == cached["blob"]
    assert {"vt", "asystole", "vf", "gap"} <= {event.get("kind") for event in plain["events"]}
    for ours, theirs in zip(plain["events"], cached["events"], strict=True):
        for field in ("id", "label", "template", "findings", "intervals"):
            assert ours.get(field) == theirs.get(field)
        for field in ("confidence", "fragmentation", "fibrosis"):
            assert ours.get(field) == pytest.approx(theirs.get(field), abs=0.02)
    assert plain["events"][-1]["fragmentation"] is not None


@pytest.fixture
def site(monkeypatch):
    """An installed copy of the runtime, which anyone can read."""
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    with tempfile.TemporaryDirectory() as name:
        os.chmod(name, 0o755)
        ignored = shutil.ignore_patterns("__pycache__", "models")
        shutil.copytree(ROOT / "detectors", Path(name, "detectors"), ignore=ignored)
        yield Path(name)


def read_only(site):
    for folder in [site, *(path for path in site.rglob("*") if path.is_dir())]:
        folder.chmod(0o555)
    return {"UNPRIVILEGED": "1", "HOME": str(site / "no-home")}


def test_a_read_only_install_uses_the_cache_that_it_came_with(site):
    assert python(SMALL_KERNEL, site).stdout == "3.0 compiled\n"
    done = python(SMALL_KERNEL, site, **read_only(site))
    assert (done.stdout, done.stderr) == ("3.0 cached\n", "")


def test_a_read_only_install_without_one_compiles_in_memory_and_says_so(site):
    done = python(SMALL_KERNEL, site, **read_only(site))
    assert done.stdout == "3.0 compiled\n"
    assert len(done.stderr.splitlines()) == 1 and "compiling in memory" in done.stderr


def test_a_read_only_install_falls_back_on_the_users_cache(site):
    environment = read_only(site)
    site.chmod(0o755)
    (site / "no-home").mkdir()
    (site / "no-home").chmod(0o777)
    assert [python(SMALL_KERNEL, site, **environment).stdout for _ in "12"] == [
        "3.0 compiled\n",
        "3.0 cached\n",
    ]


def test_damaged_or_outdated_code_is_compiled_anew_and_replaced(site):
    python(SMALL_KERNEL, site)
    [file] = (site / "detectors/__pycache__/kernels").iterdir()
    file.write_bytes(file.read_bytes()[:-9])
    assert python(SMALL_KERNEL, site).stdout == "3.0 compiled\n"
    with (site / "detectors/runtime/compiled.py").open("a") as imported:
        imported.write("# changed\n")
    assert python(SMALL_KERNEL, site).stdout == "3.0 compiled\n"
    assert len(list(file.parent.iterdir())) == 1 and not file.exists()


def test_a_stamp_covers_modules_imported_by_name():
    assert "detectors.runtime.records" in cache._source("detectors.conditions.strips")[1]
    assert "detectors.beats.labels" in cache._source("detectors.beats.path")[1]
