"""What a model file records of its making, as JSON text beside its arrays.

It has the `model`'s name and `checksum`, the `seed`, each set of `data` with its number of records and
checksum, the checksums of its `parents`, and the versions of the `software`. A model for cross-validation
also has its `held_out_fold`.
"""

import json
import platform
from collections.abc import Iterable, Mapping
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np

from detectors.runtime.weights import PROVENANCE, Networks, Weights, checksum
from holterd.research.data import manifest
from holterd.research.data.check import Inventory, take_inventory
from holterd.research.data.sets import data_root
from holterd.research.training.chain import RECIPES

SOFTWARE = ("holterd", "numpy", "scipy", "numba", "scikit-learn", "torch")


def stamped(
    weights: Weights, name: str, seed: int, data: Mapping[str, Any], parents: Mapping[str, str], **more: Any
) -> Weights:
    """The model with its provenance, which must hold no path and no patient's id, since models are shared."""
    record = {"model": name, "checksum": checksum(weights), "seed": seed, "data": data, "parents": parents}
    record |= more | {"software": _software()}
    return weights | {PROVENANCE: np.array(json.dumps(record))}


def provenance(weights: Weights) -> dict[str, Any] | None:
    """None for a model that records none."""
    return json.loads(str(weights[PROVENANCE])) if PROVENANCE in weights else None


def parents_of(name: str, networks: Networks) -> dict[str, str]:
    """The checksums of the models that this one learns from, if it is trained now."""
    return {parent: networks.checksum(parent) for parent in RECIPES[name].parents}


def inventories(names: Iterable[str]) -> dict[str, Inventory]:
    """Of the data sets that these models learn from."""
    databases = dict.fromkeys(database for name in names for database in RECIPES[name].databases)
    return {database: take_inventory(data_root(), database) for database in databases}


def data_of(name: str, taken: Mapping[str, Inventory]) -> dict[str, Any]:
    return {
        database: {
            "records": len(taken[database].found.keys() - manifest.tables(database)),
            "checksum": taken[database].checksum,
            "as_in_manifest": taken[database].exact,
        }
        for database in RECIPES[name].databases
    }


def out_of_date(networks: Networks) -> list[str]:
    """The models that are not known to have learned from the parents that they now run with."""
    return [
        name
        for name in RECIPES
        if (provenance(networks[name]) or {}).get("parents", {}) != parents_of(name, networks)
    ]


def _software() -> dict[str, str]:
    versions = {"python": platform.python_version(), "processor": platform.machine()}
    for package in SOFTWARE:
        with suppress(PackageNotFoundError):
            versions[package] = version(package)
    return versions
