"""The forecasts that a model has to beat."""

from typing import Any

import numpy as np

from skts.core._base import BaseForecaster
from skts.core._panel import Panel
from skts.core._random_walk import (
    fallback_scale,
    walk_fitted,
    walk_forecast,
    walk_noise,
    walk_scale,
)
from skts.core._uncertainty import gaussian_quantiles, standard_normal


class _Baseline(BaseForecaster):
    """A rule with a few statistics per series, computed for the whole panel at once."""

    _uses_covariates = False

    def __init__(self, *, target_transformer: Any = None) -> None:
        self.target_transformer = target_transformer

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
        span = history.total((history.last_seen(history.y) >= 0).astype(float))
        return {
            i: f"{type(self).__name__} needs at least {self._needed()} points, but the series has "
            f"{span[i]:.0f} sample(s). Give more data, or use Naive."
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


class Naive(_Baseline):
    """Repeat the last observation.

    Intervals are those of a random walk. Covariates are ignored.

    Parameters
    ----------
    target_transformer : transformer or list of transformers, optional
        Applied to the target, in order, and undone on the forecasts.

    Examples
    --------
    >>> import skts
    >>> skts.Naive().fit(None, [3.0, 5.0, 4.0]).forecast(2)["forecast"].tolist()
    [4.0, 4.0]
    """

    def _period(self) -> int:
        return 1

    def _needed(self) -> int:
        return self._period()

    def _estimate(self, history: Panel) -> dict[str, np.ndarray]:
        return {"scale": walk_scale(history, self._period())}

    def _memory(self) -> int:
        return self._period()

    def _fitted(self, history: Panel) -> np.ndarray:
        return walk_fitted(history, self._period())

    def _mean_and_std(self, history: Panel, future: Panel) -> tuple[np.ndarray, np.ndarray]:
        mean, periods = walk_forecast(history, future, self._period())
        return mean, self._scale(history, future) * np.sqrt(periods)

    def _simulate(
        self, history: Panel, future: Panel, n_paths: int, seeds: np.ndarray
    ) -> np.ndarray:
        self._require_scale(history)
        mean, periods = walk_forecast(history, future, self._period())
        noise = walk_noise(future, periods, standard_normal(future, n_paths, seeds), self._period())
        return mean[:, None] + self._scale(history, future)[:, None] * noise


class SeasonalNaive(Naive):
    """Repeat the last observation of the same season.

    Intervals are those of a seasonal random walk. Covariates are ignored.

    Parameters
    ----------
    season_length : int, optional
        Steps per season. By default it follows from the frequency.
    target_transformer : transformer or list of transformers, optional
        Applied to the target, in order, and undone on the forecasts.

    Attributes
    ----------
    season_length_ : int
        The season length in use.

    Examples
    --------
    >>> import skts
    >>> skts.SeasonalNaive(2).fit(None, [3.0, 5.0, 4.0]).forecast(3)["forecast"].tolist()
    [5.0, 4.0, 5.0]
    """

    _uses_wall_clock = True

    def __init__(self, season_length: int | None = None, *, target_transformer: Any = None) -> None:
        self.season_length = season_length
        self.target_transformer = target_transformer

    def _fit(self, history: Panel) -> None:
        self.season_length_ = self.season_length or history.axis.season_length
        super()._fit(history)

    def _period(self) -> int:
        return self.season_length_


class Drift(_Baseline):
    """Extend the line through the first and the last observation.

    Intervals are those of a random walk with drift, and include the uncertainty of the drift.
    Covariates are ignored.

    Parameters
    ----------
    target_transformer : transformer or list of transformers, optional
        Applied to the target, in order, and undone on the forecasts.

    Examples
    --------
    >>> import skts
    >>> skts.Drift().fit(None, [3.0, 6.0, 5.0]).forecast(2)["forecast"].tolist()
    [6.0, 7.0]
    """

    def _needed(self) -> int:
        return 2

    def _unusable(self, history: Panel) -> dict[int, str]:
        short = np.flatnonzero(np.isnan(self._statistics["drift"][history.ids])).tolist()
        reason = "Drift needs at least 2 points, but has 1 sample. Give more data, or use Naive."
        return dict.fromkeys(short, reason)

    def _estimate(self, history: Panel) -> dict[str, np.ndarray]:
        change = history.y - walk_fitted(history)
        span = history.total(np.where(np.isnan(change), np.nan, _steps_since_value(history)))
        span = np.where(span > 0, span, np.nan)
        drift = history.total(change) / span
        return {"drift": drift, "span": span, "scale": walk_scale(history, drift=drift)}

    def _memory(self) -> int:
        return 1

    def _fitted(self, history: Panel) -> np.ndarray:
        drift = self._statistic("drift", history)
        return walk_fitted(history) + drift * _steps_since_value(history)

    def _mean_and_std(self, history: Panel, future: Panel) -> tuple[np.ndarray, np.ndarray]:
        last, steps = walk_forecast(history, future)
        variance = steps * (1 + steps / self._statistic("span", future))
        mean = last + self._statistic("drift", future) * steps
        return mean, self._scale(history, future) * np.sqrt(variance)

    def _simulate(
        self, history: Panel, future: Panel, n_paths: int, seeds: np.ndarray
    ) -> np.ndarray:
        self._require_scale(history)
        steps = walk_forecast(history, future)[1]
        noise = walk_noise(future, steps, standard_normal(future, n_paths, seeds))
        slope = _estimation_error(future, n_paths, seeds, self._statistic("span", future))
        noise += slope * steps[:, None]
        scale = self._scale(history, future)
        return self._forecast(history, future)[:, None] + scale[:, None] * noise


class HistoricMean(_Baseline):
    """Forecast the mean of the training data.

    Intervals are normal, and include the uncertainty of the mean. Covariates are ignored.

    Parameters
    ----------
    target_transformer : transformer or list of transformers, optional
        Applied to the target, in order, and undone on the forecasts.

    Examples
    --------
    >>> import skts
    >>> skts.HistoricMean().fit(None, [3.0, 5.0, 4.0]).forecast(2)["forecast"].tolist()
    [4.0, 4.0]
    """

    def _estimate(self, history: Panel) -> dict[str, np.ndarray]:
        mean, count = history.mean(history.y), history.count(history.y)
        squares = history.total((history.y - history.per_row(mean)) ** 2)
        scale = np.sqrt(squares / np.where(count > 1, count - 1, np.nan))
        return {"mean": mean, "count": count, "scale": scale}

    def _memory(self) -> int:
        return 1

    def _fitted(self, history: Panel) -> np.ndarray:
        return self._statistic("mean", history)

    def _mean_and_std(self, history: Panel, future: Panel) -> tuple[np.ndarray, np.ndarray]:
        widening = np.sqrt(1 + 1 / self._statistic("count", future))
        return self._statistic("mean", future), self._scale(history, future) * widening

    def _simulate(
        self, history: Panel, future: Panel, n_paths: int, seeds: np.ndarray
    ) -> np.ndarray:
        self._require_scale(history)
        noise = standard_normal(future, n_paths, seeds)
        noise += _estimation_error(future, n_paths, seeds, self._statistic("count", future))
        scale = self._scale(history, future)
        return self._statistic("mean", future)[:, None] + scale[:, None] * noise


def _steps_since_value(history: Panel) -> np.ndarray:
    """How far back each row's previous observation lies."""
    return np.arange(len(history)) - history.shift(history.last_seen(history.y) * 1.0, 1)


def _estimation_error(
    future: Panel, n_paths: int, seeds: np.ndarray, count: np.ndarray
) -> np.ndarray:
    """The error of a mean of `count` values: one draw per path, shared by its steps."""
    draws = [np.random.default_rng([seed, 1]).standard_normal(n_paths) for seed in seeds.tolist()]
    return future.per_row(np.array(draws)) / np.sqrt(count)[:, None]
