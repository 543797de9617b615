"""Summing the bottom series, and combining their covariates, into a panel of every node."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from skts.compose.hierarchy._structure import Hierarchy
from skts.core._covariates import Covariates, concat_rows
from skts.core._errors import first_few
from skts.core._layout import extreme_steps, ranges
from skts.core._limits import MAX_MISSING_STEPS
from skts.core._panel import Panel

RULES = ("mean", "sum", "min", "max")


def read_rules(aggregate: Any, covariates: Covariates) -> dict[str, str]:
    """How each covariate is combined: one of `RULES`, "mode" for labels, "same" for dates."""
    chosen = aggregate if isinstance(aggregate, dict) else {}
    numeric = [name for name in covariates.names if is_numeric_dtype(covariates.template[name])]
    for name, rule in chosen.items():
        if rule not in RULES:
            raise ValueError(
                f"aggregate gives {name!r} the rule {rule!r}. Choose from {', '.join(RULES)}."
            )
        if name not in numeric:
            raise ValueError(
                f"aggregate names {name!r}, which is not a numeric covariate. Those are: "
                f"{first_few(map(repr, numeric), limit=20) or 'none'}."
            )
    default = "mean" if isinstance(aggregate, dict) else aggregate
    dated = {name: "same" for recipe in covariates.recipes for name in recipe.columns}
    return {n: default if n in numeric else "mode" for n in covariates.names} | dated | chosen


def run_to_cutoff(history: Panel, cutoff: int, absent_rows: str) -> Panel:
    """Give every series rows up to the common cutoff.

    Rows that were not given take the series' previous covariates and its mean weight, and zeros
    if so asked.
    """
    firsts = history.steps[history.offsets[:-1]]
    lengths = cutoff - firsts + 1
    if history.given.all() and np.array_equal(lengths, history.lengths):
        return history
    if (added := lengths.sum() - len(history)) > max(MAX_MISSING_STEPS, len(history)):
        raise ValueError(
            f"The series end at different times, and {added:,} steps are missing up to the latest "
            f"one, {first_few(history.axis.to_times(np.array([cutoff])))}: past the limit of "
            f"{MAX_MISSING_STEPS:,}. Correct stray dates, or drop series that ended long ago."
        )
    offsets = np.concatenate([[0], np.cumsum(lengths)])
    steps = ranges(firsts, lengths)
    source = np.full(len(steps), -1)
    source[ranges(offsets[:-1], history.lengths)] = np.arange(len(history))
    given = (source >= 0) & history.given[source]
    X = history.layout.covariates.arrange(
        history.X,
        source,
        np.repeat(history.ids, lengths),
        lambda some: history.axis.to_times(steps[some]),
    )
    latest = np.maximum.accumulate(np.where(given, np.arange(len(steps)), 0))
    X = fill_cells(X, X.take(latest), ~given)
    y = np.where(given, history.y[source], 0.0 if absent_rows == "zero" else np.nan)
    weight = None
    if history.weight is not None:
        usual = history.mean(np.where(history.given, history.weight, np.nan))
        weight = np.where(given, history.weight[source], np.repeat(usual, lengths))
    given |= (source < 0) | (absent_rows == "zero")
    return replace(history, offsets=offsets, steps=steps, y=y, X=X, given=given, weight=weight)


def fill_cells(frame: pd.DataFrame, values: pd.DataFrame, rows: np.ndarray) -> pd.DataFrame:
    """Fill the empty cells of the flagged rows from the same places in `values`."""
    filled = {}
    for name, column in frame.items():
        if (empty := column.isna().to_numpy() & rows).any():
            both = concat_rows([frame[[name]], values[[name]]])[name]
            filled[name] = both.take(np.arange(len(frame)) + len(frame) * empty).array
    return frame.assign(**filled)


def filled_target(bottom: Panel) -> np.ndarray:
    """What each row adds to the sums: in a gap the latest value of its season, at first NaN."""
    return bottom.fill_from_past(bottom.y, bottom.axis.season_length)


def node_panel(bottom: Panel, hierarchy: Hierarchy, rules: dict[str, str]) -> Panel:
    """The panel of every node, from bottom series that have the same steps from their start on."""
    if hierarchy.keys is None:
        return bottom
    seen = ~np.isnan(bottom.y)
    values = bottom.y if seen.all() or not seen.any() else np.nan_to_num(filled_target(bottom))
    X = bottom.X.astype({name: float for name, rule in rules.items() if rule in RULES})
    # Series end together, so a row is found by its node and its distance from the end.
    to_end = bottom.per_row(bottom.offsets[1:]) - np.arange(len(bottom))
    lengths = []
    steps = []
    ys = []
    frames = []
    givens = []
    weights = []
    for groups in hierarchy.groups[:-1]:
        lengths.append(extreme_steps(groups, bottom.lengths, groups.max() + 1))
        rows = bottom.per_row(np.cumsum(lengths[-1])[groups]) - to_end
        example = np.empty(lengths[-1].sum(), dtype=np.int64)
        example[rows] = np.arange(len(rows))
        steps.append(bottom.steps[example])
        ys.append(np.where(np.bincount(rows, seen) > 0, np.bincount(rows, values), np.nan))
        givens.append(np.bincount(rows, bottom.given) > 0)
        if bottom.weight is not None:
            weights.append(np.bincount(rows, bottom.weight) / np.bincount(rows))
        columns = {name: _combine(X[name], rule, rows, example) for name, rule in rules.items()}
        frames.append(pd.DataFrame(columns, index=pd.RangeIndex(len(example))))
    covariates = Covariates(X.iloc[:0], pd.DataFrame(), bottom.layout.covariates.recipes)
    last = np.full(hierarchy.n_nodes, bottom.steps[-1])
    return Panel(
        replace(bottom.layout, keys=hierarchy.keys, last=last, covariates=covariates),
        bottom.axis,
        np.arange(hierarchy.n_nodes),
        np.cumsum(np.concatenate([[0], *lengths, bottom.lengths])),
        np.concatenate([*steps, bottom.steps]),
        np.concatenate([*ys, bottom.y]),
        concat_rows([*frames, X]),
        np.concatenate([*givens, bottom.given]),
        None if bottom.weight is None else np.concatenate([*weights, bottom.weight]),
    )


def as_matrix(panel: Panel, values: np.ndarray, n_steps: int | None = None) -> np.ndarray:
    """Series by steps, for series that end together; NaN before each starts."""
    n_steps = n_steps or int(panel.lengths.max())
    if len(panel) == panel.n_series * n_steps:
        return values.reshape(-1, n_steps)
    matrix = np.full((panel.n_series, n_steps), np.nan)
    matrix[np.arange(n_steps) >= n_steps - panel.lengths[:, None]] = values
    return matrix


def _combine(column: pd.Series, rule: str, rows: np.ndarray, example: np.ndarray) -> Any:
    """Combine the values that share a row; `example` holds one of each row's sources."""
    if rule == "same":
        return column.take(example).array
    if rule == "mode":
        return column.take(_most_common(column, rows)).array
    values = column.to_numpy()
    if rule == "sum":
        return np.bincount(rows, values)
    extreme = values[example]
    (np.fmin if rule == "min" else np.fmax).at(extreme, rows, values)
    if rule != "mean":
        return extreme
    # Measured from the largest, so that a value which all series share comes out exactly.
    with np.errstate(invalid="ignore"):
        below = values - extreme[rows]
    count = np.bincount(rows, ~np.isnan(below))
    return extreme + np.bincount(rows, np.nan_to_num(below)) / np.maximum(count, 1)


def _most_common(column: pd.Series, rows: np.ndarray) -> np.ndarray:
    """For each row, a source that holds its commonest label; ties go to the first in order."""
    codes, labels = pd.factorize(column, sort=True)
    pairs = rows * (len(labels) + 1) + codes + 1
    _, sources, counts = np.unique(pairs, return_index=True, return_counts=True)
    sources = sources[np.lexsort([np.where(codes[sources] < 0, 0, -counts), rows[sources]])]
    return sources[np.unique(rows[sources], return_index=True)[1]]
