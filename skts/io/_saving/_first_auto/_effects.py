"""Covariates as numbers, and their linear effects, for models that cannot take covariates."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from skts.core._panel import Panel

_MOST_LABELS = 30
# An effect is kept only as far as it stands out from this many standard errors.
_STANDARD_ERRORS = 2.0
_ROWS_PER_COLUMN = 4


@dataclass
class Encoder:
    """The labels of each text column, commonest first; None for a numeric column."""

    labels: dict[str, pd.Index | None]
    static: list[str]
    knots: dict[str, np.ndarray]  # where a continuous column's effect may bend, as temperature's
    # The encoded values under which the target was always zero, as on the days a shop is shut.
    closures: list[tuple[str, float]] = field(default_factory=list)

    def encode(self, panel: Panel) -> Panel:
        """Floats, or the numbers of labels. What is infinite or unseen becomes NaN.

        So do the zeros of closures, which say nothing about demand.
        """
        columns = {}
        for name, labels in self.labels.items():
            if labels is None:
                values = panel.X[name].to_numpy(np.float64, na_value=np.nan)
                columns[name] = np.where(np.isfinite(values), values, np.nan)
            else:
                codes = labels.get_indexer(panel.X[name].astype(object))
                columns[name] = np.where(codes < 0, np.nan, codes)
        panel = replace(panel, X=pd.DataFrame(columns, index=pd.RangeIndex(len(panel))))
        if not self.closures:
            return panel
        y = np.where(self.closed(panel) & (panel.y == 0), np.nan, panel.y)
        return panel.with_y(np.where(panel.per_row(panel.count(y)) > 0, y, panel.y))

    def closed(self, encoded: Panel) -> np.ndarray:
        closed = np.zeros(len(encoded), dtype=bool)
        for name, value in self.closures:
            closed |= encoded.X[name].to_numpy() == value
        return closed

    @property
    def varying(self) -> list[str]:
        return [name for name in self.labels if name not in self.static]

    def design(self, encoded: Panel) -> np.ndarray:
        """The columns that vary in time, with a flag for each common label but the first."""
        columns = [np.empty((len(encoded), 0))]
        for name in self.varying:
            values, labels = encoded.X[name].to_numpy()[:, None], self.labels[name]
            if labels is not None:
                values = values == np.arange(1, min(len(labels), _MOST_LABELS))
            columns.append(values)
            if name in self.knots:
                columns.append(np.maximum(values - self.knots[name], 0))
        return np.hstack(columns)


def estimate_effects(y: np.ndarray, X: np.ndarray, season: int) -> np.ndarray:
    """Each column's centre and its effect on one series, as two rows.

    Changes are regressed on changes, so a shared trend or season is not taken for an effect.
    """
    result = np.zeros((2, X.shape[1]))
    known = np.isfinite(X)
    result[0] = np.where(known, X, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    centred = np.where(known, X - result[0], np.nan)
    sizes = np.sqrt(np.nansum(centred**2, axis=0) / np.maximum(known.sum(axis=0), 1))
    used = np.flatnonzero(sizes > 1e-12 * np.abs(result[0]))
    lag = season if len(y) > 3 * season else 1
    table = np.column_stack([y, centred[:, used] / sizes[used]])
    changes = table[lag:] - table[:-lag]
    if not len(used) or np.isfinite(changes[:, 0]).sum() <= _ROWS_PER_COLUMN + 2:
        return result
    changes[:, 1:] = np.nan_to_num(changes[:, 1:])
    slopes, carried = np.zeros(len(used)), 0.0
    for _ in range(2):  # the second pass takes out the errors' autocorrelation
        rows = changes[1:] - carried * changes[:-1]
        rows = rows[np.isfinite(rows[:, 0])]
        if len(rows) <= _ROWS_PER_COLUMN or not np.ptp(rows[:, 0]) > 0:
            return result
        slopes, errors = _ridge(rows - rows.mean(axis=0), float(np.nanvar(y)))
        left = changes[:, 0] - changes[:, 1:] @ slopes
        left = np.nan_to_num(left - np.nanmean(left))
        carried = float(np.clip(left[1:] @ left[:-1] / (left @ left or 1.0), 0, 1))
    doubt = (_STANDARD_ERRORS * errors) ** 2 / np.maximum(slopes**2, np.finfo(float).tiny ** 0.5)
    result[1, used] = slopes * np.maximum(1 - doubt, 0) / sizes[used]
    return result


def _ridge(rows: np.ndarray, variance: float) -> tuple[np.ndarray, np.ndarray]:
    """Slopes and their errors, if a column may explain about half of the target's variance."""
    y, X = rows[:, 0], rows[:, 1:]
    products, noise = X.T @ X, float(y @ y) / len(y)
    for _ in range(2):
        penalty = max(2 * noise / variance, 1e-8)
        inverse = np.linalg.inv(products + penalty * np.eye(len(products)))
        slopes = inverse @ (X.T @ y)
        spare = max(len(y) - 1 - float((inverse * products).sum()), 1.0)
        noise = float(((y - X @ slopes) ** 2).sum()) / spare
    # Collinear columns share an effect; this variance leaves out the doubt about how.
    return slopes, np.sqrt(noise * np.maximum(((inverse @ products) * inverse).sum(axis=1), 0))
