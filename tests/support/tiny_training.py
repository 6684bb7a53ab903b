"""`python -m tests.support.tiny_training LOG train ...`: the real trainers, with very few steps.

LOG gets, for each model, the shipped models that were run and the data sets that were read while it trained.
"""

import json
import sys
from importlib import import_module
from pathlib import Path

from detectors.runtime import weights
from holterd import cli
from holterd.research.data.sets import data_root
from holterd.research.training.chain import RECIPES

FEW_STEPS = {
    "beats.peaks.ROUNDS": ((4, 200), (4, 200), (30, 0)),
    "beats.peaks.STEPS": 400,
    "beats.labels.EXAMPLES": 30,
    "beats.labels.STEPS": 40,
    "rhythm.af.BOUTS": 20,
    "rhythm.af.RESTITCHED": 40,
    "rhythm.af.STEPS": 20,
    "rhythm.af.SYNTHETIC": 5,
    "rhythm.af.WEARERS": 40,
    "rhythm.backstop.STEPS": 20,
    "rhythm.p_waves.STEPS": 20,
    "rhythm.p_waves.STRIPS": 30,
    "rhythm.vf.RUNNERS": 20,
    "rhythm.vf.STEPS": 100,
    "scores.fragmentation.CLEAN_BEATS": 2000,
    "scores.fragmentation.STEPS": 5,
    "scores.fibrosis.BATCH": 64,
    "scores.fibrosis.STEPS": 5,
    "conditions.waves.UPDATES": 60,
    "conditions.network.UPDATES": 5,
}
shipped, databases, used = set(), set(), {}


def trainer(name):
    return import_module(f"holterd.research.training.{name}")


def note_opened(event, arguments):
    if event == "open" and Path(str(arguments[0])).is_relative_to(data_root()):
        databases.add(Path(arguments[0]).relative_to(data_root()).parts[0])


def note_shipped(name, read=weights._shipped):
    shipped.add(name)
    return read(name)


def watched(name, train):
    def run(networks, seed):
        shipped.clear()
        databases.clear()
        for module in [module for key, module in sys.modules.items() if key.startswith("holterd.research")]:
            for value in vars(module).values():  # so that each trainer opens its data itself
                getattr(value, "cache_clear", lambda: None)()
        trained = train(networks, seed)
        used[name] = {"shipped": sorted(shipped), "databases": sorted(databases)}
        log.write_text(json.dumps(used))
        return trained

    return run


if __name__ == "__main__":
    log = Path(sys.argv.pop(1))
    for setting, value in FEW_STEPS.items():
        module, _, constant = setting.rpartition(".")
        setattr(trainer(module), constant, value)
    for model, recipe in RECIPES.items():
        trainer(recipe.module).train = watched(model, trainer(recipe.module).train)
    weights._shipped = note_shipped
    sys.addaudithook(note_opened)
    cli.main()
