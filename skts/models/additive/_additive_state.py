"""A fitted Taylor and Letham model of one series, and what it says about any rows."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skts.core._errors import first_few
from skts.core._local import SeriesData
from skts.models._causes import SEASON, TREND, Terms
from skts.models.additive._additive_terms import Effects, Trend
from skts.models.additive._design import BlockedDesign
from skts.models.additive._drift import Drift, level_rate
from skts.models.additive._estimates import Estimates
from skts.models.additive._posterior_mode import Mode, Structure
from skts.models.additive._residual_spread import (
    autocorrelation_factor,
    final_offset,
    lag_one_correlation,
    recent_variance_ratio,
)


@dataclass(frozen=True)
class Bounds:
    """The floor and the cap of a logistic trend: numbers, or the names of covariates."""

    floor: float | str
    cap: float | str

    def read(self, rows: SeriesData) -> tuple[np.ndarray, np.ndarray]:
        """Each row's floor, and the room above it."""
        floor, cap = (
            rows.X[:, rows.names.index(bound)]
            if isinstance(bound, str)
            else np.full(len(rows), float(bound))
            for bound in (self.floor, self.cap)
        )
        if (crossed := cap <= floor).any():
            raise ValueError(
                f"cap must be above floor, but at {first_few(rows.times[crossed], limit=1)} it "
                f"is {cap[crossed][0]:g} against {floor[crossed][0]:g}."
            )
        return floor, cap - floor


def blocked_design(
    trend: Trend, effects: Effects, times: pd.Index, X: np.ndarray, *, cache: bool = False
) -> BlockedDesign:
    def build(rows: slice) -> np.ndarray:
        return np.hstack([trend.columns(times[rows]), effects.columns(times[rows], X[rows])])

    return BlockedDesign(build, len(times), cache=cache)


def measure_uncertainty(
    structure: Structure,
    trend: Trend,
    design: BlockedDesign,
    time: np.ndarray,
    y: np.ndarray,
    cap: np.ndarray,
    mode: Mode,
    variance: float,
    weights: np.ndarray | None,
) -> tuple[float, np.ndarray, Drift]:
    """The variance of the noise, a root of the coefficients' covariance, and the trend's drift.

    The slope wanders as its fitted changes did, and the level as the residuals do.
    """
    weights = np.ones(len(y)) if weights is None else weights
    coefficients = mode.coefficients
    # A gain is what the mean moves by when the trend's line moves by 1.
    lines, gains, residuals = np.empty((3, len(y)))
    for own, part in design:
        lines[own] = part[:, : structure.n_trend] @ coefficients[: structure.n_trend]
        gains[own] = structure.jacobian(part, cap[own], coefficients)[:, 0]
        residuals[own] = y[own] - structure.mean(part, cap[own], coefficients)
    gains = np.where(np.abs(gains) < 1e-6, 1e-6, gains)
    levels = residuals / gains
    precisions = weights * gains**2 / max(variance, 1e-30)
    residuals *= np.sqrt(weights)

    noise_variance = variance * recent_variance_ratio(residuals)
    root = mode.covariance_root * np.sqrt(noise_variance * autocorrelation_factor(residuals))
    rho = lag_one_correlation(residuals)
    # A forecast starts from the curve, not from the data: one more error, of the intercept alone.
    offset = np.zeros(len(coefficients))
    offset[0] = max(final_offset(levels, precisions), rho * abs(levels[-1]))

    # Only the part of the residuals that neighbours do not share is noise around the level.
    around_trend = level_rate(time, levels, precisions / (1 - rho))
    # A trend that bends absorbs moves of the level. They count as far as the residuals look like
    # a random walk too: up to the innovation variance of an AR(1) process, times its R squared.
    most = len(y) * rho**2 * (1 - rho**2) / precisions.mean()
    with_trend = min(level_rate(time, lines + levels, precisions), most)
    changes = coefficients[structure.sparse]
    drift = Drift(
        end=1.0,
        level_rate=max(around_trend, with_trend),
        slope_rate=float(changes @ changes),
        last_slope=float(coefficients[1 : structure.n_trend].sum()),
        half_life=trend.half_life,
    )
    return noise_variance, np.column_stack([root, offset]), drift


@dataclass(frozen=True)
class AdditiveState:
    """The model works on ``(y - floor) / scale``, and `drift` on the trend's scaled time.

    `variance` and `covariance_root` are those for intervals; `estimates` has the likelihood's own.
    """

    trend: Trend
    effects: Effects
    bounds: Bounds
    structure: Structure
    scale: float
    coefficients: np.ndarray
    covariance_root: np.ndarray
    variance: float
    drift: Drift
    changes: pd.Series
    estimates: Estimates

    def mean(self, rows: SeriesData) -> np.ndarray:
        floor, cap = self._limits(rows)
        means = [
            self.structure.mean(part, cap[own], self.coefficients)
            for own, part in self._design(rows)
        ]
        return floor + self.scale * np.concatenate(means)

    def parts(self, rows: SeriesData) -> dict[str, np.ndarray]:
        """The trend and each component."""
        return self._sums(rows, self.effects.groups)

    def terms(self, rows: SeriesData, covariates: list[str]) -> Terms:
        """The trend, the seasons, each holiday, and each covariate by its name in `covariates`."""
        sums = self._sums(rows, list(range(len(self.effects.names))))
        terms = [(TREND, sums.pop("trend"))]
        holidays: dict[str, np.ndarray] = {}
        own_covariates = iter(self.effects.covariates.tolist())
        for column, values in sums.items():
            kind = self.effects.kinds[column]
            if kind == "holidays":
                name = self.effects.names[column]
                holidays[name] = holidays.get(name, 0.0) + values
            else:
                name = SEASON if kind == "seasonal" else covariates[next(own_covariates)]
                terms.append((name, values))
        return terms + _by_holiday(holidays)

    def _sums(self, rows: SeriesData, labels: list[Any]) -> dict[Any, np.ndarray]:
        """The trend, and the total effect of the columns that have each label."""
        floor, cap = self._limits(rows)
        structure = self.structure
        groups = list(dict.fromkeys(labels))
        weights = np.zeros((len(self.coefficients), 1 + len(groups)))
        columns = [0] * structure.n_trend + [1 + groups.index(label) for label in labels]
        weights[np.arange(len(weights)), columns] = self.coefficients
        sums = self._design(rows).map(lambda part: part @ weights)
        sums[:, 0] = structure.saturate(sums[:, 0], cap)
        sums[:, np.unique(np.array(columns)[structure.multiplied])] *= sums[:, :1]
        sums *= self.scale
        sums[:, 0] += floor
        return dict(zip(["trend", *groups], sums.T, strict=True))

    def std(self, rows: SeriesData) -> np.ndarray:
        """From the noise, the coefficients' error and the trend's drift; not if logistic."""
        cap = self._limits(rows)[1]
        drift = self.drift.variance(self.trend.scaled(rows.times))
        variance = np.full(len(rows), self.variance)
        for own, part in self._design(rows):
            jacobian = self.structure.jacobian(part, cap[own], self.coefficients)
            variance[own] += ((jacobian @ self.covariance_root) ** 2).sum(axis=1)
            variance[own] += jacobian[:, 0] ** 2 * drift[own]
        return self.scale * np.sqrt(variance)

    def simulate(self, rows: SeriesData, n_paths: int, rng: np.random.Generator) -> np.ndarray:
        structure = self.structure
        coefficients = self.coefficients
        floor, cap = self._limits(rows)
        shock_rng, drift_rng, noise_rng = rng.spawn(3)
        root = self.covariance_root
        shocks = root @ shock_rng.standard_normal((root.shape[1], n_paths))
        paths = self.drift.paths(self.trend.scaled(rows.times), n_paths, drift_rng)
        lines = (coefficients[:, None] + shocks)[: structure.n_trend]
        for own, part in self._design(rows):
            trend = structure.saturate(
                part[:, : structure.n_trend] @ lines + paths[own], cap[own, None]
            )
            effects = structure.jacobian(part, cap[own], coefficients)[:, structure.n_trend :]
            paths[own] = (
                trend * structure.factor(part, coefficients)[:, None]
                + structure.added(part, coefficients)[:, None]
                + effects @ shocks[structure.n_trend :]
                + np.sqrt(self.variance) * noise_rng.standard_normal(trend.shape)
            )
        return floor[:, None] + self.scale * paths

    def _design(self, rows: SeriesData) -> BlockedDesign:
        return blocked_design(self.trend, self.effects, rows.times, rows.X)

    def _limits(self, rows: SeriesData) -> tuple[np.ndarray, np.ndarray]:
        floor, room = self.bounds.read(rows)
        return floor, room / self.scale


def _by_holiday(effects: dict[str, np.ndarray]) -> Terms:
    """Hand the effect that all holidays share to the named ones, and drop those with no effect.

    A day's named holidays get equal parts of "holiday", and their eves of "holiday_before_1".
    """
    effects = {name: values.copy() for name, values in effects.items() if values.any()}
    for shared, common in effects.items():
        match = re.fullmatch(r"(.*holiday)((?:_before_\d+|_after_\d+)?)", shared)
        if match is None:
            continue
        stem, window = match.groups()
        pattern = rf"{re.escape(stem)}_(?!(before|after)_\d+$).+?((?:_before_\d+|_after_\d+)?)"
        matches = (re.fullmatch(pattern, name) for name in effects)
        named = [effects[found[0]] for found in matches if found and found[2] == window]
        n_active = np.sum([values != 0 for values in named], axis=0)
        for values in named:
            values += (values != 0) * common / np.maximum(n_active, 1)
        common *= n_active == 0
    return [(name, values) for name, values in effects.items() if values.any()]
