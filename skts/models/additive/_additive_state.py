"""A fitted Taylor and Letham model of one series, and what it says about any rows."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from skts.core._errors import first_few
from skts.core._local import SeriesData
from skts.models.additive._additive_terms import Effects, Trend
from skts.models.additive._design import BlockedDesign
from skts.models.additive._estimates import Estimates
from skts.models.additive._posterior_mode import Structure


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


@dataclass(frozen=True)
class AdditiveState:
    """The model works on ``(y - floor) / scale``.

    `wander` is the variance that the trend's slope gains over one training span.
    """

    trend: Trend
    effects: Effects
    bounds: Bounds
    structure: Structure
    scale: float
    coefficients: np.ndarray
    covariance_root: np.ndarray
    variance: float
    wander: float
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
        floor, cap = self._limits(rows)
        structure, groups = self.structure, list(dict.fromkeys(self.effects.groups))
        weights = np.zeros((len(self.coefficients), 1 + len(groups)))
        columns = [0] * structure.n_trend + [1 + groups.index(g) for g in self.effects.groups]
        weights[np.arange(len(weights)), columns] = self.coefficients
        sums = self._design(rows).map(lambda part: part @ weights)
        sums[:, 0] = structure.saturate(sums[:, 0], cap)
        sums[:, np.unique(np.array(columns)[structure.multiplied])] *= sums[:, :1]
        sums *= self.scale
        sums[:, 0] += floor
        return dict(zip(["trend", *groups], sums.T, strict=True))

    def std(self, rows: SeriesData) -> np.ndarray:
        """Noise, the error of the coefficients, and future changes of slope; not if logistic."""
        cap, ahead = self._limits(rows)[1], self._ahead(rows)
        variance = np.full(len(rows), self.variance)
        for own, part in self._design(rows):
            errors = (
                self.structure.jacobian(part, cap[own], self.coefficients) @ self.covariance_root
            )
            factor = self.structure.factor(part, self.coefficients)
            variance[own] += (errors**2).sum(axis=1) + factor**2 * self.wander * ahead[own] ** 3 / 3
        return self.scale * np.sqrt(variance)

    def simulate(self, rows: SeriesData, n_paths: int, rng: np.random.Generator) -> np.ndarray:
        structure, coefficients = self.structure, self.coefficients
        floor, cap = self._limits(rows)
        shock_rng, wander_rng, noise_rng = rng.spawn(3)
        root = self.covariance_root
        shocks = root @ shock_rng.standard_normal((root.shape[1], n_paths))
        paths = np.sqrt(self.wander) * _integrated_walk(self._ahead(rows), n_paths, wander_rng)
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

    def _ahead(self, rows: SeriesData) -> np.ndarray:
        return np.maximum.accumulate(np.maximum(self.trend.scaled(rows.times) - 1, 0))


def _integrated_walk(times: np.ndarray, n_paths: int, rng: np.random.Generator) -> np.ndarray:
    """The level under a slope that is a standard Brownian motion; exact at any spacing."""
    gaps = np.diff(times, prepend=0.0)[:, None]
    draws = rng.standard_normal((len(times), 2, n_paths))
    turns = np.sqrt(gaps) * draws[:, 0]
    mean_slopes = np.cumsum(turns, axis=0) - turns / 2 + np.sqrt(gaps / 12) * draws[:, 1]
    return np.cumsum(gaps * mean_slopes, axis=0)
