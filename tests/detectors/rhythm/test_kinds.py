"""The table of kinds is whole, and the watchers say truly what they need and give."""

import ast
import inspect
import re
from pathlib import Path

import pytest

from detectors.rhythm import stage
from detectors.rhythm.kinds import ALERT_KINDS, DEVICE_KINDS, KINDS, NUMBERS, PRIORITIES
from detectors.rhythm.stage import WATCHERS
from stream import messages

ORDER_FIELDS = {"known", "row", "is_beat"}  # set before any watcher runs


def test_a_kind_covers_only_later_ones():
    assert len(NUMBERS) == len(ALERT_KINDS)
    for row in ALERT_KINDS:
        assert row.priority in PRIORITIES and row.kind in KINDS
        assert all(NUMBERS[lesser] > NUMBERS[row.name] for lesser in row.covers)


def test_each_kind_has_one_source():
    raised = [name for watcher in WATCHERS for name in watcher.RAISES]
    assert sorted([*raised, "score_change", *DEVICE_KINDS]) == sorted(NUMBERS)


def test_the_schemas_list_the_table():
    listed = messages.schema("event")["$defs"]["Alert"]["properties"]["kind"]["enum"]
    assert set(listed) == {*KINDS, *messages.GATEWAY_KINDS}


def test_the_docs_list_the_table():
    page = (Path(__file__).parents[3] / "docs/alerts.md").read_text()
    rows = re.findall(rf"^\| (`.*?`) \| ({'|'.join(PRIORITIES)}) \|", page, re.MULTILINE)
    listed = {(kind, priority) for kinds, priority in rows for kind in re.findall(r"\w+", kinds)}
    assert listed == {(row.kind, row.priority) for row in ALERT_KINDS}
    assert all(f"`{row.evidence.field}`" in page for row in ALERT_KINDS if row.evidence)


def test_the_watchers_run_in_the_order_of_their_list():
    calls = re.findall(r"(\w+)\.watch\(memory\.(\w+)", inspect.getsource(stage))
    assert calls == [(watcher.__module__.rpartition(".")[2], watcher.NAME) for watcher in WATCHERS]


@pytest.mark.parametrize("watcher", WATCHERS, ids=lambda watcher: watcher.NAME)
def test_a_watcher_declares_what_it_uses_and_comes_after_those_it_needs(watcher):
    source = inspect.getsource(inspect.getmodule(watcher))
    tree = ast.walk(ast.parse(source))
    nodes = [
        node for node in tree if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "step"
    ]
    used = {node.attr for node in nodes} - ORDER_FIELDS
    assert used == {*watcher.READS, *watcher.WRITES}
    assert {node.attr for node in nodes if isinstance(node.ctx, ast.Store)} <= set(watcher.WRITES)
    earlier = WATCHERS[: WATCHERS.index(watcher)]
    assert set(watcher.READS) <= {field for each in earlier for field in each.WRITES}
    assert set(re.findall(r'NUMBERS\["(\w+)"\]', source)) == set(watcher.RAISES)
