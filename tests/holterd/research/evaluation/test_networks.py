"""`--networks DIR` on every `holterd evaluate` command."""

import shutil

import pytest
from typer.main import get_command
from typer.testing import CliRunner

from detectors.runtime import weights
from holterd.cli import command_line
from tests.support.learning import holterd, link_a_little


def test_every_evaluate_command_has_the_flag():
    group = get_command(command_line()).commands["evaluate"]
    for command in (group, *group.commands.values()):
        assert any("--networks" in parameter.opts for parameter in command.params), command.name


def test_the_flag_is_not_lost_before_a_name():
    done = CliRunner().invoke(command_line(), ["evaluate", "--networks", "models", "af"])
    assert done.exit_code == 2 and "put --networks after af" in done.output


@pytest.mark.parametrize(
    "words",
    [
        "",
        "beats mitdb/201",
        "af",
        "fragmentation --records 2 --draws 1",
        "fibrosis --records 20",
        "repeatability --records 2",
        "conditions --every 50",
        "intervals --every 15",
    ],
)
def test_no_shipped_model_is_run_in_place_of_the_folders(data, tmp_path, monkeypatch, words):
    if words in ("", "af"):  # a DS2 of one record
        link_a_little(data, tmp_path / "data")
        (tmp_path / "data/mitdb/DS2").write_text("201")
        monkeypatch.setenv("HOLTERD_DATA", str(tmp_path / "data"))
    folder = shutil.copytree(weights.SHIPPED, tmp_path / "models")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(weights, "_shipped", lambda name: pytest.fail(f"the shipped {name} was run"))
    assert "| --" in holterd("evaluate", *words.split(), "--networks", folder)
