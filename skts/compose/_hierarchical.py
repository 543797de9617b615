"""Forecasts that add up."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skts.compose._wrapper import WrapperForecaster
from skts.compose.hierarchy._aggregation import RULES, filled_target, read_rules, run_to_cutoff
from skts.compose.hierarchy._calibration import widening_factors
from skts.compose.hierarchy._future import bottom_future
from skts.compose.hierarchy._methods import CONSTRAINTS, learn_weights, needed_levels
from skts.compose.hierarchy._node_answers import NodeAnswers
from skts.compose.hierarchy._reconciler import Reconciler
from skts.compose.hierarchy._structure import Hierarchy, find_groupings
from skts.core._calibration import Calibration
from skts.core._closed import closed_for_all, warn_of_closed_steps
from skts.core._covariate_checks import missing_covariates, one_call
from skts.core._errors import first_few, warn_fallback
from skts.core._fitting import NO_VALUES
from skts.core._future import future_rows
from skts.core._horizon import Horizon
from skts.core._introspection import last_estimator
from skts.core._layout import Layout
from skts.core._members import fit_member, updated_member
from skts.core._panel import Panel
from skts.core._params import ListOf, Options
from skts.core._request import Request
from skts.core._rows import Rows
from skts.core._target_chain import TargetChain


class HierarchicalForecaster(WrapperForecaster):
    """Forecast series and their sums so that every level adds up.

    It takes the bottom series, labelled by the levels of the index, and builds the sums itself.
    `forecast` returns every node, with "Total" in the levels that are summed over. `predict`
    answers the rows asked, which may be labelled "Total" too. Intervals are quantiles of
    reconciled paths, in which the series move together as their past errors did. The first call
    for intervals runs a backtest, and widens them at the levels where they covered too little.

    Parameters
    ----------
    estimator : forecaster or Pipeline
        Makes the base forecasts. It is fitted once, on the panel of the nodes that `method` needs.
    method : str, default="mint_shrink"
        "bottom_up" sums the bottom forecasts. "top_down" splits the total, and "middle_out" the
        level `middle_level`. The others move all forecasts as little as possible: "ols" with equal
        weights, "wls_struct" weighted by the number of series in a node, "wls_var" by its residual
        variance, and "mint_shrink" by a shrunk covariance of the residuals.
    levels : list, optional
        The sums between the total and the bottom, each an index level or a list of them, as in
        `["state", ["state", "product"]]`. By default, every distinct one, nested or crossed.
    middle_level : str or list of str, optional
        The level that "middle_out" keeps.
    proportions : str, default="forecast_proportions"
        How "top_down" and "middle_out" split: by the base forecasts, by the mean of the past shares
        ("average_proportions"), or by the share of the past means ("proportion_averages").
    non_negative : bool, default=False
        Keep forecasts and intervals at or above zero. They still add up.
    aggregate : {"mean", "sum", "min", "max"} or dict, default="mean"
        How a sum's numeric covariates come from those of its series. A dict gives rules by column,
        and the rest take the mean. Categories take the most common value.
    absent_rows : {"fill", "zero"}, default="fill"
        What it means when a series that has started has no row. With "fill" the value is unknown,
        and the sums count the latest value of the same season. With "zero" it is zero.
    target_transformer : transformer or list of transformers, optional
        Applied to each node, and undone before reconciling.
    random_state : int, default=0
        Seeds the paths behind the intervals.

    Attributes
    ----------
    estimator_ : estimator
        The fitted estimator. Its forecasts are the base forecasts.
    nodes_ : Series
        The name of each node's level, such as "Total", "state" or "state/zone", by its label.

    References
    ----------
    Wickramasuriya, Athanasopoulos and Hyndman (2019). Optimal forecast reconciliation for
    hierarchical and grouped time series through trace minimization. Journal of the American
    Statistical Association 114(526).

    Examples
    --------
    >>> import skts
    >>> X, y = skts.datasets.load_tourism()
    >>> model = skts.HierarchicalForecaster(skts.SeasonalNaive(), "wls_var").fit(X, y)
    >>> forecast = model.forecast(1)["forecast"].droplevel("quarter")
    >>> forecast.groupby(model.nodes_).sum().round(6).nunique()
    1
    >>> model.nodes_.value_counts(sort=False).to_dict()
    {'Total': 1, 'state': 6, 'state/zone': 20}
    """

    _parameter_constraints: dict[str, list[Any]] = {
        **CONSTRAINTS,
        "levels": [None, ListOf(str, ListOf(str, allow_empty=True), allow_empty=True)],
        "aggregate": [Options(*RULES), dict],
        "absent_rows": [Options("fill", "zero")],
    }

    def __init__(
        self,
        estimator: Any,
        method: str = "mint_shrink",
        *,
        levels: Any = None,
        middle_level: str | list[str] | None = None,
        proportions: str = "forecast_proportions",
        non_negative: bool = False,
        aggregate: str | dict[str, str] = "mean",
        absent_rows: str = "fill",
        target_transformer: Any = None,
        random_state: Any = 0,
    ) -> None:
        self.estimator = estimator
        self.method = method
        self.levels = levels
        self.middle_level = middle_level
        self.proportions = proportions
        self.non_negative = non_negative
        self.aggregate = aggregate
        self.absent_rows = absent_rows
        self.target_transformer = target_transformer
        self.random_state = random_state

    @one_call()
    def forecast(
        self,
        horizon: int,
        X: Any = None,
        level: float | Iterable[float] | None = None,
        *,
        aggregate: str | None = None,
        point: str | None = None,
    ) -> pd.DataFrame:
        """Forecast every node for the steps after the latest cutoff.

        Parameters
        ----------
        horizon : int
            How many steps.
        X : DataFrame or array, optional
            Future covariates of the bottom series.
        level : float or list of float, optional
            Interval levels in percent.
        aggregate : str, optional
            Totals over time: "cumulative", or a pandas frequency such as "W". The forecaster's own
            parameter of this name concerns covariates, and is unrelated.
        point : {"mean", "median"}, optional
            "mean" reconciles the estimator's means. "median" gives each node's median, and those do
            not add up. By default the estimator's own points are reconciled; for totals, means.

        Returns
        -------
        DataFrame
            Indexed by node and time, from the total down, with the column `forecast` and, for each
            level, columns such as `lower_80` and `upper_80`.
        """
        check_is_fitted(self)
        answers = self._answers()
        layout = self._node_layout()
        together = replace(self._layout, last=layout.last[: self._layout.n_series])
        required = self._required_covariates()
        is_closed = self._is_closed if required or aggregate is not None else None
        given = future_rows(together, horizon, X, type(self).__name__, required, is_closed)
        asked = np.unique(given[1])
        nodes, steps = layout.future(horizon)
        is_asked = np.isin(steps, asked)
        nodes = nodes[is_asked]
        steps = steps[is_asked]
        future = self._future(answers.bottom, asked, *given)

        def answer(rows: slice, request: Request) -> np.ndarray:
            known = nodes[rows] < self._reconciler.hierarchy.n_nodes
            values = np.full((len(known), request.width), np.nan)
            values[known] = answers.ahead(future, nodes[rows][known], steps[rows][known], request)
            return values

        table = Horizon(layout, nodes, steps, answer, self._seed).table(level, aggregate, point)
        if point is None and aggregate is None:
            answers.warn_if_medians_are_summed(table["forecast"].to_numpy()[nodes == 0])
        return table

    @property
    def nodes_(self) -> pd.Series:
        """The name of each node's level, by its label."""
        check_is_fitted(self)
        hierarchy = self._reconciler.hierarchy
        layout = self._node_layout()
        levels = np.searchsorted(hierarchy.offsets[1:-1], np.arange(layout.n_series), "right")
        return pd.Series(np.array(hierarchy.level_names())[levels], layout.keys, name="level")

    @property
    def failures_(self) -> pd.DataFrame:
        """The nodes that the estimator could not take, with `reason` and `fallback`."""
        tables = [super().failures_]
        member = self.estimator_
        if self._transforms_nodes:
            tables.append(member.failures_)
            member = member.estimator_
        if hasattr(final := last_estimator(member), "failures_"):
            tables.append(final.failures_)
        return pd.concat([table for table in tables if len(table)] or tables[:1])

    @property
    def target_transformer_(self) -> Any:
        """The target transformer, or a list of them, fitted on the nodes."""
        check_is_fitted(self)
        if self._transforms_nodes:
            return self.estimator_.target_transformer_
        return super().target_transformer_

    def _new_chain(self) -> TargetChain:
        # Sums hold in the target's own units only, so the transformers go around the estimator.
        return TargetChain([])

    def _fit_observed(self, observed: Panel, chain: TargetChain) -> None:
        if self.absent_rows == "zero":  # then a row without a value is not the same as no row
            self._learn(observed, chain)
        else:
            super()._fit_observed(observed, chain)

    def _fit(self, history: Panel) -> None:
        history = self._history  # with the series that have no values, so that ids are positions
        self._rules = {}
        if self._uses_covariates:
            self._rules = read_rules(self.aggregate, history.layout.covariates)
        self._absent_rows = self.absent_rows
        self._transforms_nodes = bool(TargetChain.of(self.target_transformer).transformers)
        bottom = self._bottom(history)
        self._report_gaps(bottom, since=None)
        self._train(history, bottom, find_groupings(_keys(bottom), self.levels))

    def _train(self, history: Panel, bottom: Panel, groupings: list[Any]) -> None:
        hierarchy = Hierarchy.build(_keys(bottom), groupings)
        reconciler = Reconciler(hierarchy, self._modelled_levels(hierarchy), self.non_negative)
        answers = NodeAnswers(None, reconciler, bottom, self._rules)
        template = self.estimator
        if self._transforms_nodes:
            template = WrapperForecaster(template, target_transformer=self.target_transformer)
        answers.member = fit_member(template, answers.modelled)
        self.estimator_ = answers.member
        self._reconciler = self._weigh(answers)
        self._trained = (self.estimator_, self._reconciler, history)
        self._widening: Calibration[np.ndarray] = Calibration()

    def _complete_calibration(self) -> None:
        self._widening.complete(self._measure_widening)

    def _widening_factors(self) -> np.ndarray:
        return self._widening.get(self._measure_widening)

    def _measure_widening(self) -> np.ndarray:
        member, reconciler, history = self._trained
        answers = NodeAnswers(member, reconciler, self._bottom(history), self._rules)
        return widening_factors(answers, self._seed)

    def _modelled_levels(self, hierarchy: Hierarchy) -> list[int]:
        return needed_levels(hierarchy, self.method, self.middle_level, self.proportions)

    def _weigh(self, answers: NodeAnswers) -> Reconciler:
        return learn_weights(
            answers.reconciler,
            self.method,
            self.proportions,
            answers.series,
            answers.base_residuals,
        )

    def _update(self, history: Panel, before: Panel) -> None:
        # Late rows change sums that the estimator was given, so it restarts from its state at fit.
        member, reconciler, trained = self._trained
        old = NodeAnswers(member, reconciler, self._bottom(trained), self._rules).modelled
        bottom = self._bottom(history)
        groupings = reconciler.hierarchy.groupings
        hierarchy = Hierarchy.build(_keys(bottom), groupings)
        # New series may break the nesting of a tree's levels.
        current = replace(reconciler, hierarchy=hierarchy, levels=self._modelled_levels(hierarchy))
        answers = NodeAnswers(member, current, bottom, self._rules)
        rows = _rows_beyond(answers.modelled, old)
        self._report_gaps(bottom, since=int(before.layout.last.max()))
        if rows is None:
            warn_fallback(
                "The new rows change sums that the estimator was fitted on, because they fill "
                "gaps or bring the past of a new series. It is fitted again."
            )
            self._train(history, bottom, groupings)
            return
        answers.member = updated_member(member, answers.modelled, rows)
        if hierarchy.n_nodes != reconciler.hierarchy.n_nodes:
            current = self._weigh(answers)
        self.estimator_ = answers.member
        self._reconciler = current

    def _refusals(self, history: Panel) -> dict[int, str]:
        empty = np.flatnonzero(history.count(history.y) == 0).tolist()
        return dict.fromkeys(empty, NO_VALUES)

    def _report_gaps(self, bottom: Panel, since: int | None) -> None:
        unknown = np.isnan(bottom.y)
        if not unknown.any():
            return
        rows = np.flatnonzero(unknown & ~np.isnan(filled_target(bottom)))
        rows = rows[np.isin(bottom.steps[rows], bottom.steps[~unknown])]
        rows = rows if since is None else rows[bottom.steps[rows] > since]
        if len(rows):
            hint = " If no row means zero, as for a discontinued product, set absent_rows='zero'."
            warn_fallback(
                f"{len(rows)} values are missing where other series have one: "
                f"{first_few(map(bottom.describe_row, rows))}. The sums count the series' latest "
                f"value of the same season there.{hint if self._absent_rows == 'fill' else ''}"
            )

    def _bottom(self, history: Panel) -> Panel:
        """The series that have values, each up to the latest cutoff."""
        usable = history.select(np.flatnonzero(history.count(history.y) > 0))
        return run_to_cutoff(usable, int(history.layout.last.max()), self._absent_rows)

    def _answers(self) -> NodeAnswers:
        bottom = self._bottom(self._history)
        return NodeAnswers(
            self.estimator_, self._reconciler, bottom, self._rules, self._widening_factors
        )

    def _node_layout(self) -> Layout:
        """The hierarchy's nodes, followed by the series that have no values."""
        layout = self._layout
        keys = self._reconciler.hierarchy.keys
        if keys is not None and layout.keys is not None and self._failures:
            keys = keys.append(layout.keys.take(list(self._failures)))
        return replace(
            layout, keys=keys, last=np.full(1 if keys is None else len(keys), layout.last.max())
        )

    def _is_closed(self, ids: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """The sums need every series at a step, unless all are closed."""
        return closed_for_all(self._history, steps)

    def _future(
        self,
        bottom: Panel,
        asked: np.ndarray,
        ids: np.ndarray,
        steps: np.ndarray,
        frame: pd.DataFrame,
    ) -> Panel:
        closed = asked[closed_for_all(self._history, asked)]
        warn_of_closed_steps(self._history, np.full(len(closed), bottom.ids[0]), closed)
        rows = np.flatnonzero(np.isin(ids, bottom.ids))
        frame = frame.take(rows).reset_index(drop=True)
        optional = self._optional_covariates()
        return bottom_future(
            bottom, asked, ids[rows], steps[rows], frame, optional, self._allows_missing_covariates
        )

    def _answer(self, rows: Rows, request: Request) -> np.ndarray:
        answers = self._answers()
        layout = self._node_layout()
        hierarchy = self._reconciler.hierarchy
        nodes, steps = layout.locate(rows)
        known = nodes < hierarchy.n_nodes
        later = steps > layout.last[0]
        result = np.full((len(rows), request.width), np.nan)
        if (past := known & ~later).any():
            result[past] = answers.past(nodes[past], steps[past], request)
        if (ahead := known & later).any():
            given = ahead & (nodes >= hierarchy.n_aggregates)
            ids = answers.bottom.ids[nodes[given] - hierarchy.n_aggregates]
            frame = layout.covariates.select(rows, type(self).__name__)[given]
            if absent := [name for name in self._required_covariates() if name not in frame]:
                places = first_few(layout.index(nodes[ahead], steps[ahead]))
                raise missing_covariates(absent, places)
            future = self._future(answers.bottom, np.unique(steps[ahead]), ids, steps[given], frame)
            result[ahead] = answers.ahead(future, nodes[ahead], steps[ahead], request)
        return result

    def _fitted(self, history: Panel) -> np.ndarray:
        answers = self._answers()
        fitted, early = answers.fitted()
        nodes = np.searchsorted(answers.bottom.ids, history.ids)
        nodes += self._reconciler.hierarchy.n_aggregates
        rows = answers.nodes.find(history.per_row(nodes), history.steps)
        return np.where(early, np.nan, fitted)[rows]


def _keys(bottom: Panel) -> Any:
    return None if bottom.layout.keys is None else bottom.layout.keys.take(bottom.ids)


def _rows_beyond(new: Panel, old: Panel) -> np.ndarray | None:
    """The rows of `new` that `old` has no value for; None if a value of `old` has changed."""
    positions = np.zeros(1, dtype=np.int64)
    if new.layout.keys is not None:
        positions = _keys(new).get_indexer(_keys(old))
    if (positions < 0).any():
        return None
    rows = new.find(old.per_row(positions), old.steps)
    had_value = ~np.isnan(old.y)
    if (new.y[rows] != old.y)[had_value].any():
        return None
    added = new.given.copy()
    added[rows[had_value | (old.given & np.isnan(new.y[rows]))]] = False
    return np.flatnonzero(added)
