"""The folds in which the VF, backstop and AF networks are cross-validated."""

from functools import cache

from holterd.research.datasets import record_names

FOLDS = 4
ALWAYS = -1  # the fold of data that is never held out


@cache
def _folds(name: str) -> dict[str, int]:
    return {record: index % FOLDS for index, record in enumerate(record_names(name))}


def fold_of(name: str, record: str) -> int:
    """Records are dealt to the folds in turn. A noise stress record goes with the one it was made from."""
    return fold_of("mitdb", record[:3]) if name == "nstdb" else _folds(name)[record]
