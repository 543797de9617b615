"""How an earlier forecast fared against the values that came."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from skts.core._errors import counted
from skts.core._panel import Panel
from skts.core._timeline import Timeline
from skts.model_selection._default_comparison import forecast_baselines
from skts.model_selection._default_metric import is_mostly_intermittent
from skts.model_selection._verdict import outcome_of, skill_score
from skts.plots._series import interval_levels
from skts.report._verdict import Verdict, describe_baseline
from skts.report._words import number, percent, step_name, time_span


@dataclass
class FollowUp:
    """`table` has the forecast's own columns and `actual`, for the steps that have come."""

    table: pd.DataFrame
    verdict: Verdict


def with_text_labels(frame: pd.DataFrame) -> pd.DataFrame:
    """Series are matched by the text of their labels, which survives any file."""
    index = frame.index
    if not isinstance(index, pd.MultiIndex):
        return frame.rename_axis("time")
    levels = [level.astype(str) for level in index.levels[:-1]]
    names = [*(f"series {position}" for position in range(len(levels))), "time"]
    return frame.set_axis(pd.MultiIndex([*levels, index.levels[-1]], index.codes, names=names))


def follow_up(forecast: pd.DataFrame, history: Panel, actual: pd.Series) -> FollowUp | None:
    """Score a forecast, beside the best baseline from the `history` that it was made from.

    `forecast` has text labels. The result is None if `actual` has none of its steps.
    """
    known = with_text_labels(actual.dropna().to_frame("actual"))
    matched = forecast.reindex(known.index).set_axis(actual.dropna().index)
    table = matched.assign(actual=actual.dropna()).dropna(subset=["forecast"])
    if table.empty:
        return None
    past = pd.Series(history.y[history.given], history.index(history.given))
    timeline = Timeline.read(None, past)
    power = 2 if is_mostly_intermittent(timeline) else 1

    def loss(predicted: pd.Series) -> float:
        errors = predicted.to_numpy() - table["actual"].to_numpy()
        return float(np.mean(np.abs(errors) ** power) ** (1 / power))

    horizon = len(forecast) // history.n_series
    rows = with_text_labels(table).index
    losses = {
        name: loss(with_text_labels(predicted)["forecast"].reindex(rows))
        for name, predicted in forecast_baselines(past, max(horizon, 1)).items()
    }
    losses = {name: value for name, value in losses.items() if np.isfinite(value)}
    error = (table["forecast"] - table["actual"]).abs().mean()
    size = table["actual"].abs().mean()
    miss = f"{percent(error / size)} of the actual values" if size else number(error)
    headline = f"The last forecast missed by {miss}."
    outcome = "untested"
    if losses:
        best = min(losses, key=losses.__getitem__)
        skill = skill_score(loss(table["forecast"]), losses[best])
        outcome = outcome_of(skill)
        amount = f"{percent(abs(skill))} " if np.isfinite(skill) else ""
        relation = "level with" if outcome == "level" else f"{amount}{outcome} than"
        headline += (
            f" {'By squared errors, that' if power == 2 else 'That'} is {relation} the best simple "
            f"baseline, {describe_baseline(best, history.axis)}."
        )
    return FollowUp(table, Verdict(outcome, headline, _details(table, history)))


def _details(table: pd.DataFrame, history: Panel) -> str:
    times = table.index.get_level_values(-1)
    steps = counted(times.nunique(), step_name(history.axis))
    sentences = [
        f"Over {steps}, {time_span(times, history.axis)}, it came to "
        f"{number(table['forecast'].sum())} against an actual {number(table['actual'].sum())}."
    ]
    for level in interval_levels(table)[::-1]:
        inside = table["actual"].between(table[f"lower_{level}"], table[f"upper_{level}"])
        sentences.append(f"The {level}% interval held {inside.sum():,} of {len(table):,} values.")
    return " ".join(sentences)
