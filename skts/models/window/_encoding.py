"""Covariates of any type as numbers."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from skts.core._panel import Panel
from skts.core._rounding import is_constant

# A value further outside the training range than this share of it is taken to lie there.
_MARGIN = 0.5


@dataclass
class Covariate:
    """One column, as training saw it.

    Text has `labels`, commonest first, and is coded by position. A number is kept within reach of
    its training range, so that no effect is extrapolated far.
    """

    name: str
    kind: str  # "known", "past" or "static"
    labels: pd.Index | None = None
    lowest: float = 0.0
    highest: float = 0.0
    mean: float = 0.0
    deviation: float = 1.0

    def encode(self, column: pd.Series) -> np.ndarray:
        """Floats, with NaN for what is empty, infinite or a label that training never saw."""
        if self.labels is not None:
            codes, distinct = pd.factorize(column)
            # Not `get_indexer`, whose first use is not safe across threads.
            known = {label: position for position, label in enumerate(self.labels)}
            positions = np.array([*(known.get(label, -1) for label in distinct), -1])[codes]
            return np.where(positions < 0, np.nan, positions)
        values = column.to_numpy(np.float64, na_value=np.nan)
        margin = _MARGIN * (self.highest - self.lowest)
        clipped = np.clip(values, self.lowest - margin, self.highest + margin)
        clipped[np.isinf(values)] = np.nan
        return clipped

    def values(self, encoded: Panel) -> np.ndarray:
        return encoded.X[self.name].to_numpy()

    def standardized(self, encoded: Panel) -> np.ndarray:
        return (self.values(encoded) - self.mean) / self.deviation


def encode(covariates: list[Covariate], panel: Panel) -> Panel:
    """The panel with just these covariates, as floats."""
    columns = {}
    for covariate in covariates:
        column = panel.X[covariate.name]
        if covariate.kind == "static":
            values = panel.per_row(covariate.encode(column.take(panel.offsets[1:] - 1)))
        else:
            values = covariate.encode(column)
        columns[covariate.name] = values
    return replace(panel, X=pd.DataFrame(columns, index=pd.RangeIndex(len(panel)), copy=False))


def learn_covariates(history: Panel, past: list[str]) -> list[Covariate]:
    """The columns that vary, by more than rounding, over the rows with a target."""
    observed = ~np.isnan(history.y)
    static = history.layout.covariates.static
    covariates = []
    for name, column in history.X.items():
        kind = "past" if name in past else "static" if name in static else "known"
        if kind == "static":
            column = column.take(history.offsets[:-1])
        elif not observed.all():
            column = column[observed]
        learn = _numeric if is_numeric_dtype(column.dtype) else _text
        if (covariate := learn(name, kind, column)) is not None:
            covariates.append(covariate)
    return covariates


def _numeric(name: str, kind: str, column: pd.Series) -> Covariate | None:
    values = column.to_numpy(np.float64, na_value=np.nan)
    values = values[np.isfinite(values)]
    if is_constant(values):
        return None
    lowest = float(values.min())
    highest = float(values.max())
    # A rare flag would otherwise be standardized to huge values.
    deviation = max(float(values.std()), (highest - lowest) / 10)
    return Covariate(name, kind, None, lowest, highest, float(values.mean()), deviation)


def _text(name: str, kind: str, column: pd.Series) -> Covariate | None:
    counts = column.value_counts()
    counts = counts[counts > 0]
    if len(counts) < 2:
        return None
    counts.index = counts.index.astype(object)
    counts = counts.sort_index(key=lambda labels: labels.map(str))
    return Covariate(name, kind, counts.sort_values(ascending=False, kind="stable").index)
