"""Writers of the formats of clinics and consumer devices. Each takes leads II and V1 in mV at 250 Hz."""

import binascii
import io
import struct
import zlib

import numpy as np
import scipy.io

from tests.support.recordings import ecg


def microvolts(samples=None):
    return np.round((ecg() if samples is None else samples) * 1000).astype(int)


def kardia_bytes(samples=None):
    def block(tag, data):
        whole = tag + struct.pack("<I", len(data)) + data
        return whole + struct.pack("<I", sum(whole))

    ii, v1 = (2 * microvolts(samples).T).astype("<i2")
    blocks = [
        block(b"info", b"2026-03-04T09:30:00.000+01:00".ljust(264, b"\0")),
        block(b"fmt ", struct.pack("<BHHBH", 1, 250, 500, 0, 0)),
        block(b"avg2", bytes(900)),
        block(b"ecg2", ii.tobytes()),
        block(b"ecg7", v1.tobytes()),
    ]
    return b"ALIVE\0\0\0" + struct.pack("<I", 5) + b"".join(blocks)


def aecg_set(leads, head="20260304093000", step='value="4" unit="ms"'):
    sequences = [f'<code code="TIME_ABSOLUTE"/><value><head value="{head}"/><increment {step}/></value>']
    sequences += [
        f'<code code="MDC_ECG_LEAD_{name}"/><value><origin value="0.1" unit="mV"/>'
        f'<scale value="0.5" unit="uV"/><digits>{" ".join(map(str, 2 * values - 200))}</digits></value>'
        for name, values in leads.items()
    ]
    components = "".join(f"<component><sequence>{each}</sequence></component>" for each in sequences)
    return f"<component><sequenceSet>{components}</sequenceSet></component>"


def aecg_bytes(samples=None, sets=None):
    ii, v1 = microvolts(samples).T
    median = aecg_set({"II": ii[:250]})
    return f"""<?xml version="1.0" encoding="utf-8"?>
<AnnotatedECG xmlns="urn:hl7-org:v3"><componentOf><trialSubject><id extension="P-17"/>
<subjectDemographicPerson><name><given>Jo</given><family>Müller</family></name>
<administrativeGenderCode code="F"/><birthTime value="19530508"/></subjectDemographicPerson>
</trialSubject></componentOf><component><series><code code="RHYTHM"/>{sets or aecg_set({"II": ii, "V1": v1})}
<derivation><derivedSeries><code code="REPRESENTATIVE_BEAT"/>{median}</derivedSeries></derivation>
</series></component></AnnotatedECG>""".encode()


def dicom_bytes(samples=None, syntax="1.2.840.10008.1.2.1", padding=None):
    from pydicom import Dataset, dcmwrite
    from pydicom.dataset import FileMetaDataset

    def dataset(**elements):
        made = Dataset()
        made.update(elements)
        return made

    def group(counts):
        order = ">" if syntax.endswith("1.2.2") else "<"
        channels = [
            dataset(
                ChannelSourceSequence=[dataset(CodeValue=code, CodeMeaning="Ableitung")],
                ChannelSensitivity=0.25,
                ChannelSensitivityCorrectionFactor=2,
                ChannelSensitivityUnitsSequence=[dataset(CodeValue="uV")],
                ChannelBaseline=100,
            )
            for code in ("5.6.3-9-2", "2:3")
        ]
        made = dataset(
            NumberOfWaveformChannels=2,
            NumberOfWaveformSamples=len(counts),
            SamplingFrequency=250,
            ChannelDefinitionSequence=channels,
            WaveformBitsAllocated=16,
            WaveformSampleInterpretation="SS",
        )
        made.add_new("WaveformData", "OW", counts.astype(f"{order}i2").tobytes())
        if padding is not None:
            made.add_new("WaveformPaddingValue", "OW", struct.pack(f"{order}h", padding))
        return made

    counts = 2 * microvolts(samples) - 200
    file = dataset(
        SOPClassUID="1.2.840.10008.5.1.4.1.1.9.1.2",
        SOPInstanceUID="2.25.1",
        SpecificCharacterSet="ISO_IR 100",
        AcquisitionDateTime="20260304093000",
        PatientName="Müller^Jo",
        PatientID="P-17",
        PatientBirthDate="19530508",
        PatientSex="F",
        WaveformSequence=[group(counts[:120]), group(counts)],
    )
    file.file_meta = FileMetaDataset(dataset(TransferSyntaxUID=syntax))
    dcmwrite(buffer := io.BytesIO(), file, enforce_file_format=True)
    return buffer.getvalue()


def default_code(value):
    if abs(value) <= 8:
        return "1" * abs(value) + "0" + ("" if value == 0 else "01"[value < 0])
    return f"1111111110{value & 0xFF:08b}" if -128 <= value < 128 else f"1111111111{value & 0xFFFF:016b}"


def own_code(value):
    """Of OWN_TABLES: 0 is zero, and 10 leads to the second table, from which 0 leads back."""
    return "0" if value == 0 else f"10 10{value & 0xFFF:012b} 0".replace(" ", "")


OWN_TABLES = struct.pack("<HH", 2, 2) + struct.pack("<BBBhIBBBhI", 1, 1, 1, 0, 0, 2, 2, 0, 2, 0b01)
OWN_TABLES += struct.pack("<HBBBhIBBBhI", 2, 1, 1, 0, 1, 0, 2, 14, 1, 0, 0b01)
SCP_BEAT, SCP_FIDUCIAL = 100, 40  # samples


def scp_bytes(samples=None, code=default_code, differences=2, beats=(), thinning=1):
    """`beats` are the samples, from 0, around which the reference beat is subtracted and none is thinned."""

    def coded(leads, period_us, bimodal=0):
        packed = []
        for lead in leads:
            values = [*lead[:differences].tolist(), *np.diff(lead, differences).tolist()]
            bits = "".join(map(code, values)) if code else ""
            bits += "0" * (-len(bits) % 16)
            packed += [int(bits, 2).to_bytes(len(bits) // 8) if code else np.array(values, "<i2").tobytes()]
        head = struct.pack("<HHBB2H", 1000, period_us, differences, bimodal, *map(len, packed))
        return head + b"".join(packed)

    leads = microvolts(samples).T.copy()
    tags = {0: "Müller\0".encode("latin-1"), 1: b"Jo\0", 2: b"P-17\0", 5: struct.pack("<HBB", 1953, 5, 8)}
    tags |= {8: b"\2", 25: struct.pack("<HBB", 2026, 3, 4), 26: bytes([9, 30, 0]), 255: b""}
    sections = {1: b"".join(struct.pack("<BH", tag, len(value)) + value for tag, value in tags.items())}
    if code:
        sections[2] = OWN_TABLES if code is own_code else struct.pack("<H", 19999)
    sections[3] = bytes([2, 0x14 | bool(beats)])
    sections[3] += b"".join(struct.pack("<IIB", 1, leads.shape[1], lead) for lead in (2, 3))
    if beats:
        firsts = [beat - SCP_FIDUCIAL for beat in beats]
        reference = leads[:, firsts[0] :][:, :SCP_BEAT].copy()
        zones = [(first // 4 * 4, first // 4 * 4 + 80) for first in firsts]
        sections[4] = struct.pack("<HHH", 4 * SCP_BEAT, SCP_FIDUCIAL + 1, len(beats))
        for first, beat in zip(firsts, beats, strict=True):
            leads[:, first : first + SCP_BEAT] -= reference
            sections[4] += struct.pack("<HIII", 0, first + 1, beat + 1, first + SCP_BEAT)
        sections[4] += b"".join(struct.pack("<II", first + 1, end) for first, end in zones)
        sections[5] = coded(reference, 4000)
        stretches = np.split(leads, np.ravel(zones), axis=1)
        stretches[::2] = [s.reshape(2, -1, thinning).mean(axis=2).round().astype(int) for s in stretches[::2]]
        leads = np.hstack(stretches)
    sections[6] = coded(leads, 4000 * thinning, thinning > 1)

    def with_checksum(data):
        return struct.pack("<H", binascii.crc_hqx(data, 0xFFFF)) + data

    def section(number, body):
        body += bytes(len(body) % 2)
        mark = bytes(6) if number else b"SCPECG"
        return with_checksum(struct.pack("<HIBB", number, 16 + len(body), 20, 20) + mark + body)

    pointers, body = struct.pack("<HII", 0, 136, 7), b""
    for number in range(1, 12):
        data = section(number, sections[number]) if number in sections else b""
        pointers += struct.pack("<HII", number, len(data), 143 + len(body) if data else 0)
        body += data
    return with_checksum(struct.pack("<I", 142 + len(body)) + section(0, pointers) + body)


def withings_bytes(recordings=None):
    recordings = recordings or [("2026-03-04 09:30:00", 250, microvolts()[:, 0])]
    rows = [f'"{when}",1,0,{fs},2,12,6000,1,"{",".join(map(str, x))}"\n' for when, fs, x in recordings]
    return (
        "date,type,format,frequency,size,duration,totalsize,wearposition,signal\n" + "".join(rows)
    ).encode()


def acq_bytes(samples=None, compressed=False):
    """As AcqKnowledge 3.8 writes it, with respiration at half the rate before the leads."""
    ii, v1 = microvolts(samples).T.astype("<i2")
    channels = [("RSP100C", "Volts", 2, ii[::2] * 0), ("ECG II", "mV", 1, ii), ("ECG V1", "mV", 1, v1)]
    data = bytearray(struct.pack("<2xiih4xd1912xi4x", 41, 1944, len(channels), 4.0, compressed))
    for i, (name, unit, divider, values) in enumerate(channels):
        fields = (254, name.encode(), unit.encode(), len(values), 0.001, 0, i, divider)
        data += struct.pack("<i2x40s22x20siddh140xh2x", *fields)
    data += struct.pack("<hh", 4, 0) + struct.pack("<hh", 2, 2) * len(channels)
    if not compressed:
        data += np.column_stack([channels[0][3], ii[::2], v1[::2], ii[1::2], v1[1::2]]).tobytes()
    data += struct.pack("<iii6xh6s", 18, 1, 500, 5, b"dizzy") + bytes.fromhex("44332211") + bytes(6)
    if compressed:
        data += bytes(38)
        for *_, values in channels:
            packed = zlib.compress(values.tobytes())
            data += struct.pack("<52xii", values.nbytes, len(packed)) + packed
    return bytes(data + bytes(84))


def matlab_bytes(variables=None, compressed=True):
    variables = variables or {"data": ecg(), "Fs": 250, "labels": ["II", "V1"], "units": "mV"}
    scipy.io.savemat(buffer := io.BytesIO(), variables, do_compression=compressed)
    return buffer.getvalue()


def matlab_73_bytes(samples=None, more=lambda file: None):
    """`samples` as MATLAB shows them; HDF5 has the axes the other way round."""
    import h5py

    def text(group, name, value):
        made = group.create_dataset(name, data=np.array([[ord(c)] for c in value], "u2"))
        made.attrs["MATLAB_class"] = np.bytes_("char")
        return made

    with h5py.File(buffer := io.BytesIO(), "w", userblock_size=512) as file:
        record, hidden = file.create_group("record"), file.create_group("#refs#")
        record.create_dataset("signal", data=(ecg() if samples is None else samples).T, compression="gzip")
        record["fs"] = [[250.0]]
        text(record, "unit", "mV")
        names = [[text(hidden, name, name).ref] for name in ("II", "V1")]
        record.create_dataset("leads", data=names, dtype=h5py.ref_dtype)
        more(file)
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + buffer.getvalue()[128:]


def table_rows(samples=None):
    rows = [[i / 250, *leads] for i, leads in enumerate((ecg() if samples is None else samples).tolist())]
    return [["Ward 7"], [], ["time (s)", "II (mV)", "V1 (mV)"], *rows]


def xlsx_bytes(sheets=None):
    import openpyxl

    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in (sheets or {"Notes": [["Age", 61]], "Samples": table_rows()}).items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def xls_bytes(samples=None):
    import xlwt

    sheet = (book := xlwt.Workbook()).add_sheet("Samples")
    for i, row in enumerate(table_rows(samples)):
        for j, value in enumerate(row):
            sheet.write(i, j, value)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def parquet_bytes(samples=None, timed=True, metadata=None):
    import pyarrow.parquet

    ii, v1 = (ecg() if samples is None else samples).T
    times = np.datetime64("2026-03-04T09:30:00", "ns") + np.arange(len(ii)) * np.timedelta64(4, "ms")
    columns = ({"when": times} if timed else {}) | {"II_mV": ii, "V1_mV": v1, "note": ["a"] * len(ii)}
    pyarrow.parquet.write_table(
        pyarrow.table(columns, metadata=metadata), buffer := io.BytesIO(), row_group_size=700
    )
    return buffer.getvalue()
