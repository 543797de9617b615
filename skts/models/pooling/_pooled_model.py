"""A model of any series of a panel, however short: its own level times a shape that all share.

    y[i, t] - floor = level[i] * (shape(season[t], covariates[i, t]) + noise)

The level is a credibility estimate (Bühlmann, 1967). It starts at the one that the series'
attributes suggest, and moves to the series' own as its history grows.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from skts.core._panel import Panel
from skts.models.pooling._levels import LevelPrior, label_positions, static_names

# The shape has few features, and more rows than this no longer improve it.
_MOST_ROWS = 100_000
# Quantiles that stand for the noise: twice as many as the paths that are usually drawn.
_N_NOISE_VALUES = 2000
# scikit-learn's limit on categories, less one for the rest.
_MOST_LABELS = 254
# A level is measured over the latest eight seasons, and at least this many steps.
_FEWEST_LEVEL_STEPS = 12
_LEVEL_SEASONS = 8
# Noise is in proportion to the shape, but where that is near zero, as on closed days, some is left.
_LEAST_NOISE = 0.1


@dataclass
class Shape:
    """A series' values over its level, from the place in each season and the covariates."""

    seasons: list[float]  # in steps
    numbers: list[str]
    labels: dict[str, pd.Index]
    regressor: Any  # None if there is no feature

    @classmethod
    def fit(cls, panel: Panel, relative: np.ndarray, excluded: list[str], seed: int) -> "Shape":
        """Learn `relative`, which is NaN where unknown, without the `excluded` covariates."""
        from sklearn.ensemble import HistGradientBoostingRegressor

        rows = np.flatnonzero(~np.isnan(relative))
        rows = np.random.default_rng(seed).permutation(rows)[:_MOST_ROWS]
        # A season seen only once cannot be told from a trend.
        span = np.ptp(panel.steps) + 1
        shape = cls([n for n in panel.axis.season_lengths if span >= 1.5 * n], [], {}, None)
        for name, column in panel.X.drop(columns=excluded).take(rows).items():
            if is_numeric_dtype(column.dtype) and column.notna().any():
                shape.numbers.append(name)
            elif column.notna().any():
                shape.labels[name] = column.astype(object).value_counts().index[:_MOST_LABELS]
        table = shape.table(panel)[rows]
        if table.shape[1]:
            is_label = np.arange(table.shape[1]) < len(shape.labels)
            regressor = HistGradientBoostingRegressor(
                categorical_features=is_label, early_stopping=False, random_state=seed
            )
            shape.regressor = regressor.fit(table, relative[rows])
        return shape

    def predict(self, panel: Panel) -> np.ndarray:
        if self.regressor is None:
            return np.ones(len(panel))
        return np.maximum(self.regressor.predict(self.table(panel)), 0)

    def table(self, panel: Panel) -> np.ndarray:
        """The regressor's input: label codes, numbers, and the place in each season."""
        columns = [np.zeros((len(panel), 0))]
        for name, labels in self.labels.items():
            codes = label_positions(panel.X[name], labels)
            columns.append(np.where(codes < 0, np.nan, codes))
        columns += [panel.X[name].to_numpy(np.float64, na_value=np.nan) for name in self.numbers]
        columns += [panel.steps % length for length in self.seasons]
        return np.column_stack(columns)


@dataclass
class PooledModel:
    """The terms of the formula above, on the scale of the target as it was given."""

    floor: float  # the lowest training value, if that is negative
    shape: Shape
    prior: LevelPrior
    noise: np.ndarray  # evenly spaced quantiles of it, for a shape of one
    drift: float  # the variance of the change in a log level between two periods of measurement

    @classmethod
    def fit(cls, history: Panel, past_covariates: list[str], seed: int) -> "PooledModel":
        """Learn from the series that have any value above the floor."""
        if history.weight is not None:
            history = history.with_y(np.where(history.weight > 0, history.y, np.nan))
        floor = min(float(np.nanmin(history.y)), 0.0)
        history = history.with_y(history.y - floor)
        history = history.select(np.flatnonzero(history.total(history.y) > 0))
        if history.n_series < 2:
            raise ValueError(
                'new_series="pool" forecasts a series from the others, so it needs a panel with '
                "at least two series that have values other than zero."
            )
        history = history.without_values_of(past_covariates)
        relative = history.y / history.per_row(history.mean(history.y))
        shape = Shape.fit(history, relative, static_names(history), seed % 2**32)

        # Levels and noise are measured on the latest period; the one before shows the drift.
        n_steps = max(_LEVEL_SEASONS * history.axis.season_length, _FEWEST_LEVEL_STEPS)
        n_steps = min(n_steps, max(int(np.median(history.lengths)) // 2, 1))
        ends = history.last_seen(history.y)[history.offsets[1:] - 1] + 1
        starts = np.maximum(ends - 2 * n_steps, history.offsets[:-1])
        recent = history.windows(np.arange(history.n_series), starts, ends)
        is_latest = recent.row_numbers() >= recent.per_row(recent.lengths) - n_steps
        expected = shape.predict(recent)
        levels = _own_levels(recent, np.where(is_latest, expected, np.nan))
        earlier = _own_levels(recent, np.where(is_latest, np.nan, expected))
        levels = np.where(levels > 0, levels, history.mean(history.y))
        errors = (recent.y / recent.per_row(levels) - expected) / np.maximum(expected, _LEAST_NOISE)
        grid = (np.arange(_N_NOISE_VALUES) + 0.5) / _N_NOISE_VALUES
        noise = np.nanquantile(errors[is_latest], grid)
        changes = np.log(levels[earlier > 0] / earlier[earlier > 0])
        drift = float(np.mean(changes**2)) if len(changes) else 0.0
        return cls(floor, shape, LevelPrior.fit(history, levels), noise, drift)

    def forecast(self, history: Panel, future: Panel) -> np.ndarray:
        """The mean of each future row."""
        levels, _ = self._levels(history, future)
        return self.floor + future.per_row(levels) * self.shape.predict(future)

    def simulate(
        self, history: Panel, future: Panel, n_paths: int, seeds: np.ndarray
    ) -> np.ndarray:
        """Future rows by paths. Each path has a level of its own, so totals are uncertain too."""
        levels, variances = self._levels(history, future)
        shape = self.shape.predict(future)[:, None]
        paths = np.empty((len(future), n_paths))
        for i, rows in enumerate(future.slices()):
            rng = np.random.default_rng(seeds[i])
            level = levels[i] * rng.lognormal(-variances[i] / 2, np.sqrt(variances[i]), n_paths)
            noise = rng.choice(self.noise, paths[rows].shape)
            paths[rows] = level * (shape[rows] + noise * np.maximum(shape[rows], _LEAST_NOISE))
        # A series that has been below the floor may be so again.
        is_bounded = future.per_row(history.total(1.0 * (history.y < self.floor)) == 0)
        return self.floor + np.where(is_bounded[:, None], np.maximum(paths, 0), paths)

    def _levels(self, history: Panel, future: Panel) -> tuple[np.ndarray, np.ndarray]:
        """The level of each series, and the variance of its logarithm."""
        history = history.with_y(history.y - self.floor)
        expected = np.where(np.isnan(history.y), np.nan, self.shape.predict(history))
        # A closed day says nothing of the level, and a busy one more than most.
        evidence = history.total(expected) * self.prior.variance
        credibility = evidence / np.maximum(evidence + self.noise.var(), np.finfo(float).tiny)
        own = np.nan_to_num(_own_levels(history, expected))
        levels = credibility * own + (1 - credibility) * self.prior.predict(future)
        # The other series' levels are all above the floor, and say nothing of one below it.
        levels = np.where(own < 0, own, levels)
        return levels, (1 - credibility) * self.prior.variance + self.drift


def _own_levels(panel: Panel, expected: np.ndarray) -> np.ndarray:
    """Each series' total over that of its `expected` shape, on rows that have both; else NaN."""
    is_known = ~np.isnan(panel.y + expected)
    totals = panel.total(np.where(is_known, expected, 0))
    return panel.total(np.where(is_known, panel.y, 0)) / np.where(totals > 0, totals, np.nan)
