"""`holterd data fetch` and `holterd data check`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from holterd.commands.groups import data
from holterd.research.data.sets import NOT_ON_PHYSIONET, SETS, chosen, data_root, why_not_fetched
from holterd.terminal.notes import note, print_error

if TYPE_CHECKING:
    from holterd.research.data.check import Inventory

ERRORS_SHOWN = 5  # of one set
UNLIKE = (
    "Figures and models from this folder may differ from the published ones. `holterd data fetch` leaves "
    "what is unlike the manifest or not in it: remove such a file, and fetch again."
)

Sets = Annotated[
    list[str] | None,
    typer.Argument(metavar="[SET]...", help=f"Any of {', '.join(SETS)}.", show_default="all"),
]


@data.command()
def fetch(sets: Sets = None) -> None:
    """Download what HOLTERD_DATA lacks from PhysioNet. Run it again to go on after a break."""
    from holterd.research.data.fetch import fetch as fetch_set

    names, root, inventories = chosen(sets or ()), data_root(), []
    for name in names:
        if name in NOT_ON_PHYSIONET:
            (print_error if sets else print)(f"{name}: {why_not_fetched(name)}")
            continue
        inventory = _inventory(root, name)
        if inventory.lacking:
            failures = fetch_set(root, name, inventory.lacking, note)
            for failure in failures[:ERRORS_SHOWN]:
                print_error(failure)
            if len(failures) > ERRORS_SHOWN:
                print_error(f"{name}: {len(failures) - ERRORS_SHOWN:,} more records could not be fetched")
            inventory = _inventory(root, name)
        print(inventory, flush=True)
        inventories.append(inventory)
    if any(each.different or each.extra for each in inventories):
        note(UNLIKE)
    refused = not NOT_ON_PHYSIONET.keys().isdisjoint(sets or ())
    raise typer.Exit(int(refused or any(each.lacking for each in inventories)))


@data.command()
def check(sets: Sets = None) -> None:
    """Say what HOLTERD_DATA lacks, and what in it is damaged or unlike the published records."""

    names, root, inventories = chosen(sets or ()), data_root(), []
    for name in names:
        if name not in NOT_ON_PHYSIONET:
            inventories.append(_inventory(root, name))
            print(inventories[-1], flush=True)
        elif (root / name).is_dir():
            print(f"{name}: present, and not checked, since it is not on PhysioNet")
        else:
            print(f"{name}: {why_not_fetched(name)}")
    if lacking := [each.name for each in inventories if each.lacking]:
        note(f"Get what is lacking with: holterd data fetch {' '.join(lacking)}")
    if any(each.different or each.extra for each in inventories):
        note(UNLIKE)
    raise typer.Exit(int(not all(each.exact for each in inventories)))


def _inventory(root: Path, name: str) -> "Inventory":
    from holterd.progress import progress_bar
    from holterd.research.data.check import take_inventory

    with progress_bar(f"Checking {name}") as progress:
        return take_inventory(root, name, progress)
