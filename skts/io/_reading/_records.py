"""A file's observations, before they are sorted or combined."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from skts.io._reading._dates import Stamps
from skts.io._reading._roles import joint_codes
from skts.io._reading._table import Column


@dataclass
class Records:
    """One entry per observation, in the file's order."""

    time_name: str
    time: Stamps | np.ndarray
    rows: np.ndarray
    series: dict[str, pd.Categorical]
    values: dict[str, np.ndarray] = field(default_factory=dict)  # the target and covariates
    target: str | None = None  # unknown as yet, or not wanted
    targets: list[str] = field(default_factory=list)  # columns that become one series each
    labels: list[Column] = field(default_factory=list)  # texts and codes that name no series
    codes: list[str] = field(default_factory=list)  # those that only their cells show to be codes

    def series_codes(self) -> np.ndarray:
        return joint_codes([labels.codes for labels in self.series.values()], len(self.rows))

    def time_codes(self) -> np.ndarray:
        return self.time.codes if isinstance(self.time, Stamps) else pd.factorize(self.time)[0]
