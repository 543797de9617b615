"""A fitted reconciliation method, for point forecasts and for paths."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from skts.compose.hierarchy._least_squares import ErrorCovariance, Projection, reconcile
from skts.compose.hierarchy._structure import Hierarchy
from skts.compose.hierarchy._top_down import (
    lift_to_zero,
    pass_errors_down,
    share_errors,
    shares,
    split_by_forecasts,
)


@dataclass
class Reconciler:
    """Least squares if there is a `covariance`; else the first of `levels` is split downwards.

    The split follows `fixed_shares`, or else the forecasts of the other levels. With the bottom
    level alone, that is bottom-up.
    """

    hierarchy: Hierarchy
    levels: list[int]  # those that the estimator forecasts
    non_negative: bool
    covariance: ErrorCovariance | None = None
    fixed_shares: np.ndarray | None = None

    @property
    def modelled(self) -> np.ndarray:
        """The nodes that the estimator forecasts."""
        return self.hierarchy.nodes_of(self.levels)

    def bottom(self, base: np.ndarray) -> np.ndarray:
        """The reconciled bottom series, from the modelled nodes' base forecasts."""
        if self.covariance is not None:
            return reconcile(self.hierarchy, self.covariance, base, self.non_negative)
        base = np.maximum(base, 0) if self.non_negative else base
        if self.fixed_shares is None:
            return split_by_forecasts(self.hierarchy, self.levels, self._on_all_nodes(base))
        return base[self._parents] * self._shares[:, None]

    def bottom_paths(
        self,
        base: np.ndarray,
        steps: Iterable[np.ndarray],
        series: np.ndarray,
        seed: int,
        widening: np.ndarray | None = None,
    ) -> Iterator[np.ndarray]:
        """For each step's paths around its column of `base`, the bottom series' paths.

        The errors are reconciled linearly and added to the reconciled forecast. `series` is the
        history of the bottom series, which tells how far fixed shares miss. `widening` has a
        factor for the errors of each level.
        """
        errors: Iterator[np.ndarray] = (paths - base[:, [i]] for i, paths in enumerate(steps))
        if self.covariance is not None:
            errors = map(Projection(self.hierarchy, self.covariance), errors)
        elif self.fixed_shares is None:
            down = partial(pass_errors_down, self.hierarchy, self.levels)
            errors = (down(self._on_all_nodes(step)) for step in errors)
        else:
            errors = self._with_share_errors(errors, series, seed)
        for point, error in zip(self.bottom(base).T, errors, strict=True):
            paths = point[:, None] + error
            if widening is not None and (widening != 1).any():
                paths = self._within_bounds(point[:, None] + self._widened(error, widening), paths)
            yield lift_to_zero(self.hierarchy, paths) if self.non_negative else paths

    def _widened(self, errors: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """Scale the errors of each level by its factor, and make them add up again."""
        hierarchy = self.hierarchy
        scaled = hierarchy.summing_matrix() @ errors
        scaled *= np.repeat(factors, np.diff(hierarchy.offsets))[:, None]
        return pass_errors_down(hierarchy, hierarchy.tree(), scaled)

    def _within_bounds(self, widened: np.ndarray, paths: np.ndarray) -> np.ndarray:
        """Keep the bounds that the model's own paths show: zero, and any that they pile up at."""
        if (paths >= 0).all():
            widened = lift_to_zero(self.hierarchy, widened)
        lowest = paths.min(axis=1, keepdims=True)
        highest = paths.max(axis=1, keepdims=True)
        lowest[(paths == lowest).sum(axis=1) == 1] = -np.inf
        highest[(paths == highest).sum(axis=1) == 1] = np.inf
        return np.clip(widened, lowest, highest)

    def _with_share_errors(
        self, steps: Iterable[np.ndarray], series: np.ndarray, seed: int
    ) -> Iterator[np.ndarray]:
        """Each path replays a run of the past departures from the fixed shares."""
        hierarchy = self.hierarchy
        fixed = self._shares
        departures = share_errors(series, self._parents, fixed)
        for step, top in enumerate(steps):
            starts = np.random.default_rng(seed).integers(series.shape[1], size=top.shape[1])
            errors = self._on_all_nodes(top)
            errors[hierarchy.n_aggregates :] = (
                top[self._parents] * fixed[:, None]
                + departures[:, (starts + step) % series.shape[1]]
            )
            yield pass_errors_down(hierarchy, [self.levels[0], hierarchy.bottom], errors)

    @property
    def _parents(self) -> np.ndarray:
        return self.hierarchy.groups[self.levels[0]]

    @property
    def _shares(self) -> np.ndarray:
        fixed = np.asarray(self.fixed_shares)
        if not self.non_negative:
            return fixed
        return shares(np.maximum(fixed, 0)[:, None], self._parents)[:, 0]

    def _on_all_nodes(self, values: np.ndarray) -> np.ndarray:
        spread = np.zeros((self.hierarchy.n_nodes, values.shape[1]))
        spread[self.modelled] = values
        return spread
