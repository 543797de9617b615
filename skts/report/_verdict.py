"""Whether a model beats the baseline, in plain sentences."""

from dataclasses import dataclass

import numpy as np

from skts.core._axis import TimeAxis
from skts.core._errors import counted
from skts.model_selection._compare import Comparison
from skts.model_selection._verdict import is_significant, outcome_of
from skts.report._words import percent, season_name, step_name


@dataclass(frozen=True)
class Verdict:
    """The box at the top of the page, whose colour follows `outcome`."""

    outcome: str  # "better", "level", "worse" or "untested"
    headline: str
    detail: str


def untested(reason: str) -> Verdict:
    return Verdict("untested", "This forecast could not be tested against a baseline.", reason)


def describe_baseline(name: str, axis: TimeAxis, season_length: int | None = None) -> str:
    """What a baseline does; empty for any other model."""
    season = season_name(axis, season_length or axis.season_length)
    return {
        "Naive": "repeating the last value",
        "SeasonalNaive": f"repeating the last {season}",
        "Drift": "extending the average trend",
        "HistoricMean": "using the average of the past",
    }.get(str(name).removesuffix(" (baseline)"), "")


def verdict_of(
    comparison: Comparison,
    name: str,
    axis: TimeAxis,
    horizon: int,
    season_length: int | None = None,
) -> Verdict:
    """How the model `name` stands against the best baseline, for a forecast of `horizon` steps."""
    if name in comparison.failures:
        return untested(f"The model failed on the earlier data. {comparison.failures[name]}")
    if (baseline := comparison.baseline) is None:
        reason = next(iter(comparison.failures.values()), "")
        return untested(f"No baseline could be compared. {reason}".strip())
    skill, p_value = comparison.scores.loc[name, ["skill", "p_value"]]
    rule = describe_baseline(baseline, axis, season_length)
    tested_steps = int(comparison.backtests[name].predictions["step"].max())
    scores = comparison.window_scores.dropna()
    tests = f"{counted(len(scores), 'test')} on past data"
    ahead = f"{'each ' * (len(scores) > 1)}{counted(tested_steps, step_name(axis))} ahead"
    caveat = ""
    if tested_steps < horizon:
        caveat = (
            f" Forecasts further ahead than {counted(tested_steps, step_name(axis))} are untested."
        )
    if name == baseline:
        headline = f"This forecast is itself the best simple baseline: {rule}."
        return Verdict("level", headline, f"It was compared in {tests}, {ahead}.{caveat}")
    if outcome_of(skill) == "untested":
        return untested("The tests gave no score that can be compared.")
    rival = f"the best simple baseline, {rule}"
    if outcome_of(skill) == "level":
        headline = f"This forecast is no better and no worse than {rival}."
        return Verdict("level", headline, f"They were compared in {tests}, {ahead}.{caveat}")
    if skill > 0:
        size = f"{percent(skill)} smaller" if np.isfinite(skill) else "smaller"
        headline = f"This forecast beats {rival}: its error was {size}."
    else:
        size = f"{percent(-skill)} larger" if np.isfinite(skill) else "larger"
        headline = f"This forecast does not beat {rival}: its error was {size}."
    differences = scores[baseline] - scores[name]
    # Scores for which more is better turn the differences round.
    wins = int((differences * np.sign(differences.mean() * skill) > 0).sum())
    detail = f"It did better in {wins} of {tests}, {ahead}. {_chance(p_value, len(scores))}{caveat}"
    return Verdict(outcome_of(skill), headline, detail)


def _chance(p_value: float, n_tests: int) -> str:
    significant = is_significant(p_value, n_tests)
    if significant is None:
        return "So few periods cannot rule out chance."
    if significant:
        return "A difference this steady is unlikely to be chance."
    return "The difference could be chance."
