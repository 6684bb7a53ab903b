"""Run short ECGs through `Monitor`, for training and measuring the screen."""

from collections.abc import Iterator
from copy import deepcopy

import numpy as np

from detectors.conditions.names import CONDITIONS
from detectors.errors import InputError
from detectors.monitor import Monitor
from detectors.runtime.weights import Networks
from detectors.tables import Event
from detectors.window import Window
from holterd.research.data.sets import FOUR_LEADS
from holterd.research.datasets import Signal, ptbxl_rows, read_labels, read_ptbxl, read_signal
from holterd.research.evaluation.conditions.metrics import Answers, membership

TEST_SETS = {"ptbxl": "PTB-XL fold 9", "challenge": "other hospitals"}
UNNAMED = "ECG"  # stands for lead I under a name that says nothing, as a handheld recorder gives it

Labelled = tuple[dict[str, str], Signal]


def parse_leads(text: str) -> tuple[str, ...]:
    leads = tuple(lead.strip().upper() for lead in text.split(","))
    if not 1 <= len(set(leads)) == len(leads) <= 2 or not set(leads) <= {*FOUR_LEADS, UNNAMED}:
        raise InputError(f"--leads takes one or two of {', '.join(FOUR_LEADS)} and {UNNAMED}, not {text!r}")
    return leads


def as_recorded(leads: tuple[str, ...]) -> tuple[str, ...]:
    return tuple("I" if lead == UNNAMED else lead for lead in leads)


def training_ecgs(every: int = 1) -> Iterator[Labelled]:
    return ((row, read_ptbxl(row)) for row in ptbxl_rows()[::every])


def held_out_ecgs(name: str, every: int = 1) -> Iterator[Labelled]:
    """One of TEST_SETS: PTB-XL's fold 9, or the Challenge's ECGs from other hospitals."""
    if name == "challenge":
        rows = read_labels("challenge-2021")
        return ((row, read_signal("challenge-2021", row["record"])) for row in rows[::every])
    return ((row, read_ptbxl(row)) for row in ptbxl_rows(test=True)[::every])


def run(signal: Signal, leads: tuple[str, ...], networks: Networks) -> tuple[Event, Window]:
    """The last score of an ECG, and the window that it describes."""
    windows: list[Window] = []
    samples = signal.select(as_recorded(leads)).samples
    monitor = Monitor(
        signal.fs, leads, networks=networks, on_window=lambda window: windows.append(deepcopy(window))
    )
    events = monitor.push(samples) + monitor.finish()
    return [event for event in events if event["type"] == "score"][-1], windows[-1]


def screen_all(ecgs: list[Labelled], leads: tuple[str, ...], networks: Networks) -> Answers:
    scores = [run(signal, leads, networks)[0] for _, signal in ecgs]
    probabilities = np.array([[score["conditions"][name] for name in CONDITIONS] for score in scores], float)
    return Answers(probabilities, membership(score["findings"] for score in scores))
