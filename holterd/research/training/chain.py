"""The models in the order of training: which module trains each, on what data, and after which others."""

from typing import NamedTuple


class Recipe(NamedTuple):
    module: str  # under holterd.research.training; it has `train(networks, seed) -> Weights`
    parents: tuple[str, ...]  # the models whose output it learns from
    databases: tuple[str, ...]


_BEAT_DATA = ("mitdb", "svdb", "nstdb", "ltafdb", "ptbxl-100")
_RHYTHM_DATA = ("mitdb", "svdb", "nstdb", "af-2017")
# The rhythm networks relabel beats, so whatever learns from a minute's beats depends on them too.
_BEATS = ("peaks", "labels", "vf", "backstop", "p_waves", "af")

RECIPES = {
    "peaks": Recipe("beats.peaks", (), _BEAT_DATA),
    "labels": Recipe("beats.labels", ("peaks",), _BEAT_DATA),
    "vf": Recipe("rhythm.vf", (), (*_RHYTHM_DATA, "vfdb", "cudb", "alarms-2015")),
    "backstop": Recipe("rhythm.backstop", (), (*_RHYTHM_DATA, "vfdb", "cudb", "alarms-2015")),
    "p_waves": Recipe("rhythm.p_waves", ("peaks",), ("mitdb", "svdb", "nstdb", "ptbxl-100")),
    "af": Recipe(
        "rhythm.af", ("peaks", "labels", "vf", "backstop"), (*_RHYTHM_DATA, "afdb", "ltafdb", "ptbxl-100")
    ),
    "fragmentation": Recipe("scores.fragmentation", _BEATS, ("ptbxl-500", "challenge-2021", "ludb", "mitdb")),
    "fibrosis": Recipe("scores.fibrosis", _BEATS, ("ptbxl-100",)),
    "waves": Recipe("conditions.waves", _BEATS, ("ludb",)),
    "conditions": Recipe("conditions.screen", (*_BEATS, "waves"), ("ptbxl-100",)),
}
