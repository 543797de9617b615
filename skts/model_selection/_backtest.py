"""Forecasting the past, window by window."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from skts.core._covariate_checks import one_call
from skts.core._params import ESTIMATOR, check_value
from skts.core._uncertainty import check_quantiles, interval_quantiles
from skts.model_selection._engine import Run, group_by_fit, run_windows
from skts.model_selection._frozen import check_frozen
from skts.model_selection._progress import progress_bar, run_fits
from skts.model_selection._result import BacktestResult
from skts.model_selection._sample import Sample
from skts.model_selection._split import Window, tested_rows


def backtest(
    model: Any,
    X: Any,
    y: Any,
    cv: Any = None,
    refit: bool | int = True,
    *,
    level: float | Iterable[float] | None = None,
    quantiles: Iterable[float] | None = None,
    sample_weight: Any = None,
    progress: bool | str = "auto",
    n_jobs: int | None = None,
) -> BacktestResult:
    """Forecast each test window from the data up to its cutoff.

    Parameters
    ----------
    model : forecaster, Pipeline or regressor
        It is cloned, and stays as it is.
    X : DataFrame, array or None
        Time, series and covariates. The covariates of a test window count as known in advance,
        except those that the model names as `past_covariates`. A model that rolls through a step
        without a row gives it the covariates of the row before, with a warning.
    y : Series or array
        The target.
    cv : splitter, int or list of (train, test), optional
        Usually a `RollingOriginSplit`. A number asks for that many windows, five by default, each
        of the model's `horizon` or else one season, within the later half of the data.
    refit : bool or int, default=True
        Fit for every window, only for the first, or for every k-th. Between fits the model takes
        in the new observations, as with `update`, and keeps its parameters.
    level : float or list of float, optional
        Interval levels in percent.
    quantiles : list of float, optional
        Quantiles to forecast, between 0 and 1.
    sample_weight : array or Series, optional
        A weight for each row, for fitting. Scores are not weighted.
    progress : bool or "auto", default="auto"
        "auto" shows a bar for long work in a terminal or a notebook.
    n_jobs : int, optional
        Fits to run at once, on the active joblib backend.

    Returns
    -------
    BacktestResult
        With the table `predictions` and the method `score`.

    Examples
    --------
    >>> import skts
    >>> X, y = skts.datasets.load_airline()
    >>> result = skts.backtest(skts.SeasonalNaive(), X, y, skts.RollingOriginSplit(12, 2))
    >>> result.score(["mae", "mase"]).round(2).to_dict()
    {'mae': 47.58, 'mase': 1.61}
    """
    check_value("model", model, ESTIMATOR)
    columns = quantile_columns(level, quantiles)
    sample = Sample(X, y, sample_weight)
    windows = sample.windows(cv, [model])
    check_frozen(model, sample.timeline, windows)
    tasks = [(model, sample, group, [*columns.values()]) for group in group_by_fit(windows, refit)]
    with progress_bar(progress, "Backtest", len(tasks), "fit") as bar, one_call():
        runs = run_fits(run_windows, tasks, n_jobs, bar)
    return collect(sample, windows, runs, list(columns))


def quantile_columns(level: Any, quantiles: Any) -> dict[str, float]:
    """Map the name of each column beyond `forecast` to its quantile."""
    listed = [] if quantiles is None else check_quantiles(quantiles).tolist()
    return interval_quantiles(level) | {f"quantile_{value:.10g}": value for value in listed}


def collect(
    sample: Sample, windows: list[Window], runs: list[Run], quantile_names: list[str]
) -> BacktestResult:
    """Put the runs of one model, which cover the windows in their order, into one table."""
    timeline = sample.timeline
    rows, numbers, cutoffs = tested_rows(windows, timeline)
    values = np.concatenate([run.values for run in runs])
    predictions = pd.DataFrame(
        {
            "window": numbers,
            "cutoff": timeline.times(cutoffs).array,
            "step": timeline.steps[rows] - cutoffs,
            "actual": timeline.y[rows],
            # A model without intervals has the first column only.
            **dict(zip(["forecast", *quantile_names], values.T, strict=False)),
        },
        index=timeline.index(rows),
    )
    fit_seconds = np.array([run.fit_seconds for run in runs])
    predict_seconds = sum(run.predict_seconds for run in runs)
    return BacktestResult(predictions, sample.y, rows, fit_seconds, predict_seconds, timeline)
