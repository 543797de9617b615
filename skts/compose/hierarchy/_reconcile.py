"""Making forecasts from any source add up."""

from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from skts.compose.hierarchy._methods import CONSTRAINTS, learn_weights, needed_levels
from skts.compose.hierarchy._reconciler import Reconciler
from skts.compose.hierarchy._structure import TOTAL, Hierarchy, find_groupings
from skts.core._errors import first_few
from skts.core._params import check_value
from skts.core._rows import read_rows
from skts.metrics._definitions import quantile_of_column

_Table = TypeVar("_Table", pd.Series, pd.DataFrame)


def reconcile(
    forecasts: _Table,
    method: str,
    *,
    residuals: pd.Series | pd.DataFrame | None = None,
    y: pd.Series | None = None,
    middle_level: str | list[str] | None = None,
    proportions: str = "forecast_proportions",
    non_negative: bool = False,
) -> _Table:
    """Make forecasts of series and of their sums add up, wherever they were made.

    Parameters
    ----------
    forecasts : Series or DataFrame
        Indexed by node and time. A sum has "Total" in the index levels that it sums over. Each
        column is reconciled by itself, so columns may be models or simulated paths. Bounds do not
        add up: columns such as `lower_80` and `quantile_0.9` move with the column `forecast`.
    method : str
        "bottom_up", "top_down", "middle_out", "ols", "wls_struct", "wls_var" or "mint_shrink", as
        in `HierarchicalForecaster`.
    residuals : Series or DataFrame, optional
        For "wls_var" and "mint_shrink": the past errors of every node, indexed like `forecasts`.
        A DataFrame has a column for each column that is reconciled.
    y : Series, optional
        For past `proportions`: the history of the bottom series, indexed by series and time.
    middle_level : str or list of str, optional
        The level that "middle_out" keeps.
    proportions : str, default="forecast_proportions"
        How "top_down" and "middle_out" split: by the forecasts, by the mean of the past shares
        ("average_proportions"), or by the share of the past means ("proportion_averages").
    non_negative : bool, default=False
        Keep the result at or above zero. It still adds up.

    Returns
    -------
    Series or DataFrame
        The rows of `forecasts`, in their order, then those of any nodes that the method supplies:
        every sum if only bottom series were given, or the bottom series of `y`.

    References
    ----------
    Wickramasuriya, Athanasopoulos and Hyndman (2019). Optimal forecast reconciliation for
    hierarchical and grouped time series through trace minimization. JASA 114(526).

    Examples
    --------
    >>> import pandas as pd, skts
    >>> index = pd.MultiIndex.from_product([["Total", "north", "south"], [2026]])
    >>> skts.reconcile(pd.Series([100.0, 60.0, 46.0], index), "ols").round(6).tolist()
    [102.0, 58.0, 44.0]
    """
    check_value("method", method, CONSTRAINTS["method"])
    check_value("middle_level", middle_level, CONSTRAINTS["middle_level"])
    check_value("proportions", proportions, CONSTRAINTS["proportions"])
    check_value("non_negative", non_negative, CONSTRAINTS["non_negative"])
    given = _NodeTable.read(forecasts, "forecasts")
    history = None if y is None else _NodeTable.read(y, "y", like=given)
    errors = None if residuals is None else _NodeTable.read(residuals, "residuals", like=given)
    hierarchy = _find_hierarchy(given, history, method)
    levels = needed_levels(hierarchy, method, middle_level, proportions)
    unweighted = Reconciler(hierarchy, levels, non_negative)
    nodes: Any = hierarchy.keys

    bounds = _bound_columns(given.frame)
    points = [name for name in given.frame if name not in bounds]
    series = partial(_bottom_history, history, nodes[hierarchy.n_aggregates :], proportions)
    # Columns that share their residuals share their weights too, and are reconciled at once.
    by_column = errors is not None and errors.frame.shape[1] > 1
    columns: dict[Any, np.ndarray] = {}
    for names in [[name] for name in points] if by_column else [points]:
        past_errors = partial(_node_residuals, errors, nodes, names[0], method)
        reconciler = learn_weights(unweighted, method, proportions, series, past_errors)
        base = [_base_forecasts(given, name, nodes[reconciler.modelled]) for name in names]
        coherent = hierarchy.summing_matrix() @ reconciler.bottom(np.hstack(base))
        columns.update(zip(names, np.hsplit(coherent, len(names)), strict=True))
    for name in bounds:
        moved = columns["forecast"] + given.matrix(name, nodes) - given.matrix("forecast", nodes)
        columns[name] = np.maximum(moved, 0) if non_negative else moved

    result = given.labelled(columns, nodes)
    return result.iloc[:, 0].rename(forecasts.name) if isinstance(forecasts, pd.Series) else result


@dataclass
class _NodeTable:
    """A table whose rows are labelled by node and time."""

    frame: pd.DataFrame
    nodes: pd.Index
    node_codes: np.ndarray
    times: pd.Index
    time_codes: np.ndarray

    @classmethod
    def read(cls, table: Any, name: str, like: "_NodeTable | None" = None) -> "_NodeTable":
        if not isinstance(table, pd.Series | pd.DataFrame) or table.index.nlevels < 2:
            raise ValueError(
                f"{name} must be a pandas Series or DataFrame indexed by series and time. For a "
                "long table, use set_index([...]); for a column per series, use unstack()."
            )
        frame = table.to_frame() if isinstance(table, pd.Series) else table
        if frame.empty or not frame.columns.is_unique:
            raise ValueError(f"{name} is empty, or has two columns of the same name.")
        if text := [label for label, dtype in frame.dtypes.items() if not is_numeric_dtype(dtype)]:
            raise ValueError(
                f"{name} has columns that are not numbers: {first_few(map(repr, text))}. Move "
                "labels into the index, and drop the rest."
            )
        if not frame.index.is_unique:
            repeated = frame.index[frame.index.duplicated()]
            raise ValueError(f"{name} has several rows for {first_few(repeated)}. Give each once.")
        rows: Any = read_rows(frame.index)
        nodes = rows.keys if like is None else _with_levels_of(rows.keys, like.nodes, name)
        return cls(frame, nodes, rows.series_codes, rows.times, rows.time_codes)

    def is_summed(self) -> np.ndarray:
        """Nodes by index levels: whether the node sums over that level."""
        return self.nodes.to_frame().astype(object).eq(TOTAL).to_numpy()

    def matrix(self, column: Any, nodes: pd.Index) -> np.ndarray:
        """One column as `nodes` by times; NaN where the table has no row."""
        values = np.full((len(self.nodes) + 1, len(self.times)), np.nan)
        cells = self.frame[column].to_numpy(np.float64, na_value=np.nan)
        values[self.node_codes, self.time_codes] = cells
        return values[self.nodes.get_indexer(nodes)]

    def labelled(self, columns: dict[Any, np.ndarray], nodes: pd.Index) -> pd.DataFrame:
        """Matrices of `nodes` by times as a table: this one's rows first, and then the others."""
        n_times = len(self.times)
        own = nodes.get_indexer(self.nodes)[self.node_codes] * n_times + self.time_codes
        others = np.setdiff1d(np.arange(len(nodes) * n_times), own)
        index = self.frame.index
        if len(others):
            labels = nodes.take(others // n_times)
            arrays = [labels.get_level_values(level) for level in range(labels.nlevels)]
            added = pd.MultiIndex.from_arrays([*arrays, self.times.take(others % n_times)])
            if list(added.names) != list(index.names):
                added = added.reorder_levels(index.names)
            index = index.append(added)
        order = np.concatenate([own, others])
        values = np.column_stack([columns[name].ravel()[order] for name in self.frame])
        return pd.DataFrame(values, index, self.frame.columns)


def _with_levels_of(nodes: pd.Index, like: pd.Index, name: str) -> pd.Index:
    if nodes.nlevels != like.nlevels:
        raise ValueError(
            f"{name} labels its series by {list(nodes.names)}, and forecasts by "
            f"{list(like.names)}. Give both the same index levels."
        )
    if len(set(like.names)) == like.nlevels > 1 and set(nodes.names) == set(like.names):
        return nodes.reorder_levels(like.names)
    return nodes


def _find_hierarchy(given: _NodeTable, history: _NodeTable | None, method: str) -> Hierarchy:
    """The levels that the labels of the forecasts form, over the bottom series."""
    is_summed = given.is_summed()
    is_sum = is_summed.any(axis=1)
    bottom = given.nodes[~is_sum]
    if history is not None and is_sum.all():
        bottom = history.nodes[~history.is_summed().any(axis=1)].set_names(given.nodes.names)
    if not len(bottom):
        raise ValueError(
            f"Every row of forecasts has {TOTAL!r} in its label. Add the bottom series, or give "
            "their history as y and split by past proportions."
        )
    if not is_sum.any() and method != "bottom_up":
        raise ValueError(
            f"No row of forecasts is a sum, so there is nothing to reconcile. Label sums {TOTAL!r} "
            "in the index levels that they sum over, or use method='bottom_up'."
        )
    if not is_sum.any():
        return Hierarchy.build(bottom, find_groupings(bottom, None))
    patterns = np.unique(is_summed, axis=0)
    groupings = {tuple(np.flatnonzero(~pattern).tolist()) for pattern in patterns}
    groupings.add(tuple(range(bottom.nlevels)))
    if method == "top_down":
        groupings.add(())
    hierarchy = Hierarchy.build(bottom, sorted(groupings, key=lambda kept: (len(kept), kept)))
    if (childless := ~given.nodes.isin(hierarchy.keys)).any():
        raise ValueError(
            f"These sums have no bottom series: {first_few(map(repr, given.nodes[childless]))}. "
            "Add their series, or drop them."
        )
    return hierarchy


def _bound_columns(frame: pd.DataFrame) -> list[str]:
    bounds = [name for name in frame if quantile_of_column(name) is not None]
    if bounds and "forecast" not in frame:
        raise ValueError(
            f"Quantiles such as {bounds[0]!r} do not add up. Add the column 'forecast' for them "
            "to move with, or reconcile simulated paths and take the quantiles of those."
        )
    return bounds


def _base_forecasts(given: _NodeTable, column: Any, nodes: pd.Index) -> np.ndarray:
    base = given.matrix(column, nodes)
    if (missing := ~np.isfinite(base)).any():
        places = np.argwhere(missing)
        named = (f"{nodes[node]!r} at {first_few([given.times[time]])}" for node, time in places)
        raise ValueError(
            f"The method needs {len(places)} forecast(s) that are absent or not finite: "
            f"{first_few(named)}. Forecast every node of a level at every time."
        )
    return base


def _bottom_history(history: _NodeTable | None, bottom: pd.Index, proportions: str) -> np.ndarray:
    if history is None or history.frame.shape[1] > 1:
        raise ValueError(
            f"proportions={proportions!r} needs y, a Series with the history of the bottom series."
        )
    return _past_values(history, history.frame.columns[0], bottom, "y")


def _node_residuals(
    errors: _NodeTable | None, nodes: pd.Index, column: Any, method: str
) -> np.ndarray:
    if errors is None:
        raise ValueError(
            f"method={method!r} needs residuals, the past errors of every node. Without them, "
            "use 'wls_struct' or 'ols'."
        )
    if errors.frame.shape[1] == 1:
        column = errors.frame.columns[0]
    elif column not in errors.frame:
        raise ValueError(f"residuals has no column {column!r}. Give one for each forecast column.")
    return _past_values(errors, column, nodes, "residuals")


def _past_values(table: _NodeTable, column: Any, nodes: pd.Index, name: str) -> np.ndarray:
    values = table.matrix(column, nodes)
    if (unusable := np.isnan(values).all(axis=1) | np.isinf(values).any(axis=1)).any():
        raise ValueError(
            f"{name} has no values, or infinite ones, for {first_few(map(repr, nodes[unusable]))}. "
            "Give finite values for each, labelled as in forecasts."
        )
    return values
