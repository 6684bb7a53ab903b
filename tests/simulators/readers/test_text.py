"""Text as devices write it and as people save it."""

import gzip
import json
import re
from datetime import datetime, timedelta

import numpy as np
import pytest

from detectors.errors import InputError
from simulators.readers import files, open_recording
from simulators.readers.text import reader
from tests.support.recordings import csv_text, ecg

START = datetime(2026, 3, 4, 9, 30)


def table(heading, row, samples=None):
    """`row` is given the row's number and the two leads in mV."""
    samples = ecg() if samples is None else samples
    return heading + "".join(row(i, a, b) + "\n" for i, (a, b) in enumerate(samples))


def german(text):
    return text.replace(",", ";").replace(".", ",")


def quoted(text):
    return re.sub(r"[^,;\n]+", r'"\g<0>"', text)


def every(count, text, extra):
    return "".join(line + extra * (i % count == 1) for i, line in enumerate(text.splitlines(keepends=True)))


SAVED = {
    "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "windows code page": lambda text: ("Größe 1,80 m\n" + text).encode("cp1252"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "gzip of utf-16": lambda text: gzip.compress(text.encode("utf-16")),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "no last line break": str.rstrip,
    "tabs": lambda text: text.replace(",", "\t"),
    "bars": lambda text: text.replace(",", " | "),
    "spaces": lambda text: text.replace(",", " "),
    "aligned": lambda text: text.replace(",", "    "),
    "space after commas": lambda text: text.replace(",", ", "),
    "decimal commas": german,
    "decimal commas and spaces": lambda text: german(text).replace(";", " "),
    "decimal commas, quoted": lambda text: (
        quoted(german(text).replace(",", "_")).replace("_", ",").replace(";", ",")
    ),
    "decimal commas between commas": lambda text: text.replace(".", ","),
    "quoted": quoted,
    "upper case": str.upper,
    "minus sign": lambda text: text.replace("-", "−"),
    "accounting negatives": lambda text: re.sub(r"-([\d.]+)", r"(\1)", text),
    "padded rows": lambda text: ("Holter export\n\n" + text).replace("\n", ",,,\n"),
    "titles": lambda text: "Ward 7\n2026\nPatient,Doe,42\nAge,61\n\n" + text,
    "commented heading": lambda text: "# made by a logger, version 2, today\n# " + text,
    "comments": lambda text: every(400, text, "# battery 80, 75, 3\n// note\n"),
    "blank rows": lambda text: every(7, text, "\n,,\n  \n"),
    "units in their own row": lambda text: text.replace("time (s),II (mV),V1 (mV)", "time,II,V1\ns,mV,mV"),
    "units after underscores": lambda text: text.replace("time (s),II (mV),V1 (mV)", "time_s,II_mV,V1_mV"),
    "row numbers": lambda text: "".join(f"{i or ''},{line}\n" for i, line in enumerate(text.splitlines())),
    "a column of remarks": lambda text: text.replace("\n", ",checked\n"),
}


@pytest.mark.parametrize("form", SAVED)
def test_every_way_of_saving_gives_the_same_samples(load, form):
    recording, samples = load(SAVED[form](csv_text()))
    assert (recording.fs, recording.leads, recording.unit) == (250, ("II", "V1"), "mV")
    np.testing.assert_allclose(samples, ecg(), atol=1e-6)
    assert recording.warnings == []


@pytest.mark.parametrize(
    ("rate", "unit", "mark"),
    [
        ("Sample Rate,512.5 hertz", "Unit,µV", "."),
        ('Messrate,"512,5 Hertz"', "Einheit,µV", ","),
        ("Fréquence d’échantillonnage,512,5\xa0hertz", "Unité,µV", ","),
        ("Частота дискретизации,512,5 герц", "Единица,мкВ", ","),
        ("サンプルレート,512.5ヘルツ", "単位,µV", "."),
        ("อัตราตัวอย่าง,512.5 เฮิรตซ์", "หน่วย,µV", "."),
    ],
)
@pytest.mark.parametrize("quote", ["", '"'])
def test_apple_watch_in_any_language(load, rate, unit, mark, quote):
    preamble = 'N,Example\nB,"Jan 1, 1970"\nD,2026-03-04 09:30:00 +0100\nS,\nV,1.90\n'
    preamble += f'G,"Watch5,1"\n{rate}\n\n\n{unit}\n\n'
    dither = np.random.default_rng(0).uniform(0, 1e-3, ecg().shape)
    text = table(preamble, lambda i, a, b: f"{quote}{a * 1000:.7g}{quote}".replace(".", mark), ecg() + dither)
    recording, samples = load(text)
    assert (recording.fs, recording.leads, recording.unit) == (512.5, ("I",), "uV")
    assert recording.start.isoformat() == "2026-03-04T09:30:00+01:00"
    np.testing.assert_allclose(samples, (ecg() + dither)[:, :1], atol=1e-6)


def test_shimmer_consensys(load):
    names = [
        "Timestamp_Unix",
        "Accel_LN_X",
        "Battery",
        "ECG_EMG_Status1",
        "ECG_LA-RA_24BIT",
        "ECG_LL-RA_24BIT",
    ]
    heading = '"sep=\t"\n' + "".join(f"Shimmer_B64E_{name}_CAL\t" for name in names)
    heading += "\nms\tm/(s^2)\tmV\tno_units\tmV\tmV\t\n"
    text = table(
        heading, lambda i, a, b: f"{1772616600000 + i * 3.90625}\t{i % 37}\t{3800 - i % 9}\t128\t{b}\t{a}\t"
    )
    recording, samples = load(text)
    assert (recording.fs, recording.leads) == (256, ("I", "II"))
    assert recording.start.isoformat() == "2026-03-04T09:30:00+00:00"
    np.testing.assert_allclose(samples, ecg()[:, ::-1], atol=1e-6)


def test_shimmer_capture_prefers_calibrated_columns(load):
    heading = "Shimmer,Shimmer,Shimmer,Shimmer\nTimestamp,Timestamp,ECG LL-RA,ECG LL-RA\nRAW,CAL,RAW,CAL\n"
    heading += "no units,mSecs,no units,mVolts\n"
    recording, samples = load(
        table(heading, lambda i, a, b: f"{i * 128 % 65536},{i * 3.90625},{a * 9e3:.0f},{a}")
    )
    assert (recording.fs, recording.leads, recording.unit) == (256, ("II",), "mV")
    np.testing.assert_allclose(samples, ecg()[:, :1], atol=1e-6)


def test_opensignals_is_calibrated_and_its_counter_shows_lost_rows(load):
    device = {"sensor": ["EDA", "ECG"], "column": ["nSeq", "I1", "O1", "A1", "A2"], "device": "bitalino_rev"}
    device |= {"sampling rate": 250, "resolution": [4, 1, 1, 10, 10], "date": "2026-3-4", "time": "9:30:0.0"}
    heading = f"# OpenSignals Text File Format\n# {json.dumps({'20:16': device})}\n# EndOfHeader\n"
    lines = table("", lambda i, a, b: f"{i % 16}\t1\t0\t{i % 300}\t{512 + a * 1024 / 3:.0f}\t").splitlines(
        True
    )
    recording, samples = load(heading + "".join(lines[:1000] + lines[1011:]))
    assert (recording.fs, recording.leads, recording.unit, recording.start) == (250, ("ECG A2",), "mV", START)
    expected = ecg()[:, :1].copy()
    expected[1000:1011] = np.nan
    np.testing.assert_allclose(samples, expected, atol=0.002)


def stamp(seconds):
    return (START + timedelta(seconds=seconds)).isoformat(timespec="milliseconds")


def batches(size=16):
    counts = np.round(ecg()[:2992, 0] * 1000).astype(int).reshape(-1, size)
    return [(5000 + i * size * 4, row.tolist()) for i, row in enumerate(counts)]


def joined(values, between=","):
    return between.join(map(str, values))


COUNTS = {
    "polar, with ragged rows": lambda: table(
        "time,ecg,hr,rr,marker\n",
        lambda i, a, b: f"{1772616600 * 10**9 + i * 4_000_000},{a * 1000:.0f}" + ",61,980" * (i % 200 == 9),
    ),
    "a list a row": lambda: "Timestamp;Samples\n" + "".join(f"{t};{row}\n" for t, row in batches()),
    "a quoted list a row": lambda: (
        "timestamp,ecg\n" + "".join(f'{t},"{joined(row)}"\n' for t, row in batches())
    ),
    "numbered samples": lambda: (
        f"timestamp,{joined(f'sample{i}' for i in range(16))}\n"
        + "".join(f"{t},{joined(row)}\n" for t, row in batches())
    ),
    "movesense json": lambda: json.dumps(
        {"data": [{"ecg": {"Samples": row, "Timestamp": t}} for t, row in batches()]}
    ),
    "movesense json, indented": lambda: json.dumps(
        [{"Timestamp": t, "Samples": row} for t, row in batches()], indent=1
    ),
    "arduino, no heading": lambda: table(
        "ets Jun  8 2016\nrst:0x1\n", lambda i, a, b: f"{9000 + 4 * i} {a * 1000:.0f}"
    ),
    "arduino plotter": lambda: table("Ready\n", lambda i, a, b: f"millis:{4 * i},ECG:{a * 1000:.0f}"),
    "arduino monitor": lambda: table(
        "09:29:59.000 -> Starting\n", lambda i, a, b: f"{stamp(i // 8 * 0.032)[11:]} -> {a * 1000:.0f}"
    ),
    "thousands": lambda: table("millis;adc\n", lambda i, a, b: f"{4 * i:,};{a * 1000:,.0f}"),
    "rate in a comment": lambda: table("# notch 50 Hz\n# fs = 250\n", lambda i, a, b: f"{a * 1000:.0f}"),
    "one lead a row": lambda: "Sampling rate: 250 Hz\n" + joined(np.round(ecg()[:, 0] * 1000).astype(int)),
    "unnamed, among other sensors": lambda: table(
        "",
        lambda i, a, b: (
            f"{i / 250},{900 * np.sin(i / 40):.0f},{a * 1000:.0f},{i % 500 == 0:d},{70 + i // 900}"
        ),
    ),
}


@pytest.mark.parametrize("shape", COUNTS)
def test_raw_counts_in_any_shape(load, shape):
    recording, samples = load(COUNTS[shape]())
    assert (recording.fs, recording.unit, len(recording.leads)) == (250, "counts", 1)
    assert len(samples) in (2992, 3000)
    np.testing.assert_allclose(samples[:, 0], ecg()[: len(samples), 0] * 1000, atol=1e-3)
    assert "--unit" in recording.warnings[-1]


def test_ecg_is_picked_from_among_other_channels(load):
    heading = "Zeit,accX,Pleth,ECG quality,EKG (µV),HR (bpm),Marker\n"
    text = table(
        heading, lambda i, a, b: f"{i * 4},{i % 50},{i % 200},{i % 90},{a * 1000:.0f},{60 + i % 9},0"
    )
    recording, samples = load(text)
    assert recording.leads == ("EKG",)
    np.testing.assert_allclose(samples, ecg()[:, :1], atol=1e-6)
    assert load(text, leads="pleth,1")[0].leads == ("Pleth", "accX")


@pytest.mark.parametrize(
    ("heading", "row", "leads"),
    [
        (
            "Patient;Doe\nAbtastrate [Hz];250\nEinheit;mV\nKanal 1;Kanal 2\n",
            "{a};{b}",
            ("Kanal 1", "Kanal 2"),
        ),
        ("Sample rate,250\nUnit,mV\n", "{a},{b}", ("ch1", "ch2")),
        ("'sample interval','II','V1'\n'0.004 sec','mV','mV'\n", "{i},{a},{b}", ("II", "V1")),
    ],
)
def test_facts_above_a_table_without_times(load, heading, row, leads):
    recording, samples = load(table(heading, lambda i, a, b: row.format(i=i, a=a, b=b)))
    assert (recording.fs, recording.leads, recording.warnings) == (250, leads, [])
    np.testing.assert_allclose(samples, ecg(), atol=1e-6)


def test_electrodes_that_are_off_at_first(load):
    _, samples = load("!\n" * 5000 + table("", lambda i, a, b: f"{a * 1000:.0f}"), fs=250)
    assert (len(samples), np.isnan(samples).sum()) == (8000, 5000)


def test_a_lead_that_stops_early_is_kept(load):
    _, samples = load(table("t,II,V1\n", lambda i, a, b: f"{i / 250},{a},{b if i < 1700 else ''}"))
    assert np.isnan(samples).sum(axis=0).tolist() == [0, 1300]


def test_an_unstated_unit_is_never_assumed_in_silence(load):
    recording, _ = load(csv_text().replace(" (mV)", ""))
    assert recording.unit == "mV" and "--unit" in recording.warnings[0]
    amplified = table("t,ecg\n", lambda i, a, b: f"{i / 250},{1.65 + a:.3f}")
    assert load(amplified)[0].unit == "counts"
    assert load(amplified, unit="mV")[0].warnings == []


def test_missing_values_keep_their_place_and_stray_lines_do_not(load):
    lines = table("", lambda i, a, b: f"{a * 1000:.0f}").splitlines()
    lines[100:103] = ["!", "NaN", "null"]
    lines.insert(500, "WiFi connected")
    recording, samples = load("\n".join(lines), fs=250, unit="uV", leads="II")
    assert recording.leads == ("II",) and len(samples) == len(ecg())
    assert np.flatnonzero(np.isnan(samples)).tolist() == [100, 101, 102]
    assert recording.warnings == ["lines that are not rows were left out: 1, the first 'WiFi connected'"]


@pytest.mark.parametrize("cut", [2, 4, 6, 8, 12])
def test_a_row_cut_short_is_left_out_with_a_warning(load, cut):
    recording, samples = load(csv_text()[:-cut])
    np.testing.assert_allclose(samples, ecg()[:-1], atol=1e-6)
    assert "truncated" in recording.warnings[0]


def test_truncated_gzip_gives_what_is_whole(load):
    packed = gzip.compress(csv_text().encode())
    recording, samples = load(packed[: len(packed) // 2])
    assert len(samples) > 1200 and "truncated" in recording.warnings[0]
    np.testing.assert_allclose(samples, ecg()[: len(samples)], atol=1e-6)


def test_a_long_file_is_streamed_and_can_be_read_again(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "HEAD_LINES", 600)
    monkeypatch.setattr(files, "CHUNK_BYTES", 4001)
    (path := tmp_path / "long.csv").write_bytes(csv_text().encode("utf-16"))
    recording = open_recording(path)
    assert recording.rough_length == pytest.approx(3000, rel=0.1)
    for _ in range(2):
        blocks = list(recording.blocks())
        assert max(map(len, blocks)) < 1000
        np.testing.assert_allclose(np.concatenate(blocks), ecg(), atol=1e-6)


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (lambda: "", {}, "empty"),
        (lambda: "\n \n", {}, "empty"),
        (lambda: "time,II,V1\n", {}, "no table"),
        (lambda: "Dear all,\nthe 3 files follow.\nSee you at 10\nand at 12\n", {}, "no table"),
        (lambda: np.random.default_rng(0).bytes(5000), {}, "not a known format"),
        (lambda: b"%PDF-1.7 ...", {}, "PDF"),
        (lambda: table("ecg\n", lambda i, a, b: f"{a}"), {}, "--fs"),
        (lambda: table("time,ecg\n", lambda i, a, b: f"{i},{a}"), {}, "row numbers or milliseconds.*--fs"),
        (lambda: table("time,ecg\n", lambda i, a, b: f"{99 - i / 250},{a}"), {}, "does not advance"),
        (lambda: "Sample rate: 500 Hz\n" + csv_text(), {}, "500 Hz, but .* 250 Hz.*--fs"),
        (lambda: csv_text().replace("II (mV),V1 (mV)", "acc_x,ppg"), {}, "acc_x, ppg.*--leads"),
        (lambda: csv_text().replace(",V1 (mV)", ""), {}, "names 2 columns, but the rows have 3"),
        (csv_text, {"leads": "aVF"}, "no lead 'aVF'; the channels are II, V1"),
        (csv_text, {"leads": "II,II"}, "twice"),
        (csv_text, {"unit": "furlongs"}, "--unit"),
        (csv_text, {"fs": -1}, "--fs"),
    ],
)
def test_one_line_names_the_cause(load, content, options, cause):
    with pytest.raises(InputError, match=f"^[^\n]*export.txt: [^\n]*{cause}[^\n]*$"):
        load(content(), **options)


def test_fs_overrules_a_file_that_contradicts_itself(load):
    recording, samples = load("Sample rate: 500 Hz\n" + csv_text(), fs=250)
    assert (recording.fs, recording.origins["fs"], len(samples)) == (250, "--fs", 3000)
