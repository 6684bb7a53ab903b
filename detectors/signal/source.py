"""What a device says about its signal, checked; and its samples as the stages want them."""

import math
from collections.abc import Sequence
from datetime import datetime

import numpy as np
from numpy.typing import ArrayLike

from detectors.errors import InputError
from detectors.signal.leads import choose_leads

MIN_FS, MAX_FS = 100, 2048
NUMBER = (int, float, np.integer, np.floating)
MV_PER_UNIT = {"mV": 1.0, "uV": 1e-3, "V": 1e3, "counts": 1.0}


class Source:
    """The rate, leads and unit of one recording."""

    def __init__(self, fs: float, leads: Sequence[str], unit: str, gain: float | None) -> None:
        if not isinstance(fs, NUMBER) or not MIN_FS <= float(fs) <= MAX_FS:
            raise InputError(f"the sampling rate must be from {MIN_FS} to {MAX_FS} Hz, not {fs!r}")
        self.leads = (leads,) if isinstance(leads, str) else tuple(leads)
        if not self.leads or not all(isinstance(lead, str) for lead in self.leads):
            raise InputError(f"leads must be one or more names, not {leads!r}")
        self.unit = "uV" if unit in ("µV", "μV") else unit
        if self.unit not in MV_PER_UNIT:
            raise InputError(f"the unit must be one of {', '.join(MV_PER_UNIT)}, not {unit!r}")
        if gain is not None and not (isinstance(gain, NUMBER) and 0 < float(gain) < math.inf):
            raise InputError(f"the gain must be a positive number of counts per mV, not {gain!r}")
        self.fs, self.gain = float(fs), gain and float(gain)
        self.calibrated = self.unit != "counts" or gain is not None
        self._scale = np.float32(1 / gain if gain and self.unit == "counts" else MV_PER_UNIT[self.unit])
        self._columns = list(choose_leads(self.leads))
        self.chosen = tuple(self.leads[column] for column in self._columns)
        self.others = tuple(lead for column, lead in enumerate(self.leads) if column not in self._columns)

    def millivolts(self, samples: ArrayLike) -> tuple[np.ndarray, np.ndarray | None]:
        """The chosen leads as a C-ordered float32 array of shape (n, leads), and any others."""
        try:
            array = np.asarray(samples)
            if array.dtype != np.float32:
                if array.dtype.kind not in "fiuO":
                    raise TypeError(f"they are of type {array.dtype}")
                with np.errstate(over="ignore"):
                    array = array.astype(np.float32)
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"samples must be a table of numbers: {error}") from error
        if array.ndim == 1 and (len(self.leads) == 1 or not array.size):
            array = array.reshape(-1, len(self.leads))
        if array.ndim != 2 or array.shape[1] != len(self.leads):
            raise InputError(f"samples must have shape (n, {len(self.leads)}), not {array.shape}")
        if self.others:
            return self._scaled(array[:, self._columns]), self._scaled(
                np.delete(array, self._columns, axis=1)
            )
        return self._scaled(array), None

    def _scaled(self, array: np.ndarray) -> np.ndarray:
        if self._scale == 1:
            return array if array.flags.carray else array.copy()  # another layout would be compiled anew
        with np.errstate(over="ignore"):
            return np.multiply(array, self._scale, order="C")


def parse_start(start: datetime | str | None) -> datetime | None:
    if start is None or isinstance(start, datetime):
        return start
    try:
        return datetime.fromisoformat(start)
    except (TypeError, ValueError) as error:
        raise InputError(f"start must be an ISO 8601 time, not {start!r}") from error
