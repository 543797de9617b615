"""What a forecaster is asked for: point forecasts, quantiles or simulated paths."""

from dataclasses import dataclass

import numpy as np

from skts.core._panel import Panel
from skts.core._uncertainty import gaussian_quantiles, series_seeds, standard_normal


@dataclass(frozen=True)
class Request:
    """Point forecasts, unless `quantiles` or `n_paths` is set."""

    quantiles: np.ndarray | None = None
    n_paths: int | None = None
    seed: int = 0
    is_mean: bool = False  # the points are the distribution's means, and not the model's own

    @property
    def is_point(self) -> bool:
        return self.quantiles is None and self.n_paths is None

    @property
    def width(self) -> int:
        """The number of columns in the answer."""
        if self.quantiles is not None:
            return len(self.quantiles)
        return self.n_paths or 1

    def around(self, mean: np.ndarray, std: np.ndarray, rows: Panel) -> np.ndarray:
        """Answer from independent normal distributions."""
        if self.quantiles is not None:
            return gaussian_quantiles(mean, std, self.quantiles)
        if self.n_paths is None:
            return mean[:, None]
        noise = standard_normal(rows, self.n_paths, series_seeds(rows, self.seed))
        return mean[:, None] + std[:, None] * noise
