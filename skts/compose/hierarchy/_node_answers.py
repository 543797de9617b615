"""Coherent answers for the nodes of a hierarchy: in the past, as points, and from paths."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skts.compose.hierarchy._aggregation import as_matrix, filled_target, node_panel
from skts.compose.hierarchy._least_squares import narrowed, standardize
from skts.compose.hierarchy._reconciler import Reconciler
from skts.core._dependence import coupled_steps
from skts.core._dispatch import point_is_mean
from skts.core._errors import first_few, warn_fallback
from skts.core._limits import check_simulation
from skts.core._members import (
    member_fitted,
    member_forecast,
    member_means,
    member_paths,
    member_quantiles,
)
from skts.core._panel import Panel
from skts.core._random_walk import walk_fitted, walk_forecast
from skts.core._request import Request
from skts.core._uncertainty import path_quantiles
from skts.core._warnings import warn

# The dependence between steps is read off the paths, which takes at least this many.
_FEWEST_PATHS = 200
_MOST_PATHS = 2000
_VALUES_PER_STEP = 2_000_000
_VALUES_PER_BATCH = 8_000_000
# Skew is judged on at least this many of the latest steps, and named if it costs this share.
_RECENT_STEPS = 56
_NOTABLE_SHORTFALL = 0.15


@dataclass
class NodeAnswers:
    """A fitted estimator and reconciler with their data, for the length of one call."""

    member: Any
    reconciler: Reconciler
    bottom: Panel  # every series runs to the common cutoff
    rules: dict[str, str]
    widening: Callable[[], np.ndarray] | None = None  # gives a factor for each level's errors

    @cached_property
    def nodes(self) -> Panel:
        return node_panel(self.bottom, self.reconciler.hierarchy, self.rules)

    @cached_property
    def modelled(self) -> Panel:
        return self.nodes.select(self.reconciler.modelled)

    @cached_property
    def base_fitted(self) -> np.ndarray:
        fitted = member_fitted(self.member, self.modelled)
        return np.where(np.isfinite(fitted), fitted, np.nan)

    def base_residuals(self) -> np.ndarray:
        """Modelled nodes by steps."""
        actual = self.modelled.without_zero_weights().y
        return as_matrix(self.modelled, actual - self.base_fitted)

    def residual_loadings(self) -> np.ndarray:
        """A factor of the correlations between the modelled nodes' residuals."""
        return narrowed(standardize(self.base_residuals())[0])

    def series(self) -> np.ndarray:
        """Bottom series by steps, as they count in the sums; NaN before each starts."""
        return as_matrix(self.bottom, filled_target(self.bottom))

    def fitted(self) -> tuple[np.ndarray, np.ndarray]:
        """Reconciled one-step values for the rows of `nodes`, and which had no base value.

        There the previous observation stands in, or the first one.
        """
        hierarchy = self.reconciler.hierarchy
        modelled = self.modelled
        lacking = np.isnan(self.base_fitted)
        base = np.where(lacking, walk_fitted(modelled), self.base_fitted)
        base = np.nan_to_num(as_matrix(modelled, np.where(np.isnan(base), modelled.y, base)))
        started = ~np.isnan(as_matrix(self.nodes, np.zeros(len(self.nodes))))
        values = self.reconciler.bottom(base) * started[hierarchy.n_aggregates :]
        early = np.zeros(started.shape, dtype=bool)
        early[self.reconciler.modelled] = as_matrix(modelled, lacking * 1.0) == 1
        sums = hierarchy.summing_matrix()
        lowest = self.reconciler.levels[-1]
        # A node that is not modelled lacks a value only if all of its series do.
        below = early[hierarchy.nodes(lowest)][hierarchy.groups[lowest]]
        unmodelled = np.setdiff1d(self.nodes.ids, self.reconciler.modelled)
        early[unmodelled] = sums[unmodelled] @ ~below == 0
        return (sums @ values)[started], early[started]

    def past(self, nodes: np.ndarray, steps: np.ndarray, request: Request) -> np.ndarray:
        panel = self.nodes
        rows = panel.find(nodes, steps)
        if (rows < 0).any():
            raise ValueError(
                "These rows lie before the training data: "
                f"{first_few(panel.layout.index(nodes[rows < 0], steps[rows < 0]))}. A forecaster "
                "answers its training rows and later ones. In cross-validation, split by time, "
                "for example with skts.RollingOriginSplit."
            )
        check_simulation(len(panel), request.width)
        fitted, early = self.fitted()
        if (asked := rows[early[rows]]).size:
            warn_fallback(
                f"The estimator has no fitted value for {len(asked)} of the training rows, the "
                f"first at {panel.describe_row(int(asked.min()))}. The previous observation stands "
                "in before reconciling. residuals_ leaves them as NaN."
            )
        residuals = np.where(early, np.nan, panel.without_zero_weights().y - fitted)
        spread = np.sqrt(panel.mean(residuals**2))
        values = request.around(fitted, panel.per_row(np.nan_to_num(spread)), panel)[rows]
        return np.maximum(values, 0) if self.reconciler.non_negative else values

    def ahead(
        self, future: Panel, nodes: np.ndarray, steps: np.ndarray, request: Request
    ) -> np.ndarray:
        """Answer nodes at steps after the cutoff; `future` is from `bottom_future`."""
        hierarchy = self.reconciler.hierarchy
        future = node_panel(future, hierarchy, self.rules).select(self.reconciler.modelled)
        columns = np.searchsorted(future.steps[: future.offsets[1]], steps)
        if hierarchy.n_nodes == 1 and not request.is_point:
            return self._alone(future, request)[columns]
        base = self._base(future, request.is_mean)
        sums = hierarchy.summing_matrix()
        if request.is_point:
            asked, columns = np.unique(columns, return_inverse=True)
            return (sums @ self.reconciler.bottom(base[:, asked]))[nodes, columns, None]
        usual = min(_VALUES_PER_STEP // hierarchy.n_nodes, _MOST_PATHS)
        paths = self._base_paths(
            future, base, max(request.n_paths or usual, _FEWEST_PATHS), request.seed
        )
        season = future.axis.season_length
        coupled = coupled_steps(paths, self.residual_loadings(), season, request.seed)
        factors = None if self.widening is None else self.widening()
        reconciled = self.reconciler.bottom_paths(
            base, coupled, self.series(), request.seed, factors
        )
        result = np.empty((len(nodes), request.width))
        rows_at = pd.Series(columns).groupby(columns).indices
        for column, bottom in enumerate(reconciled):
            if (rows := rows_at.get(column)) is None:
                continue
            values = sums[nodes[rows]] @ bottom
            if request.quantiles is None:
                result[rows] = values[:, : request.n_paths]
            else:
                result[rows] = path_quantiles(values, request.quantiles)
        return result

    def warn_if_medians_are_summed(self, total: np.ndarray) -> None:
        """Warn if `total`, the forecast of the top node, falls short as a sum of medians would."""
        if self.reconciler.hierarchy.n_nodes == 1 or point_is_mean(self.member):
            return
        bottom = self.bottom
        n_recent = max(_RECENT_STEPS, 2 * bottom.season_length)
        starts = np.maximum(bottom.offsets[1:] - n_recent, bottom.offsets[:-1])
        recent = bottom.windows(np.arange(bottom.n_series), starts, bottom.offsets[1:])
        usual = np.nansum(recent.mean(recent.y))
        medians = pd.Series(recent.y).groupby(recent.per_row(recent.ids)).median().sum()
        if usual > 0 and max(medians, total.mean()) < (1 - _NOTABLE_SHORTFALL) * usual:
            warn(
                f"The forecast of the total is {1 - total.mean() / usual:.0%} below its recent "
                "mean. The series are skewed and the estimator forecasts near their medians, "
                'which do not add up. Pass point="mean" to forecast.'
            )

    def _alone(self, future: Panel, request: Request) -> np.ndarray:
        if request.quantiles is None:
            values = member_paths(self.member, future, request.width, request.seed)
        else:
            values = member_quantiles(self.member, future, request.quantiles)
        return np.maximum(values, 0) if self.reconciler.non_negative else values

    def _base(self, future: Panel, is_mean: bool) -> np.ndarray:
        """Modelled nodes by steps. One value that is not finite would spread to every node."""
        base = (member_means if is_mean else member_forecast)(self.member, future)
        if (broken := ~np.isfinite(base)).any():
            warn_fallback(
                f"The estimator gives no finite value for {broken.sum()} rows, the first at "
                f"{future.describe_row(int(broken.argmax()))}. The series' last value stands in "
                "before reconciling."
            )
            base = np.where(broken, walk_forecast(self.modelled, future)[0], base)
        return base.reshape(future.n_series, -1)

    def _base_paths(self, future: Panel, base: np.ndarray, n_paths: int, seed: int) -> np.ndarray:
        """Steps by modelled nodes by paths, drawn a few nodes at a time."""
        n_nodes, n_steps = base.shape
        check_simulation(len(future), n_paths)
        paths = np.empty((n_steps, n_nodes, n_paths))
        broken = []
        size = max(_VALUES_PER_BATCH // (n_steps * n_paths), 1)
        for batch in np.split(np.arange(n_nodes), range(size, n_nodes, size)):
            drawn = member_paths(self.member, future.select(batch), n_paths, seed)
            drawn = drawn.reshape(len(batch), n_steps, n_paths)
            if not (finite := np.isfinite(drawn)).all():
                broken += future.ids[batch[~finite.all(axis=(1, 2))]].tolist()
                drawn = np.where(finite, drawn, base[batch, :, None])
            paths[:, batch] = drawn.transpose(1, 0, 2)
        if broken:
            warn_fallback(
                f"Some paths of {first_few(repr(future.layout.label(i)) for i in broken)} are not "
                "finite. The point forecast stands in for them, so intervals may be too narrow."
            )
        return paths
