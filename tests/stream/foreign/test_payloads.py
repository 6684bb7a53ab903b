import json
import random
import re
import struct
from contextlib import suppress

import msgspec
import numpy as np
import pytest

from detectors.errors import InputError
from holterd.service.config import read_config
from stream.foreign.payloads import read
from stream.foreign.source import Source
from stream.packet import MAX_BYTES, PacketError, decode, encode_binary
from tests.support.firmware import FIRMWARE, polar_frame, settings_for

NAN, TWO = float("nan"), {"leads": ["II", "V1"]}


def source(**keys):
    return msgspec.convert({"topic": "ecg/+", "fs": 250, "unit": "counts"} | keys, Source)


@pytest.mark.parametrize(
    ("keys", "payload", "samples"),
    [
        ({}, b"512", [512]),
        ({}, b"\xef\xbb\xbf -0.5e1\r\n\0", [-5]),
        ({}, b"", []),
        ({}, b"1,2, 3,", [1, 2, 3]),
        ({}, b"1 2\t3", [1, 2, 3]),
        ({}, b"1,,nan,null,!,2", [1, NAN, NAN, NAN, NAN, 2]),
        ({}, b"0,5;1,5;", [0.5, 1.5]),
        ({}, b'ecg\r\n"1"\r\n\r\n2\r\n', [1, 2]),
        ({}, b"nan\n2", [NAN, 2]),
        ({"columns": [2]}, b"millis,value\n100,7\n!\n108,9", [7, NAN, 9]),
        ({"columns": [2]}, b"100,\n,\n108,9", [NAN, 9]),
        ({}, b'{"ecg": [1,2,],}', [1, 2]),
        (TWO, b"1,2\n3,4", [[1, 2], [3, 4]]),
        (TWO, b"1,2,3,4", [[1, 2], [3, 4]]),
        ({"columns": [2]}, b"millis,value,\n100,7,\n108,9,", [7, 9]),
        ({"leads": ["II", "V1"]}, b"v1,battery,II\n1,80,2\n3,80,4", [[2, 1], [4, 3]]),
        (TWO | {"columns": [3, 2]}, b"100,1,2", [[2, 1]]),
        ({}, b"[1, 2]", [1, 2]),
        ({}, b'{"ecg": [1, null, NaN, "4"]}', [1, NAN, NAN, 4]),
        ({}, b'{"ecg": 7}', [7]),
        ({}, b'{"ecg": "1,2"}', [1, 2]),
        ({}, b'[{"ecg": 1}, {"ecg": 2}]', [1, 2]),
        ({"field": "a.1.b"}, b'{"a": [{"b": [1]}, {"b": [2, 3]}]}', [2, 3]),
        ({"field": "samples.voltage"}, b'{"samples": [{"voltage": 1}, {"voltage": 2}]}', [1, 2]),
        ({"field": "data.ecg.Samples"}, b'{"data": [{"ecg": {"Samples": [1, 2]}}, {"acc": 0}]}', [1, 2]),
        (TWO, b'{"ecg": [[1, 2, 3], [4, 5, 6]]}', [[1, 4], [2, 5], [3, 6]]),
        (TWO, b'{"ecg": [[1, 4], [2, 5], [3, 6]]}', [[1, 4], [2, 5], [3, 6]]),
        (TWO | {"field": ["a", "b"]}, b'{"a": [1, 2], "b": [3, 4]}', [[1, 3], [2, 4]]),
        (TWO | {"field": ["a", "b"]}, b'{"a": 1, "b": 3}', [[1, 3]]),
        (TWO | {"field": ["a", "b"]}, b'{"a": "1,2", "b": "3,4"}', [[1, 3], [2, 4]]),
        ({"preset": "esp32-ad8232"}, b'{"value": 1900}', [1900]),
        ({"preset": "movesense"}, b'{"Body": {"Samples": [-3, 4], "Timestamp": 9}, "Uri": "x"}', [-3, 4]),
        ({"format": "int16"}, struct.pack("<3h", -2, 1, 32767), [-2, 1, 32767]),
        ({"format": "uint16", "header_bytes": 4}, struct.pack("<IH", 9, 65535), [65535]),
        ({"format": "int24"}, bytes.fromhex("feffff ffff7f 000080"), [-2, 2**23 - 1, -(2**23)]),
        (TWO | {"format": "int32"}, struct.pack("<2i", -70000, 5), [[-70000, 5]]),
        ({"format": "float32"}, struct.pack("<2f", 0.25, NAN), [0.25, NAN]),
        ({"format": "polar"}, polar_frame([104, -8000], 1e9), [104, -8000]),
    ],
)
def test_each_form_gives_its_samples(keys, payload, samples):
    found = read(source(**keys), payload).samples
    np.testing.assert_array_equal(found, np.reshape(samples, (-1, len(keys.get("leads", "1")))))


@pytest.mark.parametrize(
    ("keys", "payload", "cause"),
    [
        ({}, b"Leads off", "'Leads' is not a number"),
        ({}, b"\xff\x07", "for binary samples, set format"),
        ({}, b'"1,200"', "is not a number"),
        ({}, b"100,7\n104,8", "set columns"),
        ({"columns": [3]}, b"100,7", "no column 3"),
        ({}, b'{"ekg": [1]}', "no field ecg; it has 'ekg'"),
        ({}, b'{"ecg": [true]}', "'True' is not a number"),
        ({}, b'{"ecg": {"a": 1}}', "is not a number"),
        ({}, b'{"ecg": [1, 2', "not JSON"),
        ({}, b"[" * 100_000, "nested too deeply"),
        (TWO, b"1,2,3", "3 values cannot be shared among 2 leads"),
        (TWO | {"field": ["a", "b"]}, b'{"a": [1, 2], "b": [3]}', "neither"),
        ({"format": "int16"}, b"abc", "3 bytes are not a whole number"),
        ({"format": "int16"}, bytes(MAX_BYTES), "too large"),
        ({"format": "polar"}, b"\x02" + bytes(12), "not an H10's ECG frame"),
        ({"format": "polar"}, bytes(5), "shorter"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_what_cannot_be_read_is_refused_by_cause(keys, payload, cause):
    with pytest.raises(PacketError, match=re.escape(cause)):
        read(source(**keys), payload)


def test_clocks_and_the_lead_off_mark_are_read():
    movesense = source(preset="movesense")
    assert read(movesense, b'{"Timestamp": 1500, "Samples": [1]}').clock_s == 1.5
    for stamp in ("noon", None, [], NAN):
        assert read(movesense, json.dumps({"Timestamp": stamp, "Samples": [1]}).encode()).clock_s is None
    assert read(source(format="polar"), polar_frame(np.zeros(131), 5e9)).clock_s == 4
    assert [read(source(), each).lead_off for each in (b"!", b"!,!", b"1,!", b"")] == [
        True,
        True,
        False,
        False,
    ]


@pytest.mark.parametrize("name", FIRMWARE)
def test_a_damaged_payload_gives_a_valid_packet_or_one_clear_error(name, tmp_path):
    (tmp_path / "settings.toml").write_text(settings_for([name]))
    [table], draw, firmware = (
        read_config(tmp_path / "settings.toml").foreign,
        random.Random(name),
        FIRMWARE[name],
    )
    whole = firmware.encode(np.linspace(-1, 1, min(firmware.size, 4)), 0)
    pieces = [
        b"",
        b"[",
        b"]",
        b"{",
        b"}",
        b'"',
        b",",
        b";",
        b"\n",
        b"!",
        b"e999",
        b"null",
        b"[]",
        b"\xff",
        b"9" * 400,
    ]
    for _ in range(1500):
        payload = bytearray(whole)
        for _ in range(draw.randint(1, 3)):
            at = draw.randint(0, len(payload))
            payload[at : at + draw.randrange(4)] = draw.choice(pieces)
        samples = None
        with suppress(PacketError):
            samples = read(table, bytes(payload)).samples
        if samples is not None:
            np.testing.assert_array_equal(decode(encode_binary(table.packet(samples))).samples, samples)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ('topic = "a/+"', "give fs and unit, or a preset"),
        ('topic = "a/+"\npreset = "garmin"', "preset is one of esp32-ad8232, movesense, polar"),
        ('topic = "a/+"\npreset = "movesense"\nfs = 5', "fs"),
        ('topic = "a/+"\npreset = "polar"\nfeild = "x"', "did you mean `field`"),
        ('topic = "a/#"\npreset = "polar"', "no #"),
        ('topic = "a"\npreset = "polar"', "device needs a plain id"),
        ('topic = "+/+/ecg"\npreset = "polar"', "device needs {1} and {2}"),
        ('topic = "a/+"\npreset = "polar"\ndevice = "bed"', "device needs {1}"),
        ('topic = "a/+"\npreset = "polar"\ndevice = "bed {1}"', "a device id is"),
        ('topic = "holter/+/samples"\npreset = "polar"', "overlaps the engine's own"),
        ('topic = "a/+"\npreset = "polar"\n[[foreign]]\ntopic = "+/b"\npreset = "polar"', "overlap"),
        ('topic = "a/+"\npreset = "movesense"\nfield = ["a", "b"]', "one for each of leads"),
        ('topic = "a/+"\npreset = "movesense"\ncolumns = [1, 2]', "one number for each of leads"),
    ],
)
def test_a_wrong_table_is_refused_by_cause(table, cause, tmp_path):
    (tmp_path / "settings.toml").write_text(f"[[foreign]]\n{table}")
    with pytest.raises(InputError, match=re.escape(cause)):
        read_config(tmp_path / "settings.toml")
