"""What the baselines share: a few statistics for each series, and normal intervals."""

import numpy as np

from skts.core._base import BaseForecaster
from skts.core._panel import Panel
from skts.core._random_walk import fallback_scale
from skts.core._uncertainty import gaussian_quantiles


class Baseline(BaseForecaster):
    """A rule with a few statistics per series, computed for the whole panel at once."""

    _uses_covariates = False
    _has_exact_quantiles = True
    _forecasts_mean = True

    def _estimate(self, history: Panel) -> dict[str, np.ndarray]:
        raise NotImplementedError

    def _mean_and_std(self, history: Panel, future: Panel) -> tuple[np.ndarray, np.ndarray]:
        raise NotImplementedError

    def _needed(self) -> int:
        """The steps from the first observation to the cutoff that a forecast needs."""
        return 1

    def _fit(self, history: Panel) -> None:
        self._statistics: dict[str, np.ndarray] = {}
        self._store(history)

    def _update(self, history: Panel, before: Panel) -> None:
        # Known series keep their statistics, unless they were too short to have any.
        scale = np.full(history.n_series, np.nan)
        scale[: before.n_series] = self._statistics["scale"]
        if np.isnan(scale).any():
            self._store(history.select(np.flatnonzero(np.isnan(scale))))

    def _store(self, history: Panel) -> None:
        statistics = {}
        for name, values in self._estimate(history).items():
            known = self._statistics.get(name, np.empty(0))
            statistics[name] = np.full(history.layout.n_series, np.nan)
            statistics[name][: len(known)] = known
            statistics[name][history.ids] = values
        self._statistics = statistics

    def _statistic(self, name: str, rows: Panel) -> np.ndarray:
        return rows.per_row(self._statistics[name][rows.ids])

    def _scale(self, history: Panel, future: Panel) -> np.ndarray:
        scale = self._statistics["scale"][history.ids]
        if np.isnan(scale).any():  # a short series of a panel must not sink the others' intervals
            scale = np.where(np.isnan(scale), fallback_scale(history), scale)
        return future.per_row(scale)

    def _unusable(self, history: Panel) -> dict[int, str]:
        span = history.offsets[1:] - history.first_values()
        return {
            i: f"{type(self).__name__} needs at least {self._needed()} points, but the series has "
            f"{span[i]} sample(s). Give more data, or use Naive."
            for i in np.flatnonzero(span < self._needed()).tolist()
        }

    def _forecast(self, history: Panel, future: Panel) -> np.ndarray:
        return self._mean_and_std(history, future)[0]

    def _quantiles(self, history: Panel, future: Panel, quantiles: np.ndarray) -> np.ndarray:
        self._require_scale(history)
        return gaussian_quantiles(*self._mean_and_std(history, future), quantiles)

    def _require_scale(self, history: Panel) -> None:
        if history.layout.n_series == 1 and np.isnan(self._statistics["scale"][0]):
            raise ValueError(
                f"Intervals from {type(self).__name__} need at least {self._needed() + 1} "
                "observations, to measure a spread. Give more data, or leave out level."
            )


def estimation_error(
    future: Panel, n_paths: int, seeds: np.ndarray, count: np.ndarray
) -> np.ndarray:
    """The error of a mean of `count` values: one draw per path, shared by its steps."""
    draws = [np.random.default_rng([seed, 1]).standard_normal(n_paths) for seed in seeds.tolist()]
    return future.per_row(np.array(draws)) / np.sqrt(count)[:, None]
