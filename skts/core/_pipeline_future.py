"""The rows that the first step of a Pipeline needs for a forecast of the next steps."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import VotingRegressor

from skts.core._base import BaseForecaster
from skts.core._closed import closed_steps
from skts.core._covariate_checks import missing_covariates, warn_of_empty_cells
from skts.core._covariates import Covariates, concat_rows, unusable_cells
from skts.core._errors import first_few
from skts.core._future import future_rows
from skts.core._handle import ForecasterHandle
from skts.core._introspection import (
    allows_missing_covariates,
    children,
    chosen_steps,
    declared_past_covariates,
    gives,
    inputs_behind,
    layout_of,
    longest_lead,
    past_only_covariates,
    skts_parts,
    unwrap,
    uses_covariates,
)
from skts.core._layout import Layout, extreme_steps, ranges
from skts.core._limits import check_horizon
from skts.core._other_rows import look_up, report_absent_row, rows_at_hand
from skts.core._rows import read_rows


def future_input(
    model: Any, horizon: int, X: Any, for_totals: bool = False
) -> tuple[pd.Index, Any, np.ndarray | None]:
    """The labels of the next `horizon` steps, and the input that `model` needs for them.

    If the input holds other rows too, the last result is the places of those steps in it.
    """
    final = unwrap(model)[1]
    if layout_of(model) is None:
        return *_first_rows(final, horizon, X), None
    first, layout = _first_step(model, X)
    optional = past_only_covariates(model)
    required = [name for name in layout.covariates.required if name not in optional]
    owner = type(first).__name__
    is_closed = None
    if isinstance(final, BaseForecaster) and (required or for_totals):
        is_closed = partial(closed_steps, ForecasterHandle(final).observed)
    chosen = final._forecast_steps(horizon) if isinstance(final, BaseForecaster) else None  # noqa: SLF001
    ids, steps, frame = future_rows(layout, horizon, X, owner, required, is_closed, chosen=chosen)
    index = layout.index(ids, steps)
    if not isinstance(final, BaseForecaster):  # a forecaster checks the values itself
        _check_values(model, frame.drop(columns=optional, errors="ignore"), index)
    if not reads_other_rows(model):
        return index, _as_input(model, first, frame.set_axis(index)), None
    with rows_at_hand(X):
        frame, places = _with_other_rows(model, layout, ids, steps, frame)
    return index, _as_input(model, first, frame), places


def reads_other_rows(model: Any) -> bool:
    """Whether a model may read the covariates of future rows that it is not asked for."""
    return chosen_steps(model) is not None or longest_lead(model) > 0


def input_with_other_rows(model: Any, X: Any) -> tuple[Any, np.ndarray]:
    """`X` with the rows at hand that a Pipeline reads too, and the places of its own rows."""
    first, layout = _first_step(model, X)
    rows = read_rows(X)
    frame = layout.covariates.select(rows, type(first).__name__)
    frame, places = _with_other_rows(model, layout, *layout.locate(rows), frame)
    return _as_input(model, first, frame), places


def _first_step(model: Any, X: Any) -> tuple[Any, Layout]:
    """The step that takes the input of a model with an skts part, and that input's layout."""
    steps, final = unwrap(model)
    first = steps[0] if steps else final
    parts = list(skts_parts(model))
    layout = layout_of(model)
    assert layout is not None
    return first, layout if first is parts[0] else input_layout(first, layout, parts, X)


def _with_other_rows(
    model: Any, layout: Layout, ids: np.ndarray, steps: np.ndarray, frame: pd.DataFrame
) -> tuple[pd.DataFrame, np.ndarray]:
    """Add the rows at hand from each cutoff to the last that a lead reads, and label them all."""
    covariates = layout.covariates
    series = np.unique(ids)
    ends = extreme_steps(ids, steps, layout.n_series)
    counts = np.maximum(ends[series] + longest_lead(model) - layout.last[series], 0)
    span = pd.MultiIndex.from_arrays(
        [np.repeat(series, counts), ranges(layout.last[series] + 1, counts)]
    )
    span = span[~span.isin(pd.MultiIndex.from_arrays([ids, steps]))]
    other_ids, other_steps = (span.get_level_values(level).to_numpy() for level in (0, 1))
    found, is_found = look_up(layout, layout.axis, other_ids, other_steps)
    source = np.where(is_found, np.cumsum(is_found) - 1, -1)
    needs_no_row = set(covariates.required) <= set(past_only_covariates(model))
    kept = is_found | needs_no_row

    # The forecaster reports on the leads inside it.
    n_later = longest_lead(unwrap(model)[0])
    past_end = other_steps - ends[other_ids]
    if (is_absent := ~kept & (past_end > 0) & (past_end <= n_later)).any():
        place = layout.describe_step(other_ids[is_absent][0], other_steps[is_absent][0])
        report_absent_row(n_later, place, allows_missing_covariates(model))

    def arranged(
        frame: pd.DataFrame, source: np.ndarray, ids: np.ndarray, steps: np.ndarray
    ) -> pd.DataFrame:
        return covariates.arrange(frame, source, ids, lambda i: layout.axis.to_times(steps[i]))

    parts = [arranged(frame, np.arange(len(ids)), ids, steps)]
    if kept.any():
        parts.append(arranged(found, source[kept], other_ids[kept], other_steps[kept]))
    all_ids = np.concatenate([ids, other_ids[kept]])
    all_steps = np.concatenate([steps, other_steps[kept]])
    order = np.lexsort((all_steps, all_ids))
    joined = concat_rows(parts).take(order).set_axis(layout.index(all_ids[order], all_steps[order]))
    return joined, np.argsort(order)[: len(ids)]


def _as_input(model: Any, first: Any, frame: pd.DataFrame) -> Any:
    """Labelled covariates in the form in which the first step was fitted on them."""
    frame = with_known_categories(model, frame)
    if first is next(skts_parts(model)):
        return frame
    if not hasattr(first, "feature_names_in_"):  # it was fitted on an array
        return frame.to_numpy() if frame.shape[1] else frame
    names = list(first.feature_names_in_)
    others = [name for name in names if name not in frame]
    if len(others) == 1:  # the time column
        frame = frame.assign(**{others[0]: frame.index.get_level_values(-1)})[names]
    return frame


def with_known_categories(model: Any, frame: pd.DataFrame) -> pd.DataFrame:
    """Fill the empty `past_covariates` that go through an encoder, which would refuse NaN.

    Any category will do, since the forecaster blanks these columns again.
    """
    steps, final = unwrap(model)
    declared = declared_past_covariates(final)
    if not declared or not isinstance(final, BaseForecaster):
        return frame
    blanked = [name for name in past_only_covariates(final) if name in declared]
    for name in inputs_behind(steps, blanked):
        if name in frame and frame[name].isna().all():
            categories = (c for step in steps for c in _categories(step, name))
            if (category := next(categories, None)) is not None:
                frame = frame.assign(**{name: category})
    return frame


def _categories(step: Any, name: str) -> Iterator[Any]:
    """The categories of a column that the encoders in a step have learned."""
    names = list(getattr(step, "feature_names_in_", []))
    if hasattr(step, "categories_") and name in names:
        yield from step.categories_[names.index(name)]
    for child in children(step):
        yield from _categories(child, name)


def _check_values(model: Any, frame: pd.DataFrame, index: pd.Index) -> None:
    missing = unusable_cells(frame)
    if missing.any() and allows_missing_covariates(model):
        warn_of_empty_cells(frame)
        missing = missing & frame.notna().to_numpy()
    if missing.any():
        names = frame.columns[missing.any(axis=0)].tolist()
        raise missing_covariates(names, first_few(index[missing.any(axis=1)]))


def _first_rows(final: Any, horizon: int, X: Any) -> tuple[pd.Index, pd.DataFrame]:
    """For a user's own forecaster, whose cutoff skts cannot know: each series' first rows in X."""
    name = type(final).__name__
    if not any(gives(final, method) for method in ("update", "predict_quantiles")):
        raise ValueError(
            f"{name} knows nothing of time, and no step before it does. Wrap it "
            "in skts.RecursiveForecaster, or put skts.CalendarFeatures() in front."
        )
    if X is None:
        raise ValueError(
            f"skts cannot tell where the training data of {name} ended. Give X the rows of the "
            "steps to forecast, or fit it in a Pipeline behind skts.CalendarFeatures()."
        )
    check_horizon(horizon)
    rows = read_rows(X)
    series = rows.row_series()
    if (fewest := np.bincount(series).min()) < horizon:
        raise ValueError(
            f"X has {fewest} row(s) for a series, but the horizon is {horizon}. Give it a row for "
            f"each step, as {name} cannot say which they are."
        )
    times = np.arange(len(rows)) if rows.time_codes is None else rows.time_codes
    order = np.lexsort((times, series))
    series_starts = np.searchsorted(series[order], series[order])
    chosen = order[np.arange(len(rows)) - series_starts < horizon]
    index = rows.frame.index if rows.index is None else rows.index
    return index[chosen], rows.frame.iloc[chosen]


def input_layout(first: Any, layout: Layout, parts: list[Any], X: Any) -> Layout:
    """The first skts step's `layout`, with the covariates that the very first step takes."""
    names = list(getattr(first, "feature_names_in_", []))
    names = names or [f"x{i}" for i in range(getattr(first, "n_features_in_", 0))]
    names = [name for name in names if name != layout.axis.template.name]
    if isinstance(first, VotingRegressor | TransformedTargetRegressor):
        if not any(map(uses_covariates, parts)):
            return replace(layout, covariates=Covariates.none())
        if layout.covariates.names == names:
            return layout
    template = pd.DataFrame(columns=names, dtype=object)
    if X is not None:
        given = read_rows(X).covariates.iloc[:0]
        template = template.assign(**{name: given[name] for name in names if name in given})
    return replace(layout, covariates=replace(Covariates.none(), template=template))
