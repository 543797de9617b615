"""Write a forecast, and the evidence for it, as one HTML page."""

import os
from collections.abc import Iterable
from typing import Any

from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

from skts.core._covariate_checks import one_call
from skts.core._dispatch import forecast
from skts.core._errors import FallbackWarning, first_few
from skts.core._limits import check_horizon
from skts.core._params import ESTIMATOR, ListOf, check_value
from skts.core._rows import read_rows
from skts.core._timeline import Timeline
from skts.core._warnings import recorded_warnings, warn
from skts.io._atomic import atomic_write, check_writable
from skts.model_selection._compare import Comparison, class_name, compare
from skts.model_selection._default_comparison import baseline_season, default_refit
from skts.model_selection._default_windows import report_split
from skts.report._page import render
from skts.report._report import Report


def write_report(
    model: Any,
    X: Any,
    y: Any,
    horizon: int,
    path: str | os.PathLike[str],
    *,
    future: Any = None,
    level: float | Iterable[float] | None = (80, 95),
    comparison: Comparison | None = None,
    name: str | None = None,
    title: str | None = None,
    notes: Iterable[str] = (),
    n_jobs: int | None = None,
) -> None:
    """Write one HTML page with a forecast, whether it beats the baselines, and diagnostics.

    The page opens offline, and holds the data that it draws. Of a panel it shows up to 1,000
    series, the largest. The file appears whole or not at all.

    Parameters
    ----------
    model : forecaster, Pipeline or search
        Fitted on `X` and `y`. If it is not fitted, a copy is.
    X, y
        The data. What `skts.read` assumed about it is listed on the page.
    horizon : int
        How many steps to forecast.
    path : str or path
        The file to write.
    future : DataFrame, optional
        Future covariates.
    level : float, list of float or None, default=(80, 95)
        Interval levels in percent.
    comparison : Comparison, optional
        From `skts.compare`, with the model in it. By default, copies of the model are backtested
        beside the baselines, within the last third of the data.
    name : str, optional
        The model's name on the page and in `comparison`. By default its class.
    title : str, optional
    notes : list of str, optional
        Further sentences on what was assumed.
    n_jobs : int, optional
        Fits of the backtest to run at once.

    Examples
    --------
    >>> import pathlib, tempfile, skts
    >>> X, y = skts.datasets.load_airline()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "report.html")
    ...     skts.write_report(skts.Theta(), X, y, 12, path)
    ...     "This forecast beats" in path.read_text(encoding="utf-8")
    True
    """
    check_value("model", model, ESTIMATOR)
    check_value("comparison", comparison, [None, Comparison])
    notes = [notes] if isinstance(notes, str) else list(notes)
    check_value("notes", notes, [ListOf(str, allow_empty=True)])
    check_writable(path)
    rows = read_rows(X, y)
    timeline = Timeline.of(rows)
    check_horizon(horizon, len(timeline.series))
    name = class_name(model) if name is None else name
    if comparison is not None and name not in comparison.scores.index:
        raise ValueError(
            f"The comparison has no model named {name!r}. Set name to the one that stands for "
            f"this model: {first_few(map(repr, comparison.scores.index), limit=8)}."
        )
    level = list(level) if isinstance(level, Iterable) else level
    with recorded_warnings() as caught, one_call():
        model = model if _is_fitted(model) else clone(model).fit(X, y)
        predicted = forecast(model, horizon, future, level)
    for category, message in caught:
        warn(message, category)
    _check_follows(predicted, horizon, timeline)
    fallbacks = [message for category, message in caught if issubclass(category, FallbackWarning)]
    assumptions = [*getattr(X, "attrs", {}).get("assumptions", ()), *notes]
    target = None if rows.y_name is None else str(rows.y_name)
    report = Report(timeline, target, title, model, name, predicted, comparison, future=future)
    report.method = list(dict.fromkeys(fallbacks))
    report.assumptions = assumptions
    if comparison is None:
        add_backtest(report, X, y, level, n_jobs)
    page = render(report).encode(errors="replace")
    with atomic_write(path) as file:
        file.write(page)


def add_backtest(
    report: Report, X: Any, y: Any, level: Any, n_jobs: int | None, progress: bool | str = "auto"
) -> None:
    """Compare fresh copies of the report's model with the baselines, if the data allows."""
    if (cv := report_split(report.timeline, report.horizon)) is None:
        return
    refit = default_refit(report.timeline, cv, report.model)
    report.baseline_season = report.season_length or baseline_season(report.timeline, [report.name])
    # Failures show on the page, and fallbacks on shortened data say nothing of the forecast.
    with recorded_warnings():
        try:
            report.comparison = compare(
                {report.name: report.model},
                X,
                y,
                cv,
                refit=refit,
                level=level,
                season_length=report.baseline_season,
                progress=progress,
                n_jobs=n_jobs,
            )
        except ValueError as error:
            report.why_untested = str(error)


def _is_fitted(model: Any) -> bool:
    try:
        check_is_fitted(model)
    except NotFittedError:
        return False
    return True


def _check_follows(predicted: Any, horizon: int, timeline: Timeline) -> None:
    """A page that joined one forecast to other data would mislead."""
    layout = timeline.layout
    if not layout.axis.is_regular:
        return  # the user chose the dates
    expected = layout.index(*layout.future(1))
    starts = predicted.index[::horizon]
    if set(expected).isdisjoint(starts):
        raise ValueError(
            f"The model's forecast starts at {first_few(predicted.index[:1])}, which does not "
            "follow X and y. Fit the model on this data, or pass it unfitted."
        )
