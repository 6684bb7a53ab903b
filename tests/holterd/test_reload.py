"""SIGHUP and `serve --check`."""

import json
import signal

import pytest
from typer.testing import CliRunner

from detectors.errors import InputError
from holterd.cli import command_line
from simulators.synthetic import synthesize
from stream.settings import Settings
from tests.support.bedside import running_ward
from tests.support.brokers import wait_until
from tests.support.receivers import SECRET, receiver


def test_sighup_takes_new_settings_and_keeps_the_old_if_they_are_wrong(tmp_path):
    path = tmp_path / "holterd.toml"
    path.write_text("")
    (tmp_path / "secret").write_text(SECRET)

    def reload(text):
        path.write_text(text)
        ward.engine.process.send_signal(signal.SIGHUP)

    def errors():
        bodies = [json.loads(body) for topic, body in ward.mqtt.messages[:] if topic == "holterd/errors"]
        return [body["error"] for body in bodies if body["code"] == "settings"]

    with (
        receiver() as (url, paged),
        running_ward("holter/+/+", "holterd/#", flags=("--config", path)) as ward,
    ):
        ward.bedside.admit("bed", synthesize(600, fs=250, heart_rate=100, pac=0, pvc=0), backlog_s=20)
        wait_until(lambda: ward.mqtt.status("bed").get("heart_rate"))
        hook = f'[[webhooks]]\nurl = "{url}"\nsecret_file = "secret"\n'
        reload(f'beats = "batched"\n[alerts]\ntachycardia_bpm = 80\n{hook}')
        [alert] = wait_until(lambda: [each for each in paged if each["kind"] == "tachycardia"])
        assert alert["link"].startswith(ward.url)
        for wrong in ("[alerts]\ntachycardia_bpm = 3", "not TOML", hook.replace('"secret"', '"missing"')):
            count = len(errors())
            reload(wrong)
            wait_until(lambda count=count: len(errors()) > count)
        sample = ward.mqtt.status("bed")["sample"]
        wait_until(lambda: ward.mqtt.status("bed")["sample"] > sample)
        assert (ward.mqtt.status("bed")["limits"], ward.mqtt.status("bed")["number"]) == (
            {"tachycardia_bpm": 80},
            1,
        )
    causes = ("only at a restart: beats", "from 60 to 280", "is not TOML", "missing")
    assert all(cause in error for cause, error in zip(causes, errors(), strict=True))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[alerts]\npause_s = 3", None),
        ("[alerts]\npaus_s = 3", "did you mean `pause_s`"),
        ('[[web.users]]\nname = "Kim"\npassword_file = "missing"', "password_file of Kim"),
        ('[web]\ntls_certificate = "missing"', "tls_certificate"),
        ('[[webhooks]]\nurl = "http://127.0.0.1:1"\nsecret_env = "NOT_SET"', "no secret"),
    ],
)
def test_check_tries_the_file_and_starts_nothing(tmp_path, text, cause):
    (tmp_path / "holterd.toml").write_text(text)
    flags = ["--config", str(tmp_path / "holterd.toml"), "--data", str(tmp_path / "data")]
    result = CliRunner().invoke(command_line(), ["serve", "--check", *flags])
    assert not (tmp_path / "data").exists()
    if cause:
        assert isinstance(result.exception, InputError) and cause in str(result.exception)
    else:
        assert result.exit_code == 0 and "no fault found" in result.output


def test_a_patients_limit_holds_when_the_file_comes_to_cross_it():
    settings = Settings(devices={"bed": {"bradycardia_bpm": 90, "asystole_s": 2.5}})
    alerts = settings.alerts_for("bed", {"tachycardia_bpm": 80, "pause_s": 3})
    assert (alerts.tachycardia_bpm, alerts.pause_s) == (80, 3)
