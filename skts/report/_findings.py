"""What the diagnostics say about each series: as a row of a table, and as sentences."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from skts.core._errors import counted, listed
from skts.core._timeline import Timeline
from skts.core._warnings import quiet_library, recorded_warnings
from skts.diagnostics._decompose import seasonal_strength
from skts.diagnostics._differencing import adf, kpss, ndiffs, nsdiffs
from skts.diagnostics._input import read_series
from skts.diagnostics._profile import DataProfile
from skts.diagnostics._residuals import ResidualCheck, check_residuals
from skts.report._words import percent, season_name, series_name, step_name, time_labels, time_span
from skts.transforms._outliers import OutlierCleaner

# Tests and decompositions read no more than this many of a series' latest values.
MOST_TESTED = 20_000
# Seasonal strength is 1 - var(remainder) / var(season + remainder). Above 0.5, the season varies
# more than the noise; above 0.8, four times as much.
_CLEAR_SEASON = 0.5
_STRONG_SEASON = 0.8
_SIGNIFICANCE = 0.05


def each_series(timeline: Timeline) -> Iterator[tuple[Any, pd.Series]]:
    """Each label with its values, from the first to the last, and NaN at gaps."""
    bounds = [*timeline.start_of(timeline.series), len(timeline.y)]
    for series in range(len(timeline.series)):
        rows = timeline.order[bounds[series] : bounds[series + 1]]
        rows = rows[~np.isnan(timeline.y[rows])]
        yield (
            timeline.layout.label(series),
            on_grid(timeline, timeline.steps[rows], timeline.y[rows]),
        )


def on_grid(timeline: Timeline, steps: np.ndarray, values: np.ndarray) -> pd.Series:
    """The values by time, with NaN at each step between them that has none."""
    if not len(steps) or not timeline.layout.axis.is_regular:
        return pd.Series(values, timeline.times(steps))
    dense = np.full(steps[-1] - steps[0] + 1, np.nan)
    dense[steps - steps[0]] = values
    return pd.Series(dense, timeline.times(np.arange(steps[0], steps[-1] + 1)))


def examine(values: pd.Series, season_length: int | None) -> dict[str, Any]:
    """A row of the table of diagnostics. A test that the series is too short or flat for is NaN."""
    recent = values.to_numpy()[-MOST_TESTED:]
    profile = DataProfile.of(read_series(recent), season_length) if values.count() else None
    season = season_length or (1 if profile is None else profile.season)
    seasonal = season > 1
    return {
        "start": values.index.min(),
        "end": values.index.max(),
        "values": values.count(),
        "missing": values.isna().sum(),
        "zeros": (values == 0).sum(),
        "min": values.min(),
        "mean": values.mean(),
        "max": values.max(),
        "season_length": season,
        "seasonal_strength": _attempt(seasonal_strength, recent, season) if seasonal else np.nan,
        "adf_p_value": _attempt(lambda: adf(recent).p_value),
        "kpss_p_value": _attempt(lambda: kpss(recent).p_value),
        "differences": _attempt(ndiffs, recent),
        "seasonal_differences": _attempt(nsdiffs, recent, season) if seasonal else np.nan,
        "outliers": len(_spikes(values, season)),
        "intermittent": profile is not None and bool(profile.intermittent[0]),
    }


def calendar_season(timeline: Timeline) -> int | None:
    """The season that the frequency implies; None where only the data can tell."""
    return timeline.season_length if timeline.layout.axis.has_dates else None


def describe_series(values: pd.Series, found: dict[str, Any], timeline: Timeline) -> list[str]:
    """Sentences on one series, from the row that `examine` has `found` for it."""
    axis = timeline.layout.axis
    strength = found["seasonal_strength"]
    season = found["season_length"]
    sentences = []
    if np.isfinite(strength):
        degree = "a strong" if strength > _STRONG_SEASON else "a clear"
        degree = degree if strength > _CLEAR_SEASON else "weak or no"
        sentences.append(
            f"There is {degree} pattern that repeats every "
            f"{season_name(axis, season)} (strength {strength:.2f}, on a scale from 0 to 1)."
        )
    elif season > 1 and found["min"] < found["max"]:
        sentences.append(
            f"The series is too short to measure a pattern of one {season_name(axis, season)}."
        )
    if found["min"] == found["max"]:
        sentences.append("Every value is the same.")
    elif np.isfinite(found["differences"]):
        steady = "The level is steady over time."
        sentences.append("The level moves over time." if found["differences"] else steady)
    if found["intermittent"]:
        sentences.append(f"{percent(found['zeros'] / found['values'])} of the values are zero.")
    if found["outliers"]:
        spikes = _spikes(values, season)
        largest = (spikes["value"] - spikes["replacement"]).abs().nlargest(3).index
        times = time_labels(values.index[-MOST_TESTED:][largest], axis)
        sentences.append(
            f"Spikes or dips that stand out: {len(spikes):,}, "
            f"{'the largest ' * (len(spikes) > 3)}at {'; '.join(times)}."
        )
    return sentences


def describe_panel(table: pd.DataFrame) -> list[str]:
    """How many series have each trait, from the rows of `examine`."""
    traits = {
        "A clear seasonal pattern": table["seasonal_strength"] > _CLEAR_SEASON,
        "A level that moves over time": table["differences"] > 0,
        "Many zeros": table["intermittent"],
        "Spikes or dips that stand out": table["outliers"] > 0,
        "The same value throughout": table["min"] == table["max"],
    }
    if "ljung_box_p_value" in table:
        traits["A pattern left in the model's errors"] = table["ljung_box_p_value"] < _SIGNIFICANCE
    counts = {trait: int(holds.sum()) for trait, holds in traits.items()}
    return [f"{trait}: {n:,} of {len(table):,} series." for trait, n in counts.items() if n]


def describe_data(timeline: Timeline) -> list[str]:
    """The extent of the data, and the series that a reader should not trust blindly."""
    axis = timeline.layout.axis
    known = ~np.isnan(timeline.y)
    by_series = pd.Series(timeline.steps[known]).groupby(timeline.ids[known])
    first = by_series.min()
    last = by_series.max()
    count = by_series.size()
    span = time_span(timeline.times(np.array([first.min(), last.max()])), axis)
    is_panel = len(timeline.series) > 1
    within = f" in {len(timeline.series):,} series" * is_panel
    sentences = [
        f"The data has {counted(count.sum(), 'value')}{within}, {axis.describe()}: {span}."
    ]
    if axis.is_regular and (missing := last - first + 1 - count).any():
        where = f", in {(missing > 0).sum():,} series" * is_panel
        sentences.append(f"There is no value for {counted(missing.sum(), step_name(axis))}{where}.")
    groups = {
        "end before the rest, and are forecast from their own end": last < last.max(),
        "have under two seasons of data": count < 2 * timeline.season_length,
    }
    for what, holds in groups.items():
        if is_panel and axis.is_regular and axis.has_dates and holds.any():
            names = [repr(series_name(timeline.layout.label(i))) for i in holds.index[holds]]
            sentences.append(f"Series that {what}: {listed(names, 3)}.")
    return sentences


def check_model(model: Any, label: Any) -> ResidualCheck | str:
    """The tests of one series' residuals, or the reason why there are none."""
    with recorded_warnings(), quiet_library(Warning):
        # Rows without a fitted value give warnings, and the tests skip them.
        try:
            return check_residuals(model, series=label)
        except ValueError as error:
            return str(error).partition(". ")[0].rstrip(".")


def describe_check(check: ResidualCheck | str) -> list[str]:
    if isinstance(check, str):
        return [f"The model's one-step errors could not be tested: {check}."]
    passed = check.tests["passed"]
    mean = check.residuals.mean()
    return [
        "The model's one-step errors show no pattern left to use."
        if passed["ljung_box"]
        else "The model's one-step errors still follow a pattern, so a better model may exist.",
        "They lean neither high nor low."
        if passed["zero_mean"]
        else f"On average its one-step forecasts were too {'low' if mean > 0 else 'high'}.",
        "Their spread is close to a bell curve."
        if passed[["jarque_bera", "shapiro_wilk"]].all()
        else "Their spread is not a bell curve, so intervals that assume one may be off.",
    ]


def _spikes(values: pd.Series, season: int) -> pd.DataFrame:
    recent = pd.Series(values.to_numpy()[-MOST_TESTED:])
    if not recent.count():
        return pd.DataFrame()
    return OutlierCleaner(season_length=season).fit(recent).outliers_


def _attempt(test: Callable[..., float], *arguments: Any) -> float:
    """NaN where the series is too short or too flat for the test, which the table shows."""
    with suppress(ValueError, np.linalg.LinAlgError), recorded_warnings(), quiet_library(Warning):
        return test(*arguments)
    return np.nan
