"""Filling in the page's template, a section at a time."""

import base64
import copy
import hashlib
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd

import skts.plots as plots
from skts.core._errors import counted, listed
from skts.core._introspection import unwrap
from skts.core._timeline import Timeline
from skts.diagnostics._decompose import decompose
from skts.diagnostics._residuals import ResidualCheck
from skts.model_selection._result import BacktestResult
from skts.plots import _canvas as canvas
from skts.plots._evaluation import metric_label
from skts.plots._series import interval_levels, keys_of, rows_of
from skts.report import _findings as findings
from skts.report._causes import causes_section
from skts.report._figures import pictures
from skts.report._payload import as_payload
from skts.report._report import Report
from skts.report._shown_series import (
    MOST_STEPS,
    SUM,
    ShownSeries,
    add_backtest_errors,
    rank_series,
    series_to_show,
    usual_times,
)
from skts.report._verdict import describe_baseline
from skts.report._words import (
    NO_VALUE,
    decimals_for,
    number,
    series_name,
    step_name,
    time_labels,
    time_span,
    versus,
)

_METRICS = {
    "mae": "The score is the mean absolute error (MAE), in the units of the data.",
    "rmse": "The score is the root mean squared error (RMSE), in the units of the data.",
    "rmsse": "The score is the root mean squared scaled error (RMSSE), which gives large and "
    "small series the same weight.",
    "mase": "The score is the mean absolute scaled error (MASE), which gives large and small "
    "series the same weight.",
}
_EMPTY_NAMES = ("", "value", "values", "total", "y", "obs_value", "target")
_MOST_DRAWN = 1_500  # values in a picture of one series
_MOST_FOLLOWED = 31  # rows of the last forecast beside what came
_STEPS_OF_BACKTEST = 100
MOST_TABLE_ROWS = 500


def render(report: Report) -> str:
    import jinja2

    import skts

    def source(name: str) -> str:
        return (files("skts.report") / "page" / name).read_text(encoding="utf-8")

    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    script = source("report.js")
    label, values = _largest_series(report)
    return environment.from_string(source("report.html")).render(
        title=report.title or _title(report),
        example=series_name(label) if report.is_panel else None,
        forecast=_forecast_section(report),
        causes=causes_section(report, label),
        follow_up=_follow_up_section(report, label, values),
        comparison=_comparison_section(report, label),
        diagnostics=_diagnostics_section(report, label, values.rename(report.target)),
        method=_method(report),
        data=findings.describe_data(report.timeline),
        assumptions=report.assumptions,
        style=source("report.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        version=skts.__version__,
    )


def _title(report: Report) -> str:
    subject = "Diagnostics" if report.forecast is None else "Forecast"
    if (report.target or "").lower() not in _EMPTY_NAMES:
        return f"{subject} of {report.target}"
    return f"{subject} from {report.source}" if report.source else subject


def _largest_series(report: Report) -> tuple[Any, pd.Series]:
    """The series that stands for a panel in the pictures."""
    timeline = report.timeline
    keys = timeline.layout.keys
    known = ~np.isnan(timeline.y)
    sizes = np.bincount(timeline.ids[known], np.abs(timeline.y[known]), len(timeline.series))
    if report.forecast is not None and keys is not None:
        ranked = rank_series(report.forecast, report.forecast.index.droplevel(-1))[0]
        scores = {label: len(ranked) - place for place, label in enumerate(ranked)}
        sizes = np.array([scores.get(label, 0) for label in keys.tolist()])
    has_values = np.isin(timeline.series, timeline.ids[known])
    largest = int(np.where(has_values, sizes, -1).argmax())
    is_own = known & (timeline.ids == largest)
    rows = timeline.order[is_own[timeline.order]]
    values = findings.on_grid(timeline, timeline.steps[rows], timeline.y[rows])
    return timeline.layout.label(largest), values


def _forecast_section(report: Report) -> dict[str, Any] | None:
    if (forecast := report.forecast) is None:
        return None
    timeline = report.timeline
    axis = timeline.layout.axis
    horizon = report.horizon
    shown = series_to_show(forecast, timeline, report.target or "Forecast")
    n_series = len(forecast) // horizon
    n_shown = sum(series.label is not SUM for series in shown)
    record = ""
    if (comparison := report.own_comparison) and comparison.baseline is not None:
        wins = add_backtest_errors(shown, comparison, report.name)
        if len(wins) > 1 and report.name != comparison.baseline:
            record = f"It beat the baseline for {sum(wins):,} of the {len(wins):,} series tested."
    limits = []
    if n_shown < n_series:
        limits.append(f"This page holds the {n_shown:,} largest of {n_series:,} series.")
    if horizon > MOST_STEPS:
        limits.append(f"This page holds the first {MOST_STEPS:,} steps of the forecast.")
    payload = as_payload(shown, timeline, interval_levels(forecast))
    span = time_span(usual_times(forecast, n_series), axis)
    return {
        "subtitle": [
            f"{counted(horizon, step_name(axis))} ahead",
            span,
            *[counted(n_series, "series")] * (n_series > 1),
        ],
        "verdict": report.verdict,
        "record": record,
        "limits": limits,
        "is_panel": n_series > 1,
        "has_sum": n_shown < len(shown),
        "payload": payload | {"tableRows": MOST_TABLE_ROWS},
        "first": payload["series"][0],
        "picture": _still_picture(shown[0]),
        "unit": step_name(axis),
    }


def _still_picture(series: ShownSeries) -> list[Any]:
    """For mail programs and previews, which run no scripts."""
    past = series.past.iloc[-_MOST_DRAWN:]
    has_dates = isinstance(past.index, pd.DatetimeIndex | pd.PeriodIndex)
    y = past if has_dates or len(past) > 1 else None
    future = series.future.iloc[:_MOST_DRAWN]
    return pictures([series.name], lambda ax: plots.forecast(future, y, ax=ax), 3.6, 9.5)


def _comparison_section(report: Report, label: Any) -> dict[str, Any] | None:
    if (comparison := report.comparison) is None or report.forecast is None:
        return None
    axis = report.timeline.layout.axis
    scores = comparison.scores
    decimals = decimals_for(scores["mean"].to_numpy()[:1])
    rows = [
        {
            "name": name,
            "is_own": name == report.name,
            "rule": describe_baseline(name, axis, report.baseline_season),
            "error": row["error"],
            "cells": [
                number(row["mean"], decimals),
                "best baseline" if name == comparison.baseline else versus(row["skill"]),
                f"{row['wins']} of {len(comparison.window_scores)}",
                _p_value(row["p_value"]),
            ],
        }
        for name, row in scores.iterrows()
    ]
    shown = []
    coverage = []
    if report.own_comparison:
        result = comparison.backtests[report.name]
        table = result.predictions.dropna(subset=["actual"])
        for level in interval_levels(table)[::-1]:
            inside = table["actual"].between(table[f"lower_{level}"], table[f"upper_{level}"])
            coverage.append(f"the {level}% interval held {inside.mean():.0%}")
        whose = f" for {series_name(label)}" if report.is_panel else ""
        shown += pictures(
            [f"What the model would have forecast{whose}, and what happened"],
            lambda ax: plots.backtest(
                _latest_windows(result, report.timeline), series=label, ax=ax
            ),
        )
        shown += pictures(
            ["Each model's score"],
            lambda ax: plots.comparison(comparison, ax=ax),
        )
        if result.predictions["step"].nunique() > 1:
            caption = "Error by how far ahead the forecast looks"
            shown += pictures([caption], lambda ax: plots.errors(comparison, ax=ax))
        if len(comparison.window_scores) > 1:
            caption = "Error in each test"
            shown += pictures([caption], lambda ax: plots.errors(comparison, by="window", ax=ax))
    tested = comparison.backtests[comparison.best].predictions.index.get_level_values(-1)
    return {
        "span": time_span(tested, axis),
        "metric": metric_label(comparison.metric),
        "meaning": _METRICS.get(comparison.metric, f"The score is {comparison.metric}."),
        "rows": rows,
        "coverage": listed(coverage),
        "pictures": shown,
    }


def _latest_windows(result: BacktestResult, timeline: Timeline) -> BacktestResult:
    """As many as a small picture can show."""
    table = result.predictions
    steps = pd.Series(timeline.floor(table.index.get_level_values(-1)))
    ends = steps.groupby(table["window"].to_numpy()).max()
    shown = ends.index[ends > ends.max() - _STEPS_OF_BACKTEST]
    latest = copy.copy(result)
    latest.predictions = table[table["window"].isin(shown)]
    return latest


def _follow_up_section(report: Report, label: Any, values: pd.Series) -> dict[str, Any] | None:
    if report.follow_up is None:
        return None
    table = report.follow_up.table
    keys = keys_of(table)
    shown = []
    own = table if keys is None else rows_of(table, label) if label in set(keys) else table[:0]
    if len(own):
        caption = (
            "The last forecast, and what came" + f", for {series_name(label)}" * report.is_panel
        )
        last = own.drop(columns="actual")
        history = max(2 * len(last), report.timeline.season_length)
        came = values.loc[: own.index.max()].rename(report.target)
        shown = pictures(
            [caption], lambda ax: plots.forecast(last, came, history=history, ax=ax), 3.2, 9.5
        )
    if keys is None or keys.nunique() == 1:
        heading = step_name(report.timeline.layout.axis).capitalize()
        times = table.index.get_level_values(-1)
        totals = table.set_axis(time_labels(times, report.timeline.layout.axis))
    else:
        heading = "Series, by the size of the miss"
        totals = table.groupby(level=list(range(keys.nlevels)), observed=True).sum()
        misses = (totals["forecast"] - totals["actual"]).abs()
        totals = totals.loc[misses.sort_values(ascending=False, kind="stable").index]
        totals = totals.set_axis([series_name(key) for key in totals.index])
    totals = totals[["forecast", "actual"]]
    decimals = decimals_for(totals.to_numpy().ravel())
    rows = [
        [name, *(number(value, decimals) for value in (forecast, actual, forecast - actual))]
        for name, forecast, actual in totals.head(_MOST_FOLLOWED).itertuples()
    ]
    return {
        "heading": heading,
        "rows": rows,
        "left_out": len(totals) - len(rows),
        "pictures": shown,
    }


def _p_value(value: float) -> str:
    if np.isnan(value):
        return NO_VALUE
    return "< 0.001" if value < 0.001 else f"{value:.3f}"


def _diagnostics_section(report: Report, label: Any, values: pd.Series) -> dict[str, Any]:
    timeline = report.timeline
    found = findings.examine(values, report.season_length or findings.calendar_season(timeline))
    sentences = findings.describe_series(values, found, timeline)
    season = found["season_length"]
    shown = []
    # Up to 40 seasons, as far as a picture holds them, and never fewer than 3.
    recent = values.iloc[-max(min(_MOST_DRAWN, 40 * season), 3 * season) :]
    if report.forecast is None:
        shown += pictures(
            ["The data"], lambda ax: _draw_data(values.iloc[-findings.MOST_TESTED :], ax)
        )
    if np.isfinite(found["seasonal_strength"]):
        shown += pictures(
            ["Seasons laid over each other"], lambda ax: plots.seasonal(recent, season, ax=ax)
        )
        shown += pictures(
            ["", "The recent trend, without the season", "", ""],
            lambda ax: plots.decomposition(decompose(recent, season), ax=ax),
        )
    if report.forecast is None:
        shown += pictures(["Autocorrelation"], lambda ax: plots.acf(values, ax=ax))
        shown += pictures(["Partial autocorrelation"], lambda ax: plots.pacf(values, ax=ax))
    check = None if report.model is None else findings.check_model(report.model, label)
    if check is not None:
        sentences += findings.describe_check(check)
    if isinstance(check, ResidualCheck):
        captions = [
            "One-step errors over time",
            "Pattern left in the errors (outside the band)",
            "Spread of the errors, beside a bell curve",
            "Errors against a bell curve (the line)",
        ]
        shown += pictures(captions, lambda ax: plots.residuals(check, ax=ax), 2.5)
    return {"overview": report.findings, "sentences": sentences, "pictures": shown}


def _draw_data(values: pd.Series, ax: Any) -> None:
    canvas.draw_line(ax, values, canvas.INK)
    canvas.time_ticks(ax, values.index)
    canvas.value_ticks(ax.yaxis)


def _method(report: Report) -> list[str]:
    if report.model is None:
        return report.method
    final = unwrap(report.model)[1]
    chosen = getattr(final, "model_", None)
    sentences = [f"The model is {report.name}{f': {chosen}' if isinstance(chosen, str) else ''}."]
    if settings := getattr(report.model, "best_params_", None):
        sentences.append(f"A search chose its settings: {describe_settings(settings)}.")
    # A model's own claim against the baseline comes from data that it learned on.
    has_fairer_test = report.own_comparison is not None
    for line in getattr(final, "explanation_", "").splitlines():
        if not (has_fairer_test and "best baseline" in line):
            sentences.append(line)
    return sentences + report.method


def describe_settings(settings: dict[str, Any]) -> str:
    return "; ".join(
        f"{name.rpartition('__')[2]} {f'{value:.3g}' if isinstance(value, float) else value}"
        for name, value in settings.items()
    )
