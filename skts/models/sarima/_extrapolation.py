"""Covariates unlike those of training, whose estimated effect is then mostly estimation error.

Textbook ARIMA intervals treat the coefficients as known. That fails for a price that barely varied
and then moves, and for columns that are each in range but in a new combination, such as Fourier
terms at hours that were never observed.
"""

from dataclasses import dataclass

import numpy as np

# A row is unusual if its effect has twice the standard error of any training row's.
_VARIANCE_RATIO = 4.0


@dataclass(frozen=True)
class CovariateSpread:
    """The estimation error of the effect of covariates `x` is `(x - centre) @ root @ z`.

    `z` is standard normal. A variance up to `usual_variance` is left out of intervals.
    """

    columns: list[int]
    centre: np.ndarray
    root: np.ndarray
    usual_variance: float

    @classmethod
    def learn(
        cls, X: np.ndarray, columns: list[int], root: np.ndarray, noise_variance: float
    ) -> "CovariateSpread":
        """From the training rows, and a root of the covariance of the columns' coefficients."""
        centre = X[:, columns].mean(axis=0)
        variances = np.sum(((X[:, columns] - centre) @ root) ** 2, axis=1)
        return cls(columns, centre, root, max(_VARIANCE_RATIO * variances.max(), noise_variance))

    def excess_loadings(self, X: np.ndarray) -> np.ndarray:
        """What multiplies `z` in each row, scaled to the variance beyond the usual; mostly zero."""
        loadings = (X[:, self.columns] - self.centre) @ self.root
        variances = np.sum(loadings**2, axis=1)
        unusual = variances > self.usual_variance
        excess = np.zeros(loadings.shape)
        share = 1 - self.usual_variance / variances[unusual]
        excess[unusual] = loadings[unusual] * np.sqrt(share)[:, None]
        return excess

    def most_uncertain(self, row: np.ndarray) -> list[int]:
        """The columns that add most to the error of one row's effect, the largest first."""
        errors = np.abs(row[self.columns] - self.centre) * np.linalg.norm(self.root, axis=1)
        order = np.argsort(-errors, kind="stable")
        return [self.columns[i] for i in order if errors[i] >= errors.max() / 2]
