import pytest

from detectors.signal.leads import STANDARD, canonical, choose_leads


@pytest.mark.parametrize(
    ("name", "lead"),
    [
        *((name, "II") for name in ("II", "ii", "MLII", "ml2", "Lead II", "ECG II", "DII", "II (mV)")),
        *((name, "V1") for name in ("v1", "MCL1", "MDC_ECG_LEAD_V1", "ecg-v1")),
        ("CM5", "V5"),
        ("AVR", "aVR"),
        ("MLIII", "III"),
        *((name, None) for name in ("ECG", "ECG1", "ecg2", "1", "", "Resp", "V", "V7")),
    ],
)
def test_spellings(name, lead):
    assert canonical(name) == lead


@pytest.mark.parametrize(
    ("names", "chosen"),
    [
        (STANDARD, (1, 6)),
        (("V5",), (0,)),
        (("V1", "II"), (0, 1)),
        (("I", "II", "III"), (1, 0)),
        (("V2", "V3", "V4"), (0, 2)),
        (("Resp", "ECG1", "ECG2"), (1, 2)),
        (("ABP", "ECG", "MLII"), (2, 1)),
        (("II", "II", "II"), (0, 1)),
    ],
)
def test_choice(names, chosen):
    assert choose_leads(names) == chosen
