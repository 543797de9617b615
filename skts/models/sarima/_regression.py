"""The regression part of a model: its constant, covariates and outliers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from skts.core._rounding import is_constant
from skts.models.sarima._likelihood import Likelihood
from skts.models.sarima._state import Orders, Outlier

# The share of a temporary change that is left a step later (Chen and Liu, 1993).
DECAY = 0.7


def constant_row(orders: Orders, positions: np.ndarray) -> np.ndarray:
    """Return the regressor of the mean, or of the drift per step."""
    return positions.astype(float) if orders.d + orders.D else np.ones(len(positions))


def outlier_shape(kind: str, elapsed: np.ndarray) -> np.ndarray:
    """Return the trace of a unit outlier, other than an innovational one, `elapsed` steps on."""
    if kind == "additive":
        return (elapsed == 0).astype(float)
    if kind == "level_shift":
        return (elapsed >= 0).astype(float)
    return np.where((elapsed >= 0) & (elapsed < 200), DECAY ** np.clip(elapsed, 0, 200), 0.0)


def in_kernel_order(outliers: Sequence[Outlier]) -> list[Outlier]:
    """Put innovational outliers last, where the kernels report their effects."""
    return sorted(outliers, key=lambda outlier: (outlier.kind == "innovational", outlier))


@dataclass(frozen=True)
class Regression:
    """A target, its covariates (steps x columns), and which terms explain it."""

    y: np.ndarray
    X: np.ndarray
    differences: Orders
    constant: bool
    columns: Sequence[int]
    outliers: Sequence[Outlier] = ()

    def likelihood(self) -> Likelihood:
        positions = np.arange(len(self.y))
        rows = [constant_row(self.differences, positions)] if self.constant else []
        rows += [self.X[:, column] for column in self.columns]
        pulses = []
        for outlier in self.outliers:
            if outlier.kind == "innovational":
                pulses.append(outlier.position)
            else:
                rows.append(outlier_shape(outlier.kind, positions - outlier.position))
        regressors = np.array(rows).reshape(len(rows), len(positions))
        return Likelihood(self.y, regressors, self.differences.differencing(), pulses)

    def with_outliers(self, outliers: Sequence[Outlier]) -> "Regression":
        return replace(self, outliers=in_kernel_order(outliers))

    def without_redundant_terms(self) -> "Regression":
        """Drop the terms that, once differenced, are zero or follow from earlier ones."""
        if not self.columns and not self.outliers:
            return self
        if self.constant or self.differences.n_starting:
            varies = ~is_constant(self.X[~np.isnan(self.y)])
            if not varies[list(self.columns)].all():
                kept = [column for column in self.columns if varies[column]]
                return replace(self, columns=kept).without_redundant_terms()
        redundant = self.likelihood().redundant[int(self.constant) :]
        dropped = set(np.flatnonzero(redundant))
        first_outlier = len(self.columns)
        return replace(
            self,
            columns=[column for i, column in enumerate(self.columns) if i not in dropped],
            outliers=[o for i, o in enumerate(self.outliers, first_outlier) if i not in dropped],
        )
