import json
import logging
from pathlib import Path

import jsonschema
import pytest
from typer.testing import CliRunner

from detectors.errors import InputError
from holterd.cli import command_line
from holterd.service.config import read_config
from holterd.service.logs import JsonLines, TextLines
from stream.packet import encode_json
from tests.support.packets import expected, packets, signal

DOCS = Path(__file__).parents[2] / "docs"


def read(tmp_path, text):
    (tmp_path / "settings.toml").write_text(text)
    return read_config(tmp_path / "settings.toml")


def test_a_devices_own_table_outranks_patterns_and_defaults(tmp_path):
    config = read(
        tmp_path,
        'models = ["own.npz"]\n[alerts]\npause_s = 3\n'
        '[devices.icu-1]\ntachycardia_bpm = 160\n[devices."icu-*"]\ntachycardia_bpm = 140\nvt_s = 3\n',
    )
    chosen = [config.alerts_for(device) for device in ("bed", "icu-2", "icu-1")]
    assert [(each.pause_s, each.tachycardia_bpm) for each in chosen] == [(3, 120), (3, 140), (3, 160)]
    assert chosen[2].vt_s == 3 and config.models == (str(tmp_path / "own.npz"),)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[alerts]\nasystol_s = 3", "`asystol_s` .did you mean `asystole_s`"),
        ("[alert]", "`alert` .did you mean `alerts`"),
        ("[alerts]\nasystole_s = -1", "asystole_s must be from"),
        ("[alerts]\nasystole_s = nan", "asystole_s must be from"),
        ("[devices.bed]\nbradycardia_bmp = 30", "devices.bed: unknown key `bradycardia_bmp`"),
        ("[devices.bed]\npause_s = 9", "devices.bed: pause_s must be below"),
        ("[devices.bed]\npause_s = 'long'", "devices.bed: .*pause_s"),
        ("[devices.'a/b']", "a/b"),
        ("[limits]\ndevices = 0", "limits.devices"),
        ("[web]\nprot = 1", "`prot`"),
        ("[broker]\npassword = 'hunter2'", "`password` .did you mean `password_file`"),
        ("[[webhooks]]\nurl = 'ftp://hunter2'", "url must be"),
        ("[[webhooks]]\nurl = 'http://a'\nkinds = ['vtach']", "vtach"),
        ("= nonsense", "not TOML"),
    ],
)
def test_a_mistake_is_refused_by_name(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        read(tmp_path, text)
    assert "hunter2" not in str(refusal.value) and "\n" not in str(refusal.value)


def test_the_published_schemas_are_current_and_fit_real_messages(tmp_path):
    assert CliRunner().invoke(command_line(), ["schema", "--out", str(tmp_path)]).exit_code == 0
    schemas = {path.stem: json.loads(path.read_text()) for path in tmp_path.glob("*.json")}
    published = {path.stem: json.loads(path.read_text()) for path in (DOCS / "schemas").glob("*.json")}
    assert published == schemas, "run: holterd schema --out docs/schemas"
    jsonschema.validate(json.loads(encode_json(packets(signal())[0])), schemas["packet"])
    validator = jsonschema.Draft202012Validator(schemas["event"])
    assert all(validator.is_valid(event) for event in expected(signal(70, vt_at=25), "bed"))
    assert not validator.is_valid({"type": "beat"})


def test_a_devices_text_cannot_forge_a_log_line():
    record = logging.makeLogRecord({"msg": "a\nb\x1b[2J", "levelname": "WARNING", "device": "c\rd"})
    assert TextLines().format(record).isprintable()
    assert (
        json.loads(JsonLines().format(record))["device"] == "c\rd"
        and JsonLines().format(record).isprintable()
    )
