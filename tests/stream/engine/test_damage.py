"""A damaged page or row of one device's saved state costs that device what it had learned, and no more."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest

from stream.store import open_store
from tests.support.packets import FS, by_id, expected, packets, signal
from tests.support.rig import rig
from tests.support.stores import damage_page, running_postgres

ROWS = {
    "state": "UPDATE checkpoints SET state = x'00ff' WHERE recording = ?",
    "position": "UPDATE checkpoints SET position = 7 WHERE recording = ?",
    "no state": "DELETE FROM checkpoints WHERE recording = ?",
    "action": "INSERT INTO actions (recording, action) VALUES (?, x'c1c1')",
    "notes": "INSERT OR REPLACE INTO notes VALUES (?, 'odd', 0, x'c1c1c1c1c1')",
    "alert": "UPDATE alerts SET event = x'c1' WHERE recording = ?",
}
SIGNALS = {"odd": signal(70, 1, vt_at=25), "bed": signal(70, vt_at=25)}


async def first_half(folder):
    async with rig(folder) as line:
        for device, samples in SIGNALS.items():
            line.send(device, *packets(samples)[:34])
            await line.reached(device, sample=34 * FS)
        line.key = line.store.recording("odd").key
    return line


async def go_on(line):
    """Every sample must be stored, and no alert may be left over."""
    for device, samples in SIGNALS.items():
        line.send(device, *packets(samples)[34:])
        await line.reached(device, ended=True, number=1)
        assert np.array_equal(line.store.samples(line.store.recording(device), 0, len(samples)), samples)
    assert line.store.alerts(active=True).items == []
    line.send("new", *packets(signal(), end=False))
    await line.reached("new", sample=40 * FS)


async def second_half(folder):
    """A backup must be sound too."""
    async with rig(folder) as line:
        await go_on(line)
        line.store.backup(folder / "backup")
    with open_store(folder / "backup") as copy, copy.database.read() as sql:
        assert sql.execute("PRAGMA integrity_check").fetchall() == [("ok",)] and len(copy.devices()) == 3
    return line


def execute(folder, statement, *parameters):
    with closing(sqlite3.connect(folder / "holterd.sqlite")) as database, database:
        database.execute(statement, parameters)


@pytest.mark.parametrize("damage", [*ROWS, "page"])
async def test_the_device_starts_afresh_by_name_and_nothing_else_is_lost(tmp_path, damage):
    before = await first_half(tmp_path)
    if damage == "page":
        damage_page(tmp_path, before.key)
    else:
        execute(tmp_path, ROWS[damage], before.key)
    after = await second_half(tmp_path)
    assert after.errors("odd") == ([] if damage == "alert" else ["internal"]) and after.errors("bed") == []
    assert len(after.on("odd", "beats")) > 30
    assert min(event["decided"] for event in after.events("odd")) >= 34 * FS
    assert by_id(before.events("bed") + after.events("bed")) == by_id(expected(SIGNALS["bed"], "bed"))


@pytest.mark.parametrize("table", ["checkpoints", "actions", "notes", "templates", "actions_by_recording"])
async def test_a_damaged_page_that_devices_share_stops_none_of_them(tmp_path, table):
    await first_half(tmp_path)
    with closing(sqlite3.connect(tmp_path / "holterd.sqlite")) as database:
        [(page,)] = database.execute("SELECT rootpage FROM sqlite_master WHERE name = ?", (table,))
        [(size,)] = database.execute("PRAGMA page_size")
    with (tmp_path / "holterd.sqlite").open("r+b") as file:
        file.seek((page - 1) * size)
        file.write(b"\xff" * size)
    after = await second_half(tmp_path)
    assert len(after.on("odd", "beats")) > 30 and len(after.on("bed", "beats")) > 30


@pytest.fixture(scope="module")
def postgres():
    with running_postgres() as server:
        yield server


async def test_a_damaged_page_of_one_state_in_postgresql_leaves_the_other_devices_whole(postgres, tmp_path):
    before = await first_half(url := postgres.fresh_url())
    with open_store(url) as store, store.database.write() as sql:  # which makes this state the newest
        sql.execute("UPDATE checkpoints SET state = state || '' WHERE recording = ?", (before.key,))
        [(toast,)] = sql.execute(
            "SELECT reltoastrelid::regclass FROM pg_class WHERE oid = 'checkpoints'::regclass"
        )
    pages = f"SELECT '{toast}', (ctid::text::point)[0]::int FROM {toast}"
    postgres.damage_page(url, f"{pages} WHERE chunk_seq = 10 ORDER BY chunk_id DESC")
    async with rig(url) as after:
        await go_on(after)
        after.store.backup(tmp_path / "backup")
    assert after.errors("odd") == ["internal"] and after.errors("bed") == []
    assert by_id(before.events("bed") + after.events("bed")) == by_id(expected(SIGNALS["bed"], "bed"))


@pytest.mark.parametrize("relation", ["checkpoints", "checkpoints_pkey", "actions_by_recording"])
async def test_a_damaged_page_that_devices_share_in_postgresql_stops_none_of_them(
    postgres, tmp_path, relation
):
    await first_half(url := postgres.fresh_url())
    postgres.damage_page(url, f"SELECT '{relation}', 0")
    async with rig(url) as after:
        await go_on(after)
        after.store.backup(tmp_path / "backup")
    assert len(after.on("odd", "beats")) > 30 and len(after.on("bed", "beats")) > 30


async def test_a_damaged_description_does_not_give_its_number_to_the_next_recording(tmp_path):
    before = await first_half(tmp_path)
    execute(tmp_path, "UPDATE recordings SET description = x'7b' WHERE id = ?", before.key)
    execute(tmp_path, "INSERT INTO outbox (part, events) VALUES (0, x'c1')")
    async with rig(tmp_path, timing={"reorder_s": 0.05}) as line:
        line.send("odd", *packets(SIGNALS["odd"])[34:])
        await line.reached("odd", number=2, ended=True)
        stored = line.store.samples(line.store.recording("odd"), 34 * FS, 70 * FS)
    assert np.array_equal(stored, SIGNALS["odd"][34 * FS :])
