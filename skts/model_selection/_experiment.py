"""Data cut into windows, ready for any number of models to be run over."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn import get_config
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from skts.core._base import BaseForecaster
from skts.core._dispatch import _parts, predict, predict_quantiles, unwrap, update
from skts.core._features import DateFeatures
from skts.core._layout import extreme_steps
from skts.core._params import Integer, check_value
from skts.core._rows import Rows, read_rows, read_weights
from skts.core._timeline import Timeline
from skts.model_selection._split import Window, read_windows, tested_rows


@dataclass
class Run:
    """What one fit forecast for the test rows of its windows."""

    values: np.ndarray  # the point forecast, then a column for each quantile
    fit_seconds: float
    predict_seconds: float


class Sample:
    """X and y in a form whose rows can be taken, with their timeline."""

    def __init__(self, X: Any, y: Any, sample_weight: Any = None) -> None:
        if y is None:
            raise ValueError("The model requires y to be passed, but the target y is None.")
        rows = read_rows(X, y)
        self.timeline = Timeline.of(rows)
        self.X = _with_its_time(X, y, rows)
        index = self.X.index if isinstance(self.X, pd.DataFrame) else None
        self.y = pd.Series(rows.y, index=index, name=rows.y_name, copy=False)
        self.weight = None if sample_weight is None else read_weights(sample_weight, len(rows))

    def take(self, rows: np.ndarray) -> tuple[Any, pd.Series]:
        # A slice copies nothing.
        adjoin = rows[-1] - rows[0] == len(rows) - 1 and (np.diff(rows) == 1).all()
        picked = slice(rows[0], rows[-1] + 1) if adjoin else rows
        X = self.X.iloc[picked] if isinstance(self.X, pd.DataFrame) else self.X[picked]
        return X, self.y.iloc[picked]

    def windows(self, cv: Any, models: Iterable[Any]) -> list[Window]:
        return read_windows(cv, self.X, self.y, self.timeline, stated_horizon(models))

    def fit(self, model: Any, rows: np.ndarray) -> Any:
        weights = {} if self.weight is None else {weight_argument(model): self.weight[rows]}
        return clone(model).fit(*self.take(rows), **weights)


def stated_horizon(models: Iterable[Any]) -> int | None:
    """The shortest `horizon` among the parameters of the models and their parts."""
    horizons = [
        value
        for model in models
        for name, value in model.get_params().items()
        if name.rpartition("__")[2] == "horizon" and Integer(1).accepts(value)
    ]
    return min(horizons, default=None)


def weight_argument(model: Any) -> str:
    """The keyword under which `fit` takes sample weights."""
    if isinstance(model, Pipeline) and not get_config()["enable_metadata_routing"]:
        name, last = model.steps[-1]
        return f"{name}__{weight_argument(last)}"
    return "sample_weight"


def group_by_fit(windows: list[Window], refit: bool | int) -> list[list[Window]]:
    """Group the windows that share one fit."""
    check_value("refit", refit, [bool, Integer(1)])
    size = int(refit) or len(windows)
    if size > 1 and (np.diff([window.cutoffs for window in windows], axis=0) < 0).any():
        raise ValueError("Unless refit=True, cv must give its windows oldest first.")
    return [windows[start : start + size] for start in range(0, len(windows), size)]


def run_windows(
    model: Any,
    sample: Sample,
    windows: list[Window],
    quantiles: Sequence[float] = (),
    quantiles_are_optional: bool = False,
) -> Run:
    """Fit at the first window's cutoff, and forecast every window from its own."""
    started = time.perf_counter()
    train = windows[0].train(sample.timeline)
    fitted = sample.fit(model, train)
    fit_ended = time.perf_counter()
    if quantiles_are_optional and not isinstance(unwrap(fitted)[1], BaseForecaster):
        quantiles = ()
    values = None
    if len(windows) > 1 and _is_function_of_rows(fitted, sample):
        test = np.concatenate([window.test for window in windows])
        values = _predict(fitted, sample.take(test)[0], quantiles)
    elif len(windows) > 1 and _can_replay(fitted, sample, windows, train):
        values = _replay(fitted, sample, windows, quantiles)
        if values is None:
            fitted = sample.fit(model, train)
    if values is None:
        values = _step_through(fitted, sample, windows, quantiles)
    return Run(values, fit_ended - started, time.perf_counter() - fit_ended)


def try_windows(*arguments: Any) -> Run | str:
    """`run_windows`, or the text of its error."""
    try:
        return run_windows(*arguments)
    except Exception as error:  # the model may be anyone's, and so may raise anything
        return f"{type(error).__name__}: {error}"


def _with_its_time(X: Any, y: Any, rows: Rows) -> Any:
    """X, indexed by y's time if it has none: `predict` will not see y."""
    if isinstance(X, np.ndarray) and rows.times is None:
        return X
    if not isinstance(X, pd.DataFrame):
        return rows.frame
    from_y = rows.times is not None and hasattr(y, "iloc") and not X.index.equals(y.index)
    return X.set_axis(y.index) if from_y and read_rows(X).times is None else X


def _predict(fitted: Any, X: Any, quantiles: Sequence[float]) -> np.ndarray:
    spread = [predict_quantiles(fitted, X, list(quantiles))] if len(quantiles) else []
    return np.column_stack([predict(fitted, X), *spread]).astype(np.float64)


def _step_through(
    fitted: Any, sample: Sample, windows: list[Window], quantiles: Sequence[float]
) -> np.ndarray:
    timeline, seen, values = sample.timeline, windows[0].cutoffs, []
    for window in windows:
        if len(new := timeline.rows_between(timeline.series, seen, window.cutoffs)):
            update(fitted, *sample.take(new))
        seen = window.cutoffs
        # The rows of a gap are asked for too, because they carry the covariates to roll through.
        asked = timeline.rows_between(timeline.series, seen, _last_steps(timeline, window.test))
        answers = _predict(fitted, sample.take(asked)[0], quantiles)
        values.append(answers[pd.Index(asked).get_indexer(window.test)])
    return np.concatenate(values)


def _last_steps(timeline: Timeline, rows: np.ndarray) -> np.ndarray:
    return extreme_steps(timeline.ids[rows], timeline.steps[rows], len(timeline.series))


def _remembers_only_dates(model: Any) -> bool:
    return all(isinstance(part, DateFeatures) for part in _parts(model))


def _is_function_of_rows(fitted: Any, sample: Sample) -> bool:
    """Whether the model's answers are the same from every cutoff."""
    if not _remembers_only_dates(fitted):
        return False
    if any(isinstance(value, BaseForecaster) for value in fitted.get_params().values()):
        raise ValueError(
            f"New observations cannot reach the forecaster inside {type(fitted).__name__}, so it "
            "has to be fitted for every window. Use refit=True."
        )
    return sample.timeline.layout.has_time


def _can_replay(fitted: Any, sample: Sample, windows: list[Window], train: np.ndarray) -> bool:
    """Whether the model can take in all the data at once and still not look past a cutoff."""
    steps, final = unwrap(fitted)
    if not isinstance(final, BaseForecaster) or not final._replays_history or final._failures:
        return False
    # Lags in front of the forecaster, and parameters of a new series, would see the future.
    timeline, is_fitted = sample.timeline, np.ones(1, dtype=bool)
    if len(timeline.series) > 1:
        is_fitted = np.bincount(timeline.ids[train], minlength=len(timeline.series)) > 0
    tested = timeline.ids[np.concatenate([window.test for window in windows])]
    return all(map(_remembers_only_dates, steps)) and bool(is_fitted[tested].all())


def _replay(
    fitted: Any, sample: Sample, windows: list[Window], quantiles: Sequence[float]
) -> np.ndarray | None:
    """Forecast all windows in one batch; None if the later data makes the model give up."""
    timeline, final = sample.timeline, unwrap(fitted)[1]
    test, _, cutoffs = tested_rows(windows, timeline)
    new = timeline.rows_between(timeline.series, windows[0].cutoffs, _last_steps(timeline, test))
    try:
        update(fitted, *sample.take(new))
    except ValueError:
        return None
    if final._failures:
        return None
    if timeline.layout.has_time:
        index, origins = timeline.index(test), timeline.times(cutoffs)
    else:
        # Only a MultiIndex makes integers count as times, and the model numbers steps its own way.
        shift = final._layout.last[0] - timeline.steps[new[-1]]
        index = pd.MultiIndex.from_arrays([timeline.steps[test] + shift])
        origins = pd.Index(cutoffs + shift)
    rows = pd.DataFrame(index=index)
    spread = [final._predict_from(rows, origins, list(quantiles))] if len(quantiles) else []
    return np.column_stack([final._predict_from(rows, origins), *spread])
