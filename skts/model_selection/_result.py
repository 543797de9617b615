"""The forecasts of a backtest, and their scores."""

from collections.abc import Sequence
from functools import cached_property, partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from skts.core._timeline import Timeline
from skts.metrics._definitions import (
    Groups,
    Outcomes,
    UndefinedMetricError,
    quantile_of_column,
)
from skts.metrics._metric import Metric, resolve_metric
from skts.metrics._naive_errors import NaiveErrors

_DEFAULT_METRICS = ("me", "mae", "rmse", "wape", "mase")


class BacktestResult:
    """What `backtest` returns. Printing it shows the overall scores.

    Attributes
    ----------
    predictions : DataFrame
        A row for each test row of each window, indexed by time, or by series and time. Columns:
        `window` (from 0), `cutoff`, `step` (1 for the first after the cutoff), `actual`,
        `forecast`, and any such as `lower_80`, `upper_80` and `quantile_0.9`.
    rows : ndarray
        The position in `y` of each row of `predictions`.
    fit_seconds : ndarray
        The time of each fit.
    predict_seconds : float
        The time of everything after the fits: taking in new data, and forecasting.

    Examples
    --------
    >>> import skts
    >>> X, y = skts.datasets.load_airline()
    >>> result = skts.backtest(skts.Naive(), X, y, skts.RollingOriginSplit(2, 3))
    >>> result.score("mae", by="step")["mae"].round(1).tolist()
    [85.3, 81.7]
    """

    def __init__(
        self,
        predictions: pd.DataFrame,
        y: pd.Series,
        rows: np.ndarray,
        fit_seconds: np.ndarray,
        predict_seconds: float,
        timeline: Timeline,
    ) -> None:
        self.predictions = predictions
        self.rows = rows
        self.fit_seconds = fit_seconds
        self.predict_seconds = predict_seconds
        self._timeline = timeline
        self._target_name = y.name

    @cached_property
    def y(self) -> pd.Series:
        """The whole target, with the same kind of index as `predictions`."""
        timeline = self._timeline
        return pd.Series(timeline.y, index=timeline.index(slice(None)), name=self._target_name)

    @property
    def seconds(self) -> float:
        """The time of all fits and forecasts, added up over the workers."""
        return float(self.fit_seconds.sum() + self.predict_seconds)

    def __repr__(self) -> str:
        title = (
            f"Backtest: {self.predictions['window'].nunique()} window(s), "
            f"{len(self.predictions):,} forecasts, {len(self.fit_seconds)} fit(s), "
            f"{self.seconds:.2f} s"
        )
        try:
            return f"{title}\n{self.score().to_string(float_format='{:.5g}'.format)}"
        except ValueError as error:
            return f"{title}\n{error}"

    def score(
        self, scoring: Any = None, *, by: str | None = None, season_length: int | None = None
    ) -> pd.Series | pd.DataFrame:
        """Score the forecasts, overall or in groups.

        Parameters
        ----------
        scoring : str, function, or a list or dict of them, optional
            Names as `skts.metrics.scorer` takes them, functions of `(y_true, y_pred)`, or
            scikit-learn scorers. By default ME, MAE, RMSE, WAPE and MASE, where the data defines
            them, and the scores of any intervals and quantiles.
        by : {"window", "step", "series", "hierarchy"} or the name of an index level, optional
            "hierarchy" adds the series up to every level that their index forms, nested or
            crossed, and scores the point forecasts at each.
        season_length : int, optional
            For MASE and RMSSE, which scale each series by its data up to each cutoff. By default
            it follows from the frequency.

        Returns
        -------
        Series or DataFrame
            A value for each metric; with `by`, a row for each group.
        """
        if by == "hierarchy":
            scores = {
                "/".join(map(str, levels)) or "Total": self.aggregate(levels).score(
                    scoring, season_length=season_length
                )
                for levels in self._hierarchy_levels()
            }
            return pd.DataFrame(scores).T.rename_axis("hierarchy")
        codes, labels = self._groups(by)
        groups = Groups(codes, len(labels))
        columns = {}
        outcomes = self._outcomes()
        for name, metric in self._metrics(scoring).items():
            if metric.is_scaled:
                self._add_scales(outcomes, season_length or metric.season_length)
            try:
                columns[name] = metric(outcomes, groups)
            except UndefinedMetricError:
                # Of the default metrics, those that the data leaves undefined are not shown.
                if scoring is not None:
                    raise
        table = pd.DataFrame(columns, index=labels)
        return table.iloc[0].rename(None) if by is None else table

    def aggregate(self, levels: Any = ()) -> "BacktestResult":
        """Add up the series of a panel, keeping some levels of the index.

        Rows without an actual value are left out of both sums. Intervals do not add up, and are
        dropped.

        Parameters
        ----------
        levels : str or list of str, optional
            The levels to keep. By default none, which gives the total.

        Returns
        -------
        BacktestResult
            Of the sums, with the same windows.
        """
        positions = self._level_positions(levels if isinstance(levels, list | tuple) else [levels])
        kept = [*positions, self.y.index.nlevels - 1]
        y = self.y.groupby(level=kept).sum(min_count=1)
        if not positions and not self._timeline.layout.axis.has_dates:
            y.index = pd.MultiIndex.from_arrays([y.index])  # so that the integers count as times
        known = self.predictions[self.predictions["actual"].notna()]
        node_rows = self.y.groupby(level=kept).ngroup().to_numpy()[self.rows]
        node_rows = node_rows[self.predictions["actual"].notna()]
        sums = known.groupby([known["window"].to_numpy(), node_rows]).agg(
            {"window": "first", "cutoff": "max", "step": "min", "actual": "sum", "forecast": "sum"}
        )
        broken = known["forecast"].isna().groupby([known["window"].to_numpy(), node_rows]).any()
        sums.loc[broken, "forecast"] = np.nan
        rows = sums.index.get_level_values(1).to_numpy()
        timeline = Timeline.read(None, y)
        table = sums.set_axis(timeline.index(rows))
        return BacktestResult(table, y, rows, self.fit_seconds, self.predict_seconds, timeline)

    def _level_positions(self, levels: Sequence[Any]) -> list[int]:
        names = series_levels(self)
        if unknown := [level for level in levels if level not in names]:
            raise ValueError(f"The series have the levels {names}, and not {unknown[0]!r}.")
        return [names.index(level) for level in levels]

    def _hierarchy_levels(self) -> list[tuple[Any, ...]]:
        """Each distinct way to group the series: in nested levels, a child implies its parent."""
        names = series_levels(self)
        labels = pd.DataFrame(self._timeline.layout.keys.tolist(), columns=names)  # type: ignore[union-attr]

        def count(levels: Sequence[Any]) -> int:
            return len(labels[list(levels)].drop_duplicates())

        subsets = (s for size in range(1, len(names) + 1) for s in combinations(names, size))
        return [()] + [
            subset
            for subset in subsets
            if all(count([*subset, name]) > count(subset) for name in names if name not in subset)
        ]

    def _groups(self, by: str | None) -> tuple[np.ndarray, pd.Index]:
        table = self.predictions
        keys = self._timeline.layout.keys
        if by is None:
            return np.zeros(len(table), dtype=np.int64), pd.RangeIndex(1)
        if by == "series":
            codes, ids = pd.factorize(self._timeline.ids[self.rows], sort=True)
            return codes, pd.Index([self.y.name], name=by) if keys is None else keys.take(ids)
        if by in ("window", "step"):
            values = pd.Index(table[by])
        elif by in table.index.names:
            values = table.index.get_level_values(by)
        else:
            levels = [name for name in table.index.names if name is not None]
            choices = ", ".join(map(repr, ["window", "step", "series", "hierarchy", *levels]))
            raise ValueError(f"by must be one of {choices}. Got {by!r}.")
        codes, labels = values.factorize(sort=True)
        return codes, labels.rename(by)

    def _metrics(self, scoring: Any) -> dict[str, Metric]:
        if scoring is None:
            columns = [name.partition("_") for name in self.predictions]
            levels = [number for kind, _, number in columns if kind == "lower"]
            scoring = [
                *_DEFAULT_METRICS,
                *(f"{name}_{level}" for level in levels for name in ("coverage", "interval_score")),
                *(f"pinball_{number}" for kind, _, number in columns if kind == "quantile"),
            ]
        if isinstance(scoring, dict):
            return {name: resolve_metric(value) for name, value in scoring.items()}
        listed = scoring if isinstance(scoring, list | tuple) else [scoring]
        metrics = {metric.name: metric for metric in map(resolve_metric, listed)}
        if len(metrics) < len(listed):
            raise ValueError("Two metrics have the same name. Name them by passing a dict.")
        return metrics

    def _outcomes(self) -> Outcomes:
        table = self.predictions
        outcomes = Outcomes(table["actual"].to_numpy(), table["forecast"].to_numpy())
        for name in table:
            if (probability := quantile_of_column(name)) is not None:
                outcomes.quantiles[probability] = table[name].to_numpy()
        return outcomes

    def _add_scales(self, outcomes: Outcomes, season_length: int | None) -> None:
        timeline = self._timeline
        cutoffs = timeline.steps[self.rows] - self.predictions["step"].to_numpy()
        add_scales(outcomes, NaiveErrors(timeline, season_length), timeline.ids[self.rows], cutoffs)


def timeline_of(result: BacktestResult) -> Timeline:
    """The data that was backtested; `result.rows` are positions in its arrays."""
    return result._timeline  # noqa: SLF001 (a method would be public)


def series_levels(result: BacktestResult) -> list[Any]:
    """The names of the index levels that label a series; their positions where they have none."""
    if timeline_of(result).layout.keys is None:
        raise ValueError("This needs a panel, and the backtest ran on a single series.")
    return [i if name is None else name for i, name in enumerate(result.y.index.names[:-1])]


def add_scales(
    outcomes: Outcomes, errors: NaiveErrors, ids: np.ndarray, cutoffs: np.ndarray
) -> None:
    """Scale each row by its series' data up to its cutoff."""
    pairs = (cutoffs - cutoffs.min()) * (ids.max() + 1) + ids
    _, examples, outcomes.units = np.unique(pairs, return_index=True, return_inverse=True)
    outcomes.naive_errors = partial(errors.up_to, ids[examples], cutoffs[examples])
