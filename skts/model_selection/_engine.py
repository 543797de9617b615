"""The backtest engine: one fit, then a forecast from each of several cutoffs.

The plain way is to step through the windows, with an update before each forecast. Where a model
cannot tell the difference, all windows are forecast in one batch instead.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from skts.core._base import BaseForecaster
from skts.core._covariate_checks import CLOSED, muted
from skts.core._dispatch import predict, predict_quantiles
from skts.core._features import DateFeatures, FrameTransformer
from skts.core._handle import ForecasterHandle
from skts.core._introspection import (
    chosen_steps,
    declared_past_covariates,
    gives,
    last_estimator,
    longest_lead,
    skts_parts,
    takes_unseen_series,
    unwrap,
    weight_arguments,
)
from skts.core._layout import extreme_steps, ranges
from skts.core._members import clone_for_shared_rows
from skts.core._other_rows import rows_at_hand
from skts.core._params import Integer, check_value
from skts.core._pipeline_future import reads_other_rows
from skts.core._rows import read_rows
from skts.core._timeline import Timeline
from skts.core._updating import copy_to_update, update
from skts.model_selection._absent_steps import absent_steps, at_times, report_absent_steps
from skts.model_selection._frozen import thawed
from skts.model_selection._nested import nested_estimators
from skts.model_selection._new_series import mean_of_all_series
from skts.model_selection._sample import Sample
from skts.model_selection._split import Window, tested_rows


@dataclass
class Run:
    """What one fit forecast for the test rows of its windows."""

    values: np.ndarray  # the point forecast, then a column for each quantile
    fit_seconds: float
    predict_seconds: float


def group_by_fit(windows: list[Window], refit: bool | int) -> list[list[Window]]:
    """Group the windows that share one fit."""
    check_value("refit", refit, [bool, Integer(1)])
    size = int(refit) or len(windows)
    if size > 1 and not in_time_order(windows):
        raise ValueError("Unless refit=True, cv must give its windows oldest first.")
    return [windows[start : start + size] for start in range(0, len(windows), size)]


def in_time_order(windows: list[Window]) -> bool:
    """Whether no series' cutoff ever moves back."""
    return bool((np.diff([window.cutoffs for window in windows], axis=0) >= 0).all())


def run_windows(
    model: Any,
    sample: Sample,
    windows: list[Window],
    quantiles: Sequence[float] = (),
    quantiles_are_optional: bool = False,
) -> Run:
    """Fit at the first window's cutoff, and forecast every window from its own."""
    started = time.perf_counter()
    fitted = fit_window(model, sample, windows[0])
    fit_ended = time.perf_counter()
    if quantiles_are_optional and not gives(fitted, "predict_quantiles"):
        quantiles = ()
    values = forecast_windows(fitted, sample, windows, windows[0].cutoffs, quantiles)
    return Run(values, fit_ended - started, time.perf_counter() - fit_ended)


def try_windows(*arguments: Any) -> Run | str:
    """`run_windows`, or the text of its error."""
    try:
        return run_windows(*arguments)
    except Exception as error:  # the model may be anyone's, and so may raise anything
        return f"{type(error).__name__}: {error}"


def fit_window(model: Any, sample: Sample, window: Window) -> Any:
    """A copy of the model, fitted on the window's training rows."""
    rows = window.train(sample.timeline)
    X, y = sample.take(rows)
    if (fitted := thawed(model, X, y)) is not None:
        return fitted
    fitted = clone_for_shared_rows(model)
    weights = None if sample.weight is None else sample.weight[rows]
    fitted.fit(X, y, **weight_arguments(model, weights))
    return fitted


def without_missing_targets(model: Any, window: Window, timeline: Timeline) -> Window:
    """The window, less its training rows without a value if the model is no forecaster."""
    if isinstance(last_estimator(model), BaseForecaster):
        return window
    train = window.train(timeline)
    return replace(window, listed_train=train[~np.isnan(timeline.y[train])])


def forecast_windows(
    fitted: Any,
    sample: Sample,
    windows: list[Window],
    seen: np.ndarray,
    quantiles: Sequence[float] = (),
) -> np.ndarray:
    """Forecast each window, with a model that has seen each series up to its step in `seen`.

    Returns the test rows by the point forecast and the quantiles. `fitted` may be updated.
    """
    if len(windows) > 1 and _is_function_of_rows(fitted, sample):
        test = np.concatenate([window.test for window in windows])
        X = sample.take_future(test, declared_past_covariates(fitted))
        return _predict(fitted, X, quantiles)
    has_new_series = any(len(window.new_series) for window in windows)
    if len(windows) > 1 and not has_new_series and _can_replay(fitted):
        values = _replay(fitted, sample, windows, seen, quantiles)
        if values is not None:
            return values
    return _step_through(fitted, sample, windows, seen, quantiles)


def _predict(fitted: Any, X: Any, quantiles: Sequence[float]) -> np.ndarray:
    spread = [predict_quantiles(fitted, X, list(quantiles))] if len(quantiles) else []
    return np.column_stack([predict(fitted, X), *spread]).astype(np.float64)


def _step_through(
    fitted: Any, sample: Sample, windows: list[Window], seen: np.ndarray, quantiles: Sequence[float]
) -> np.ndarray:
    """Update the model to each window's cutoff in turn, and forecast from there."""
    timeline = sample.timeline
    reads_others = reads_other_rows(fitted)
    values = []
    for window in windows:
        if len(new := timeline.rows_between(timeline.series, seen, window.cutoffs)):
            update(fitted, *sample.take(new))
        seen = window.cutoffs
        # The rows of a gap are asked for too, because they carry the covariates to roll through.
        asked = timeline.rows_between(timeline.series, seen, _last_steps(timeline, window.test))
        answers = np.empty((len(asked), 1 + len(quantiles)))
        is_unknown = np.isin(timeline.ids[asked], window.new_series)
        if is_unknown.any() and not _answers_new_series(fitted):
            answers[is_unknown] = mean_of_all_series(timeline, window, quantiles)
            own = np.flatnonzero(~is_unknown)
        else:
            own = np.arange(len(asked))
        if len(own) and reads_others:
            if chosen_steps(fitted) is not None:
                own = own[np.isin(asked[own], window.test)]
            answers[own] = _predict_among_others(fitted, sample, asked[own], seen, quantiles)
        elif len(own):
            answers[own] = _predict_rows(fitted, sample, asked[own], quantiles)
        values.append(answers[pd.Index(asked).get_indexer(window.test)])
    return np.concatenate(values)


def _predict_rows(
    fitted: Any, sample: Sample, rows: np.ndarray, quantiles: Sequence[float]
) -> np.ndarray:
    """Answer some rows; if the model refuses them, with the absent steps between them filled in."""
    timeline = sample.timeline
    past_covariates = declared_past_covariates(fitted)
    try:
        return _predict(fitted, sample.take_future(rows, past_covariates), quantiles)
    except ValueError:
        if not _may_fill_steps(sample, rows):
            raise
    earlier, absent = absent_steps(timeline, rows)
    sources = np.concatenate([rows, earlier])
    steps = np.concatenate([timeline.steps[rows], absent])
    order = np.lexsort((steps, timeline.ids[sources]))
    X = at_times(sample.take_future(sources[order], past_covariates), timeline.times(steps[order]))
    with muted(CLOSED):
        values = _predict(fitted, X, quantiles)
    report_absent_steps(timeline, earlier, absent)
    return values[np.argsort(order)[: len(rows)]]


def _predict_among_others(
    fitted: Any, sample: Sample, rows: np.ndarray, cutoffs: np.ndarray, quantiles: Sequence[float]
) -> np.ndarray:
    """`_predict_rows` for a model that also reads skipped steps, or those after the last row.

    It gets them from the data, as it would get them from the X of `forecast`.
    """
    timeline = sample.timeline
    past_covariates = declared_past_covariates(fitted)
    ends = _last_steps(timeline, rows) + longest_lead(fitted)
    read = timeline.rows_between(timeline.series, cutoffs, ends)
    X = sample.take_future(rows, past_covariates)
    if not timeline.layout.has_time and chosen_steps(fitted) is not None:
        # Only a MultiIndex makes integers count as times, and the model numbers steps its own way.
        steps = ForecasterHandle(unwrap(fitted)[1]).layout.last + timeline.steps[rows] - cutoffs
        X = read_rows(X).frame.set_axis(pd.MultiIndex.from_arrays([steps]))
    try:
        with rows_at_hand(sample.take_future(read, past_covariates)):
            return _predict(fitted, X, quantiles)
    except ValueError:
        earlier, absent = _absent_until(timeline, read, ends)
        if not (sample.fills_absent_steps and len(absent)):
            raise
    sources = np.concatenate([read, earlier])
    steps = np.concatenate([timeline.steps[read], absent])
    order = np.lexsort((steps, timeline.ids[sources]))
    filled = sample.take_future(sources[order], past_covariates)
    if timeline.layout.has_time:
        filled = at_times(filled, timeline.times(steps[order]))
    with rows_at_hand(filled), muted(CLOSED):
        values = _predict(fitted, X, quantiles)
    report_absent_steps(timeline, earlier, absent)
    return values


def _absent_until(
    timeline: Timeline, rows: np.ndarray, ends: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`absent_steps`, and those from each series' last row to its step in `ends`."""
    earlier, absent = absent_steps(timeline, rows)
    last = rows[np.diff(timeline.ids[rows], append=-1) != 0]
    counts = ends[timeline.ids[last]] - timeline.steps[last]
    later = ranges(timeline.steps[last] + 1, counts)
    return np.concatenate([earlier, np.repeat(last, counts)]), np.concatenate([absent, later])


def _may_fill_steps(sample: Sample, rows: np.ndarray) -> bool:
    """Whether steps are absent on the way to these rows, and the backtest is to fill them in."""
    if not (sample.fills_absent_steps and sample.timeline.layout.axis.is_regular):
        return False
    return len(absent_steps(sample.timeline, rows)[1]) > 0


def _answers_new_series(fitted: Any) -> bool:
    """Whether a model pools new series, or is a regressor that needs no history."""
    return takes_unseen_series(fitted) or _remembers_only_dates(fitted)


def _last_steps(timeline: Timeline, rows: np.ndarray) -> np.ndarray:
    return extreme_steps(timeline.ids[rows], timeline.steps[rows], len(timeline.series))


def _remembers_only_dates(model: Any) -> bool:
    """Whether new observations would change nothing in the model."""
    parts = nested_estimators(model, opaque=(BaseForecaster, FrameTransformer))
    has_own_update = any(
        hasattr(part, "update") and not isinstance(part, BaseForecaster | FrameTransformer)
        for part in parts
    )
    return not has_own_update and all(isinstance(part, DateFeatures) for part in skts_parts(model))


def _is_function_of_rows(fitted: Any, sample: Sample) -> bool:
    """Whether the model's answers are the same from every cutoff."""
    if not _remembers_only_dates(fitted):
        return False
    if any(isinstance(part, BaseForecaster) for part in nested_estimators(fitted)):
        raise ValueError(
            f"New observations cannot reach the forecaster inside {type(fitted).__name__}, so it "
            "has to be fitted for every window. Use refit=True."
        )
    return sample.timeline.layout.has_time


def _can_replay(fitted: Any) -> bool:
    """Whether the model can take in all the data at once and still not look past a cutoff."""
    steps, final = unwrap(fitted)
    if not isinstance(final, BaseForecaster) or reads_other_rows(fitted):
        return False
    handle = ForecasterHandle(final)
    if not handle.replays_history or handle.failures:
        return False
    # A user's own version of a public method must be called for each window.
    if not handle.can_fit(handle.observed):
        return False
    if declared_past_covariates(fitted):
        # Another step could make a new column of one, whose future the forecaster would read.
        return all(isinstance(step, DateFeatures) for step in steps)
    # Lags in front of the forecaster would see the future.
    return all(map(_remembers_only_dates, steps))


def _replay(
    fitted: Any, sample: Sample, windows: list[Window], seen: np.ndarray, quantiles: Sequence[float]
) -> np.ndarray | None:
    """Forecast all windows in one batch; None if that would not give what stepping through does."""
    timeline = sample.timeline
    n_fitted_series = ForecasterHandle(unwrap(fitted)[1]).layout.n_series
    test, _, cutoffs = tested_rows(windows, timeline)
    until = np.maximum(_last_steps(timeline, test), windows[-1].cutoffs)
    new = timeline.rows_between(timeline.series, seen, until)
    try:
        final = ForecasterHandle(unwrap(update(copy_to_update(fitted), *sample.take(new)))[1])
    except ValueError:
        return None  # stepping through raises it again, unless only the last window is at fault
    # A series that starts after the fit would get its parameters from its test windows.
    if final.failures or final.layout.n_series > n_fitted_series:
        return None
    if timeline.layout.has_time:
        index = timeline.index(test)
        origins = timeline.times(cutoffs)
    else:
        # Only a MultiIndex makes integers count as times, and the model numbers steps its own way.
        shift = final.layout.last[0] - timeline.steps[new[-1]]
        index = pd.MultiIndex.from_arrays([timeline.steps[test] + shift])
        origins = pd.Index(cutoffs + shift)
    rows = pd.DataFrame(index=index)
    try:
        spread = [final.predict_from(rows, origins, list(quantiles))] if len(quantiles) else []
        return np.column_stack([final.predict_from(rows, origins), *spread])
    except ValueError:
        if _may_fill_steps(sample, new):
            return None  # stepping through fills them in
        raise
