import subprocess
import sys

import msgspec
import pytest

from detectors.errors import InputError
from detectors.rhythm.settings import RANGES, AlertSettings


@pytest.mark.parametrize(
    ("toml", "named"),
    [
        ("asystol_s = 4", "asystol_s"),
        ("vt_s = nan", "vt_s"),
        ("repeat_s = inf", "repeat_s"),
        ('pause_s = "long"', "pause_s"),
        ("pause_s = 5", "pause_s must be below asystole_s"),
        ("bradycardia_bpm = 90\ntachycardia_bpm = 80", "bradycardia_bpm must be below"),
        ('disabled = ["afib"]', "afib"),
    ],
)
def test_a_bad_setting_is_refused_by_name(toml, named):
    with pytest.raises(msgspec.ValidationError, match=named):
        msgspec.toml.decode(toml, type=AlertSettings)


def test_every_number_has_a_range():
    assert set(AlertSettings.__struct_fields__) - set(RANGES) == {"disabled", "priorities"}
    for name in RANGES:
        with pytest.raises(InputError, match=name):
            AlertSettings(**{name: 0})


def test_reading_settings_loads_no_compiler():
    code = "import sys; from detectors.rhythm import AlertSettings; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
