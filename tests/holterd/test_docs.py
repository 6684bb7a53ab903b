"""The docs' examples run, and the commands, flags, names and pages that they mention exist."""

import re
from pathlib import Path

import pytest
from typer.main import get_command

import holterd
from holterd.cli import command_line
from holterd.service.config import read_config
from simulators.scenarios import load_scenario
from stream.gateway import gateway
from tests.support.brokers import in_thread

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("detectors/models/*.md"))]
WALK_THROUGHS = {  # test_walkthroughs.py follows them
    ROOT / "docs" / name
    for name in ("connect-a-wearable.md", "get-alerts-to-a-person.md", "test-with-replays.md")
}


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def pages_with(language):
    return [page for page in PAGES if examples(page, language)]


def name_of(page):
    return page.name


@pytest.mark.parametrize("page", sorted({*pages_with("python")} - WALK_THROUGHS), ids=name_of)
def test_the_python_examples_run(page, request, capsys):
    for code in examples(page, "python"):
        if "mitdb/" in code:
            request.getfixturevalue("data")
        if "ws://" in code:  # it listens for ever; tests/holterd/station/test_feed.py has the feed
            compile(code, page.name, "exec")
        elif "mqtt://" not in code and "holterd-data" not in code:
            exec(code, {})
            assert capsys.readouterr().out or "print(" not in code


def test_what_the_senders_example_sends_the_stores_example_reads(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    codes = examples(ROOT / "docs/python.md", "python")
    [send], [read] = ([code for code in codes if name in code] for name in ("Sender", "open_store"))
    with in_thread(gateway(Path("holterd-data"))) as running:
        exec(send.replace("mqtt://127.0.0.1:1883", running.broker.url), {})
        exec(read, {})
    assert "patch-7 (2500, 1)" in capsys.readouterr().out


@pytest.mark.parametrize("page", pages_with("toml"), ids=name_of)
def test_the_settings_and_scenarios_are_valid(page, tmp_path):
    for text in examples(page, "toml"):
        (tmp_path / "example.toml").write_text(text)
        assert (load_scenario if "[[step]]" in text else read_config)(tmp_path / "example.toml")


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_the_commands_and_their_flags_exist(page):
    root = get_command(command_line())
    lines = re.findall(r"^holterd ([^#\n]*)", "".join(examples(page, "sh")), re.MULTILINE)
    for line in lines + re.findall(r"`holterd ([^`]*)`", page.read_text()):
        command = root
        for word in line.split():
            if not hasattr(command, "commands") or not re.fullmatch(r"[a-z][\w-]*", word):
                break
            assert word in command.commands, line
            command = command.commands[word]
        flags = {flag for each in command.params for flag in (*each.opts, *each.secondary_opts)}
        assert set(re.findall(r"--[\w-]+", line)) <= flags | {"--help"}, line


def test_every_public_name_exists_and_is_documented():
    page = (ROOT / "docs/python.md").read_text()
    for name in holterd.__all__:
        assert getattr(getattr(holterd, name), "__name__", "Event") == name
        assert f"{name}`" in page


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
