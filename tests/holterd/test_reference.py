"""Every flag, settings key, MQTT topic and route has one entry, on its reference page.

An entry is a list item or a table row that begins with the names that it describes, in backticks.
"""

import re
from collections import Counter
from pathlib import Path
from unittest.mock import Mock

import msgspec
import pytest
from starlette.routing import Route, WebSocketRoute
from typer.main import get_command

from holterd.cli import command_line
from holterd.service.config import Config
from holterd.station import WebSettings
from holterd.station.app import create_app
from holterd.station.routes import live
from stream import topics

ROOT = Path(__file__).parents[2]
PAGES = {page.name: page.read_text() for page in (ROOT / "README.md", *ROOT.glob("docs/*.md"))}
NAME = r"`[^`]+`(?:\s\([^)]*\))?"  # perhaps with its default


def entries(text):
    """How often each name heads an entry."""
    heads = re.findall(rf"^[-|] ({NAME}(?:,\s+{NAME})*)", text, re.MULTILINE)
    return Counter(name for head in heads for name in re.findall(r"`([^`]+)`(?:\s\([^)]*\))?", head))


def sections(page):
    """Each heading with the text under it."""
    parts = re.split(r"^#{2,3} (.*)\n", PAGES[page], flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def entries_beyond(page):
    return {name for other, text in PAGES.items() if other != page for name in entries(text)}


def commands(command, path=""):
    for name, each in getattr(command, "commands", {}).items():
        yield f"{path}{name}", each
        yield from commands(each, f"{path}{name} ")


COMMANDS = dict(commands(get_command(command_line())))


def flags_of(path):
    names = (name for each in COMMANDS[path].params for name in (*each.opts, *each.secondary_opts))
    return {name for name in names if name.startswith("-")}


def flag_sections():
    """The commands that a section's first paragraph names, with their subcommands, and its flags."""
    for text in sections("commands.md").values():
        named = re.findall(r"`([^`]+)`", text.strip().split("\n\n")[0])
        paths = {path for path in COMMANDS if path in named or path.split()[0] in named}
        yield paths, [name.split()[0] for name in entries(text).elements() if name.startswith("-")]


@pytest.mark.parametrize("path", COMMANDS)
def test_a_command_is_named_and_each_of_its_flags_has_one_entry(path):
    assert f"`{path}`" in PAGES["commands.md"] or hasattr(COMMANDS[path], "commands")
    listed = Counter(flag for paths, flags in flag_sections() if path in paths for flag in flags)
    assert {flag: listed[flag] for flag in flags_of(path) if listed[flag] != 1} == {}


def test_no_flag_is_listed_that_does_not_exist_or_on_another_page():
    for paths, flags in flag_sections():
        assert set(flags) <= {flag for path in paths for flag in flags_of(path)}
    assert not [name for name in entries_beyond("commands.md") if name.startswith("--")]


def tables(struct, path=""):
    """The heading of each table of the settings file, with its plain keys."""
    keys = []
    for field in struct.fields:
        kind = getattr(field.type, "types", [field.type])[0]  # without its None
        kind = getattr(kind, "item_type", kind)
        if isinstance(kind, msgspec.inspect.StructType):
            yield from tables(kind, f"{path}.{field.name}".lstrip("."))
        else:
            keys.append(field.name)
    yield path or "Top-level keys", keys


TABLES = dict(tables(msgspec.inspect.type_info(Config)))


@pytest.mark.parametrize("table", TABLES)
def test_each_settings_key_has_one_entry_under_its_table(table):
    [text] = (text for heading, text in sections("settings.md").items() if heading.strip("`[]") == table)
    assert entries(text) == Counter(TABLES[table])


def test_no_other_page_lists_a_settings_key():
    """Keys of one word, such as `fs`, are fields of messages too, and a scenario has a `pause_s`."""
    keys = {key for keys in TABLES.values() for key in keys if "_" in key}
    assert keys & entries_beyond("settings.md") <= {"pause_s"}


def test_each_topic_has_one_entry():
    names = [topic.replace("+", "<device>") for topic in topics.ALL]
    assert entries(sections("mqtt.md")["Topics"]) == Counter(names)
    assert not entries_beyond("mqtt.md") & set(names)


def test_each_route_has_one_entry():
    app = create_app(Mock(), WebSettings())._app
    routes = [
        f"{method.upper()} {path.removeprefix('/api')}"
        for path, methods in app.openapi()["paths"].items()
        for method in methods
    ]
    # The OpenAPI description has neither the probes nor the feed.
    plain = [route.path for route in app.routes if type(route) is Route]
    routes += [f"GET {path}" for path in plain if path != app.openapi_url]
    routes += [f"WebSocket {route.path}" for route in live.router.routes if isinstance(route, WebSocketRoute)]
    listed = Counter(name for name in entries(PAGES["api.md"]).elements() if " /" in name)
    assert listed == Counter(routes) and f"`{app.openapi_url}`" in PAGES["api.md"]
    assert not entries_beyond("api.md") & set(routes)
