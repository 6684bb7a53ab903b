"""Small files that unpack or nest without end are refused in little memory, and XML fetches nothing."""

import gzip
import io
import struct
import tracemalloc
import zipfile
import zlib

import numpy as np
import pytest

from detectors.errors import InputError
from simulators.readers import limits, markup
from tests.support import formats as made
from tests.support.recordings import ecg

MIB = limits.MIB
LAUGHS = "".join(f'<!ENTITY e{i + 1} "{f"&e{i};" * 10}">' for i in range(9))


def packed(head, filler, mebibytes, tail=b"", wbits=15):
    packer = zlib.compressobj(wbits=wbits)
    parts = [head, *[filler * (MIB // len(filler))] * mebibytes, tail]
    return b"".join(map(packer.compress, parts)) + packer.flush()


def workbook_with(name, content):
    with (
        zipfile.ZipFile(io.BytesIO(made.xlsx_bytes({"A": made.table_rows(ecg()[:300])}))) as source,
        zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as target,
    ):
        for member in {*source.namelist(), name}:
            target.writestr(member, content if member == name else source.read(member))
    return buffer.getvalue()


def nested_matlab():
    value = {"ecg": 1}
    for _ in range(80):
        value = {"inner": value}
    return made.matlab_bytes(value)


def matlab_with(element):
    return made.matlab_bytes()[:128] + element


def matlab_array(class_, shape):
    return struct.pack("<12I", 14, 2**32 - 8, 6, 8, class_, 0, 5, 8, *shape, 0x10001, ord("x"))


def matlab_bomb():
    data = packed(matlab_array(6, (2**27, 2)) + struct.pack("<II", 9, 2**31), b"\0", 40)
    return matlab_with(struct.pack("<II", 15, len(data)) + data)


def deflated_dicom():
    data = made.dicom_bytes(syntax="1.2.840.10008.1.2.1.99")
    return data[: 144 + int.from_bytes(data[140:144], "little")] + packed(b"", b"\0", 40, wbits=-15)


SHEET = "xl/worksheets/sheet1.xml"
BOMBS = {
    "gzip of rows": (lambda: packed(b"fs 250\n", b"0\n", 40, wbits=31), "unpacks to over"),
    "gzip of blank lines": (lambda: packed(b"", b"\n", 40, wbits=31), "unpacks to over"),
    "gzip of xml": (lambda: packed(b"<AnnotatedECG>", b" ", 6, wbits=31), "at most 4 MiB"),
    "large xml": (lambda: b"<AnnotatedECG>" + b" " * 5 * MIB, "at most 4 MiB"),
    "entities": (
        lambda: f'<!DOCTYPE a [<!ENTITY e0 "ha">{LAUGHS}]><AnnotatedECG>&e9;</AnnotatedECG>'.encode(),
        "declares entities",
    ),
    "deep xml": (lambda: b"<AnnotatedECG>" + b"<a>" * 100_000, "nested more than 64"),
    "wide xml": (lambda: b"<AnnotatedECG>" + b"<a/>" * 100_000, "more than 20,000 elements"),
    "long tag": (lambda: b"<AnnotatedECG " + b"".join(b"a%x='' " % i for i in range(400_000)), "over 2 MiB"),
    "zip": (lambda: workbook_with(SHEET, b" " * 40 * MIB), "unpacks to over"),
    "entities in a workbook": (
        lambda: workbook_with("xl/sharedStrings.xml", f'<!DOCTYPE a [<!ENTITY e0 "ha">{LAUGHS}]><a>&e9;</a>'),
        "declares entities",
    ),
    "deep workbook": (lambda: workbook_with(SHEET, b"<a>" * 100_000), "nested more than 64"),
    "endless row": (lambda: workbook_with(SHEET, b"<row>" + b"<c/>" * 100_000), "more than 20,000 elements"),
    "matlab": (matlab_bomb, "unpacks to over"),
    "deep matlab": (nested_matlab, "nested more than 64"),
    "matlab cells": (
        lambda: matlab_with(matlab_array(1, (2**30, 2**30)) + struct.pack("<II", 14, 0) * 30_000),
        "more than 20,000 variables",
    ),
    "matlab 7.3": (
        lambda: made.matlab_73_bytes(
            more=lambda file: file.create_dataset("ecg", (1, 2**40), "f8", chunks=True)
        ),
        "unpacks to over",
    ),
    "dicom": (deflated_dicom, "at most 4 MiB"),
}


@pytest.mark.parametrize("kind", BOMBS)
def test_a_bomb_is_refused_in_little_memory(load, monkeypatch, kind):
    """With lower limits, so that the bombs are quick to make."""
    make, cause = BOMBS[kind]
    data = make()
    monkeypatch.setattr(limits, "ALWAYS_UNPACKED_BYTES", 8 * MIB)
    monkeypatch.setattr(limits, "LARGEST_WHOLE_BYTES", 4 * MIB)
    monkeypatch.setattr(markup, "MOST_ELEMENTS", 20_000)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=cause):
            load(data, fs=250)
        assert tracemalloc.get_traced_memory()[1] < 40 * MIB
    finally:
        tracemalloc.stop()


def test_a_flat_recording_is_no_bomb(load):
    assert len(load(gzip.compress(b"ECG (mV)\n" + b"0.000\n" * 100_000), fs=250)[1]) == 100_000


def test_xml_opens_no_other_file(load, tmp_path):
    (outside := tmp_path / "outside.dtd").write_text('<!ENTITY name "From outside">')
    document = made.aecg_bytes().decode().replace("Müller", "&name;")

    def declared(doctype):
        return document.replace("<AnnotatedECG", f"<!DOCTYPE AnnotatedECG {doctype}><AnnotatedECG")

    assert load(declared(f'SYSTEM "{outside.as_uri()}"'))[0].wearer.name == "Jo"
    with pytest.raises(InputError, match="declares entities"):
        load(declared(f'[<!ENTITY name SYSTEM "{outside.as_uri()}">]'))


def test_matlab_follows_no_link_to_another_file(load, tmp_path):
    import h5py

    with h5py.File(tmp_path / "outside.h5", "w") as file:
        file["ecg"] = np.ones((1, 9000))
    np.ones(9000).tofile(tmp_path / "outside.bin")

    def link(file):
        file["ecg"] = h5py.ExternalLink(str(tmp_path / "outside.h5"), "ecg")
        file.create_dataset("ekg", (1, 9000), "f8", external=str(tmp_path / "outside.bin"))

    np.testing.assert_allclose(load(made.matlab_73_bytes(more=link))[1], ecg(), atol=1e-6)
