"""A few sentences on what AutoForecaster found, chose and achieved."""

from typing import Any

import numpy as np

from skts.compose.stacking._leaderboard import COMBINATION, SKIPPED
from skts.core._errors import counted, listed
from skts.core._panel import Panel
from skts.diagnostics._profile import DataProfile
from skts.model_selection._verdict import outcome_of
from skts.models.window._closures import Closure

_FEW_HELD_OUT = 40


def describe_data(history: Panel, profile: DataProfile, closures: list[Closure]) -> str:
    counts = history.count(history.y)
    size = counted(counts[0], "value")
    if np.ptp(counts):
        size = f"{counts.min():,} to {counts.max():,} values"
    line = f"The data is {history.n_series:,} series of {size}"
    line += f", {history.axis.describe()}" if history.axis.has_dates else " without dates"
    if profile.seasons:
        noun = "seasons" if len(profile.seasons) > 1 else "a season"
        line += f", with {noun} of {listed([f'{m:,}' for m in profile.seasons])} steps"
        line += " found in the values." if profile.seasons_detected else "."
    elif profile.season_too_long:
        line += f", too short for a season of {profile.season_too_long:,} steps."
    else:
        line += ", with no season."
    n_sparse = int(profile.intermittent.sum())
    if n_sparse == history.n_series:
        who = "It is" if history.n_series == 1 else f"{n_sparse:,} of them are"
        line += f" {who} intermittent, so the forecast is the mean demand."
    elif n_sparse:
        line += f" {n_sparse:,} of them are intermittent, and get their mean demand."
        line += " The forecast of the others is near the median."
    else:
        line += " The forecast is near the median."
    if history.X.shape[1]:
        line += f" Covariates: {listed(list(map(str, history.X.columns)), 8)}."
    if closures:
        line += f" It was always zero with {listed(list(map(str, closures)))}, and is forecast so."
    return line


def describe_result(stack: Any, horizon: int, n_series: int) -> list[str]:
    """`stack` is a fitted `StackedForecaster`."""
    weights = stack.weights_[stack.weights_.round(2) > 0]
    if len(weights) == 1:
        lines = [f"The forecast is that of {weights.index[0]}."]
    else:
        shares = [f"{name} ({weight:.0%})" for name, weight in weights.items()]
        lines = [f"The forecast is a weighted mean of {listed(shares, None)}."]
    lines += _backtest_lines(stack, horizon, n_series)
    notes = stack.leaderboard_["note"]
    if skipped := notes.index[notes == SKIPPED].tolist():
        lines.append(f"Left out for lack of time: {listed(skipped, None)}.")
    if failed := notes.index[notes.str.startswith("failed")].tolist():
        lines.append(f"{listed(failed)} failed on this data; the leaderboard says why.")
    return lines


def _backtest_lines(stack: Any, horizon: int, n_series: int) -> list[str]:
    backtest = stack.backtest_
    if backtest is None:
        return [
            "The data is too short for a backtest, so nothing shows that this beats a baseline. "
            "The intervals rest on the models' assumptions."
        ]
    rows = backtest.predictions.dropna(subset="actual")
    n_tested = len(rows.index.droplevel(-1).unique()) if rows.index.nlevels > 1 else 1
    where = f"In a backtest from {counted(rows['window'].nunique(), 'cutoff')}"
    where += f" in {n_tested:,} of the series" if n_tested < n_series else ""
    if stack.baseline_ is None:
        verdict = f"{where}, errors could not be scaled, because the earlier values never change."
    else:
        board = stack.leaderboard_
        own, theirs = board.loc[[COMBINATION, stack.baseline_], "score"]
        # Errors that differ only by rounding are level, however small they are.
        skill = 0.0 if abs(own - theirs) < 1e-9 else board.loc[COMBINATION, "skill"]
        outcome = {
            "better": f"had {skill:.0%} less error than",
            "worse": "did not beat",
        }.get(outcome_of(skill), "was level with")
        scores = f"{stack.metric_.upper()} {own:.3g} against {theirs:.3g}"
        verdict = f"{where}, it {outcome} the best baseline, {stack.baseline_} ({scores})."
    n_values = rows.index.nunique()
    intervals = f"Intervals are calibrated on its errors for {counted(n_values, 'held-out value')}"
    if n_values < _FEW_HELD_OUT:
        intervals += ", which is few, so they lean on the models' assumptions"
    if (reach := int(backtest.predictions["step"].max())) < horizon:
        intervals += f"; the data allowed testing only {reach:,} of the {horizon:,} steps"
    return [verdict, intervals + "."]
