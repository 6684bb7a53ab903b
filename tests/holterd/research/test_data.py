"""`holterd data fetch` and `holterd data check`, against a server on loopback."""

import gzip
import shutil
import zipfile

import numpy as np
import pytest
import wfdb
from typer.testing import CliRunner

from detectors.errors import HolterdError, InputError
from holterd.cli import command_line
from holterd.research.data import archive, manifest, remote
from holterd.research.data.pack import pack
from holterd.research.data.sets import LOOSE_TABLES, SETS
from holterd.research.datasets import read_annotations, read_labels, read_ptbxl, read_signal
from tests.support.physionet import list_checksums, serving

TWELVE = ["I", "II", "III", "AVR", "AVL", "AVF", "V1", "V2", "V3", "V4", "V5", "V6"]


def data_command(*words):
    return CliRunner().invoke(command_line(), ["data", *words], catch_exceptions=False)


@pytest.fixture
def site(tmp_path, monkeypatch):
    with serving(tmp_path / "site") as site:
        monkeypatch.setenv("HOLTERD_PHYSIONET_URL", site.url)
        monkeypatch.setenv("HOLTERD_DATA", str(tmp_path / "data"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(remote, "PAUSES_S", (0, 0))
        yield site


@pytest.fixture
def only(monkeypatch):
    """Cuts the manifest down to some records. One that it lacks gets a checksum that nothing has."""
    whole = manifest.records

    def cut(*records):
        monkeypatch.setattr(manifest, "records", lambda name: {r: whole(name).get(r, "") for r in records})

    return cut


def publish(folder, record, leads, length, fs=250, gain=1000, kind="dat", annotations=(), comments=""):
    """Write a record of noise as PhysioNet lays it out, and return its counts."""
    folder.mkdir(parents=True, exist_ok=True)
    counts = np.random.default_rng(list(record.encode())).integers(-900, 900, (length, len(leads)), np.int16)
    (folder / f"{record}.{kind}").write_bytes(bytes(24 * (kind == "mat")) + counts.astype("<i2").tobytes())
    layout = "16+24" if kind == "mat" else "16"
    lines = "".join(f"{record}.{kind} {layout} {gain}/mV 16 0 0 0 0 {lead}\n" for lead in leads)
    (folder / f"{record}.hea").write_text(f"{record} {len(leads)} {fs} {length}\n{lines}{comments}")
    for extension in annotations:
        wfdb.wrann(record, "new", np.array([100, 350]), ["N", "V"], write_dir=str(folder))
        (folder / f"{record}.new").replace(folder / f"{record}.{extension}")
    return counts


@pytest.fixture
def vfdb(site, only):
    """Two made records, and the counts of the first."""
    folder = site.folder / "vfdb/1.0.0"
    counts = [publish(folder, name, ["ECG", "ECG"], 5000, annotations=["atr"]) for name in ("418", "420")]
    publish(folder / "old", "418", ["ECG"], 10, annotations=["atr"])
    list_checksums(folder)
    only("418", "420")
    return counts[0]


def assert_holds(name, record, millivolts, leads):
    signal = read_signal(name, record)
    assert signal.leads == leads
    np.testing.assert_array_equal(signal.samples, np.float32(millivolts))


def test_the_manifest_names_every_record_that_the_tables_do():
    counts = [48, 52, 15, 15, 18, 25, 28, 375, 1500, 9, 422, 892, 150]
    assert [len(manifest.records(name)) for name in SETS] == counts
    for name in ("alarms-2015", "af-2017", "ptbxl-100", "ptbxl-500", "challenge-2021"):
        assert {row["record"] for row in manifest.rows(f"{name}/labels.csv")} == manifest.records(name).keys()
    for split in manifest.tables("mitdb"):
        assert len(set(manifest.unpack(split).decode().split()) & manifest.records("mitdb").keys()) == 22


def test_the_manifest_is_that_of_the_published_folder(data, tmp_path):
    pack(data, tmp_path)
    fresh, packed = (
        {path.relative_to(folder): gzip.decompress(path.read_bytes()) for path in folder.rglob("*.gz")}
        for folder in (tmp_path, manifest.PACKED)
    )
    assert fresh == packed


@pytest.mark.parametrize(
    ("name", "record"), [("cudb", "cu01"), ("af-2017", "A00001"), ("challenge-2021", "E00271")]
)
def test_a_real_record_comes_out_as_published(data, site, only, tmp_path, name, record):
    if not (data / "physionet").is_dir():
        pytest.skip("HOLTERD_DATA has no samples of PhysioNet's own files")
    database = site.folder / SETS[name].database
    if name == "cudb":
        shutil.copytree(data / "physionet/cudb/1.0.0", database, copy_function=shutil.copyfile)
    else:
        (folder := database / "training/georgia/g1").mkdir(parents=True)
        with zipfile.ZipFile(database / "training2017.zip", "w") as zipped:
            for path in (data / "exports").glob(f"{record}.*"):
                zipped.write(path, f"training2017/{path.name}")
                shutil.copyfile(path, folder / path.name)
        list_checksums(database)
    only(record)
    done = data_command("fetch", name)
    assert (done.exit_code, done.stdout) == (0, f"{name}: complete\n")
    published = read_signal(data / name, record)
    assert_holds(name, record, published.samples, published.leads)
    for path in (tmp_path / "data" / name).iterdir():
        if path.suffix != ".dat":
            assert path.read_bytes() == (data / name / path.name).read_bytes(), path.name


def test_a_ptbxl_fold_is_joined_as_published(data, site, monkeypatch):
    if not (data / "physionet").is_dir():
        pytest.skip("HOLTERD_DATA has no samples of PhysioNet's own files")
    database = site.folder / "ptb-xl/1.0.1"
    second = publish(database / "records100/01000", "01234_lr", TWELVE, 1000, fs=100)
    shutil.copytree(data / "physionet/ptb-xl/1.0.1/records100/00000", database / "records100/00000")
    list_checksums(database)
    rows = [{"record": "fold3", "ecg_id": "1"}, {"record": "fold3", "ecg_id": "1234"}]
    monkeypatch.setattr(manifest, "rows", lambda name: rows)
    monkeypatch.setattr(manifest, "records", lambda name: {"fold3": ""})
    assert data_command("fetch", "ptbxl-100").exit_code == 0
    first = read_signal(data / "ptbxl-100", "fold3").samples[:1000]
    joined = np.vstack([first, np.rint(second[:, [0, 1, 6, 10]] / 5) / 200])
    assert_holds("ptbxl-100", "fold3", joined, ("I", "II", "V1", "V5"))
    row = next(row for row in read_labels("ptbxl-100") if row["ecg_id"] == "1")
    np.testing.assert_array_equal(read_ptbxl(row).samples, first)


def test_an_alarm_keeps_its_ecg_of_the_last_90_s_with_the_gaps(site, only):
    folder = site.folder / "challenge-2015/1.0.0/training"
    counts = publish(folder, "a103l", ["II", "V", "PLETH"], 82500, kind="mat", comments="#Asystole\n")
    counts[60000, 1] = -32768
    (folder / "a103l.mat").write_bytes(bytes(24) + counts.astype("<i2").tobytes())
    list_checksums(folder.parent)
    only("a103l")
    data_command("fetch", "alarms-2015")
    expected = np.where(counts == -32768, np.nan, counts / 1000)[52500:75000, :2]
    assert_holds("alarms-2015", "a103l", expected, ("II", "V"))


def test_a_long_challenge_ecg_is_cut_and_rounded(site, only):
    database = site.folder / "challenge-2021/1.0.3"
    counts = publish(database / "training/cpsc_2018/g3", "A0001", TWELVE, 9000, fs=500, kind="mat")
    list_checksums(database)
    only("A0001")
    data_command("fetch", "challenge-2021")
    expected = np.rint(counts[:7500, [0, 1, 6, 10]] / 5) / 200
    assert_holds("challenge-2021", "A0001", expected, ("I", "II", "V1", "V5"))


def test_ludb_keeps_its_gain_and_the_boundaries_of_its_four_leads(site, only):
    database, leads = site.folder / "ludb/1.0.1", [lead.lower() for lead in TWELVE]
    counts = publish(database / "data", "1", leads, 5000, fs=500, gain=1716, annotations=leads)
    list_checksums(database)
    only("1")
    data_command("fetch", "ludb")
    assert_holds("ludb", "1", counts[:, [0, 1, 6, 10]] / 1716, ("I", "II", "V1", "V5"))
    assert read_annotations("ludb", "1", "v5").symbol == ["N", "V"]


def test_afdb_is_annotations_without_the_signal(site, only):
    publish(site.folder / "afdb/1.0.0", "04015", ["ECG1", "ECG2"], 500, annotations=["atr", "qrs"])
    list_checksums(site.folder / "afdb/1.0.0")
    only("04015")
    data_command("fetch", "afdb")
    assert read_annotations("afdb", "04015", "qrs").fs == 250
    assert {name for name, _ in site.requests} == {"SHA256SUMS.txt", "04015.hea", "04015.atr", "04015.qrs"}


def test_a_second_fetch_gets_only_what_is_missing_or_damaged(site, vfdb, tmp_path):
    done = data_command("fetch", "vfdb")
    assert done.exit_code == 0 and "2 unlike the manifest (418, 420)" in done.stdout
    assert [path.name for path in (tmp_path / "data").iterdir()] == ["vfdb"]
    site.requests.clear()
    assert data_command("fetch", "vfdb").exit_code == 0 and not site.requests
    signal = tmp_path / "data/vfdb/418.dat"
    signal.write_bytes(signal.read_bytes()[:9000])
    assert "1 damaged (418)" in data_command("check", "vfdb").stdout
    data_command("fetch", "vfdb")
    assert {name for name, _ in site.requests} == {"SHA256SUMS.txt", "418.hea", "418.dat", "418.atr"}
    assert_holds("vfdb", "418", vfdb / 1000, ("ECG1", "ECG2"))


@pytest.mark.parametrize("resumes", [True, False])
def test_a_broken_download_goes_on_where_it_stopped(site, vfdb, tmp_path, monkeypatch, resumes):
    monkeypatch.setattr(remote, "CONNECTIONS", 1)
    site.breaks_after["418.dat"], site.resumes = 3000, resumes
    with pytest.raises(HolterdError, match=r"could not download http.*/vfdb/1.0.0/418.dat: "):
        data_command("fetch", "vfdb")
    assert not list((tmp_path / "data").glob("vfdb/*"))
    site.breaks_after.clear()
    site.requests.clear()
    assert data_command("fetch", "vfdb").exit_code == 0
    assert [asked for asked in site.requests if asked[0] in ("418.hea", "418.dat")] == [
        ("418.dat", 9000 if resumes else 0)
    ]
    assert_holds("vfdb", "418", vfdb / 1000, ("ECG1", "ECG2"))


@pytest.mark.parametrize("size", [100, 50_000])
def test_a_wrong_part_from_an_earlier_run_is_dropped(site, vfdb, tmp_path, size):
    (folder := tmp_path / "data/.downloads/vfdb").mkdir(parents=True)
    (folder / "418.dat").write_bytes(bytes(size))
    assert data_command("fetch", "vfdb").exit_code == 0
    assert_holds("vfdb", "418", vfdb / 1000, ("ECG1", "ECG2"))


@pytest.mark.parametrize(
    "why", ["does not have the checksum", "there is no file at", "does not list", "header"]
)
def test_a_bad_record_is_one_line_and_the_others_are_still_made(site, vfdb, tmp_path, why):
    header = site.folder / "vfdb/1.0.0/420.hea"
    if why in ("there is no file at", "does not list"):
        header.unlink()
    else:
        header.write_text("<html>Sign in</html>")
    if why in ("does not list", "header"):
        list_checksums(header.parent)
    done = data_command("fetch", "vfdb")
    [error] = [line for line in done.stderr.splitlines() if line.startswith("holterd: ")]
    assert done.exit_code == 1 and "vfdb/420: " in error and why in error
    assert "1 missing (420)" in done.stdout
    assert {path.stem for path in (tmp_path / "data/vfdb").iterdir()} == {"418"}


def test_a_site_that_cannot_serve_is_named(site, vfdb, monkeypatch):
    done = data_command("fetch", "cudb", "vfdb")
    assert done.exit_code == 1 and f"no file at {site.url}/cudb/1.0.0/SHA256SUMS.txt" in done.stderr
    assert read_signal("vfdb", "420").fs == 250
    site.statuses["SHA256SUMS.txt"] = 503
    with pytest.raises(HolterdError, match="HTTP status 503"):
        data_command("fetch", "cudb")
    monkeypatch.setenv("HOLTERD_PHYSIONET_URL", "off")
    with pytest.raises(HolterdError, match="turns downloads off"):
        data_command("fetch", "cudb")


def test_an_archive_chooses_neither_where_files_go_nor_how_large_they_are(tmp_path, monkeypatch):
    monkeypatch.setattr(archive, "LARGEST_MEMBER_BYTES", 100)
    (folder := tmp_path / "deep/down").mkdir(parents=True)
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as zipped:
        for name, size in {"../a.hea": 5, "../unasked": 5, "a.mat": 101}.items():
            zipped.writestr(name, bytes(size))
    failures = archive.extract(tmp_path / "a.zip", ["a.hea", "a.mat", "b.hea"], folder)
    assert "too large" in failures["a.mat"] and "does not hold" in failures["b.hea"]
    assert set((tmp_path / "deep").rglob("*")) == {folder, folder / "a.hea"}
    with pytest.raises(InputError, match="cannot be unpacked"):
        archive.extract(folder / "a.hea", ["a.hea"], folder)


def test_what_is_not_on_physionet_is_unpacked_or_explained(site, tmp_path):
    done = data_command("fetch", *LOOSE_TABLES, "fieldwiz")
    assert done.exit_code == 1 and "fieldwiz: not on PhysioNet" in done.stderr and not site.requests
    assert (tmp_path / "data/healthy-rr.csv").read_text().startswith("person,activity,rr_ms")
    assert data_command("check", *LOOSE_TABLES, "electrodes").exit_code == 0
    with pytest.raises(InputError, match="no data set 'mit': choose from mitdb, svdb"):
        data_command("fetch", "mit")


def test_check_says_what_a_folder_lacks(site, tmp_path):
    publish(tmp_path / "data/mitdb", "100", ["MLII"], 100, annotations=["atr"])
    publish(tmp_path / "data/mitdb", "101", ["MLII"], 100)
    publish(tmp_path / "data/mitdb", "999", ["MLII"], 100)
    (tmp_path / "data/mitdb/DS1").write_text("100")
    done = data_command("check", "mitdb", "svdb")
    assert done.exit_code == 1 and "holterd data fetch mitdb svdb" in done.stderr and not site.requests
    assert done.stdout.splitlines() == [
        "mitdb: 47 missing (102, 103, 104, 105, 106, 107, ...); 1 damaged (101); "
        "2 unlike the manifest (100, mitdb/DS1); 1 not in the manifest (999)",
        "svdb: missing",
    ]
