"""The forecast and its page, as every command that makes one gives them."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skts.cli._console import Console
from skts.cli._data import Data
from skts.cli._outputs import Outcome, flat
from skts.compose.explanation._explain import explain
from skts.core import _dispatch as dispatch
from skts.core._introspection import unwrap
from skts.io._routine import Routine
from skts.report._follow_up import with_text_labels
from skts.report._report import Report
from skts.report._write import add_backtest

_SIGNIFICANT_DIGITS = 6
_DIGITS_OF_SPREAD = 3  # so that 1,000,000.25 and 1,000,000.75 still differ
_MOST_DECIMALS = 300
_NOTABLE_LOSS = 0.05


def forecast_outcome(
    model: Any, future: pd.DataFrame | None, routine: Routine, options: Namespace, console: Console
) -> Outcome:
    level = options.level or None
    totals = getattr(options, "totals", None)
    point = getattr(options, "point", None)
    table = dispatch.forecast(model, options.horizon, future, level, aggregate=totals, point=point)
    console.say(_describe_point(model, point or ("mean" if totals else None)))
    forecast = table
    if totals is not None and (options.save or options.report):  # these go step by step
        forecast = dispatch.forecast(model, options.horizon, future, level, point=point)
    remembered = replace(routine, forecast=with_text_labels(forecast) if options.save else None)
    shown = for_output(table, routine.decimals, options.output)
    total = table["forecast"].sum()
    rounding_loss = abs(shown["forecast"].sum() - total)
    if routine.decimals is not None and rounding_loss > _NOTABLE_LOSS * abs(total):
        console.warn(
            f"Rounding moves the total of the forecast from {total:,.6g} to "
            f"{shown['forecast'].sum():,.6g}, as its values are small."
        )
    outcome = Outcome(flat(shown), model, remembered, forecast=forecast, future=future)
    if (path := getattr(options, "explain", None)) is not None:
        causes = explain(model, options.horizon, future)
        if point is not None:  # the causes add up to the model's own point
            steps = dispatch.forecast(model, options.horizon, future, point=point)
            causes[f"shift to the {point}"] = steps["forecast"] - causes.sum(axis=1)
        outcome.more_tables["explain"] = flat(for_output(causes, None, path))
    return outcome


def _describe_point(model: Any, point: str | None) -> str:
    if point == "median":
        return "Each forecast is a median: as likely too high as too low. Medians do not add up."
    if point == "mean" or dispatch.point_is_mean(model):
        return "Each forecast is a mean, so forecasts can be added up."
    return (
        "Each forecast is the model's own, which may be nearer the median than the mean. For "
        "forecasts that add up, use --point mean."
    )


def for_output(table: pd.DataFrame, decimals: int | None, path: str | None) -> pd.DataFrame:
    """Round as asked. Else text gets the digits that matter, and other formats keep all."""
    numbers = table.select_dtypes("float")
    if decimals is not None:
        rounded = numbers.round(decimals) + 0.0  # no minus zero
        is_whole = decimals == 0 and not (rounded.abs() > 2**53).any(axis=None)
        return table.assign(**rounded.astype("Int64" if is_whole else float))
    if path is not None and path.lower().endswith((".xlsx", ".parquet")):
        return table
    values = numbers.to_numpy(copy=True)
    places = _sensible_decimals(numbers)
    for count in np.unique(places):
        values[places == count] = values[places == count].round(count) + 0.0
    return table.assign(**dict(zip(numbers, values.T, strict=True)))


def _sensible_decimals(numbers: pd.DataFrame) -> np.ndarray:
    """For each row, the decimals that give its series six digits. The whole part always stays."""
    levels = list(range(numbers.index.nlevels - 1))
    rows = pd.DataFrame({"low": numbers.min(axis=1), "high": numbers.max(axis=1)})
    series = rows.groupby(level=levels) if levels else rows.groupby(np.zeros(len(rows)))
    low = series["low"].transform("min").to_numpy()
    high = series["high"].transform("max").to_numpy()
    with np.errstate(divide="ignore", invalid="ignore"):
        for_size = _SIGNIFICANT_DIGITS - 1 - np.floor(np.log10(np.maximum(-low, high)))
        for_spread = _DIGITS_OF_SPREAD - 1 - np.floor(np.log10(high - low))
    # A spread below a billionth of the size is the noise of arithmetic.
    places = np.where(for_spread < for_size + 7, np.maximum(for_size, for_spread), for_size)
    return np.clip(np.nan_to_num(places, posinf=0), 0, _MOST_DECIMALS).astype(int)


def new_report(
    options: Namespace, console: Console, data: Data, model: Any, outcome: Outcome | None
) -> Report:
    """`outcome` has the forecast, unless the page is one of diagnostics."""
    report = Report(
        data.timeline,
        target=None if data.y.name is None else str(data.y.name),
        title=options.title,
        model=model,
        name=data.routine.model_name or "",
        forecast=None if outcome is None else outcome.forecast,
        future=None if outcome is None else outcome.future,
        season_length=getattr(options, "season_length", None),
        source="" if options.file == "-" else Path(options.file).name,
        assumptions=console.assumptions,
    )
    if getattr(options, "country", None) and unwrap(model)[0]:
        report.method.append(f"It knows the public holidays of {options.country}.")
    if outcome is not None:
        report.method.append(_describe_point(model, getattr(options, "point", None)))
    report.method += console.warnings
    return report


def add_test(report: Report, data: Data, options: Namespace, console: Console) -> None:
    console.say("Testing on the past, for the report ...")
    n_jobs = getattr(options, "n_jobs", None)
    add_backtest(report, data.X, data.y, options.level or None, n_jobs, console.progress)
    console.say("On data that it had not seen:", [report.verdict.headline, report.verdict.detail])
