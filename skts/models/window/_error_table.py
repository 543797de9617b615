"""The backtest errors of a global model, as it stores them for its intervals."""

from dataclasses import dataclass

import numpy as np

from skts.core._default_spread import StepErrors


@dataclass
class ErrorTable:
    """The `StepErrors` of each series, as series by steps; NaN for one with too few errors."""

    std: np.ndarray
    correlation: np.ndarray

    @classmethod
    def measure(cls, errors: np.ndarray) -> "ErrorTable":
        """From errors by series, origin and step."""
        n_series, _, n_steps = errors.shape
        std = np.full((n_series, n_steps), np.nan)
        correlation = std.copy()
        for series, own in enumerate(errors):
            if (measured := StepErrors.measure(own)) is not None:
                std[series] = measured.std
                correlation[series] = measured.correlation
        return cls(std, correlation)

    @property
    def n_steps(self) -> int:
        return self.std.shape[1]

    def measured_series(self) -> np.ndarray:
        return np.flatnonzero(~np.isnan(self.std[:, 0]))

    def of_series(self, series: int) -> StepErrors:
        return StepErrors(self.std[series], self.correlation[series])

    def continued(self, series: int, errors: np.ndarray) -> StepErrors:
        """A series' row, and then later steps that grow as `errors`, origins by steps, do."""
        n_stored = self.n_steps
        later = StepErrors.measure(errors)
        if later is None or later.std[n_stored - 1] == 0:
            later = StepErrors.of_random_walk(1.0, errors.shape[1])
        growth = later.std[n_stored:] / later.std[n_stored - 1]
        return StepErrors(
            np.append(self.std[series], self.std[series, -1] * growth),
            np.append(self.correlation[series], later.correlation[n_stored:]),
        )
