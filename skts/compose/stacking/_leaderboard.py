"""What a backtest says of a combination, its candidates and the baselines."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from skts.compose.stacking._trials import CandidateTrial
from skts.core._panel import Panel
from skts.core._timeline import Timeline
from skts.metrics._naive_errors import NaiveErrors
from skts.model_selection._panel_backtest import Origins
from skts.model_selection._result import BacktestResult
from skts.model_selection._verdict import skill_score

COMBINATION = "Combination"
SKIPPED = "skipped: no time left in time_budget"


@dataclass
class Leaderboard:
    """`predictions` has the combination's backtest, by series id and step."""

    table: pd.DataFrame
    metric: str
    baseline: str | None
    predictions: pd.DataFrame | None

    @classmethod
    def of(
        cls,
        candidates: list[CandidateTrial],
        baselines: list[CandidateTrial],
        scores: pd.Series,
        metric: str,
        weights: pd.Series,
        predictions: pd.DataFrame | None,
        seconds: float,
    ) -> "Leaderboard":
        trials = [*candidates, *baselines]
        table = pd.DataFrame(index=pd.Index([COMBINATION, *(t.name for t in trials)], name="model"))
        table["score"] = scores.astype(np.float64)
        baseline_scores = table.loc[[trial.name for trial in baselines], "score"].dropna()
        baseline = str(baseline_scores.idxmin()) if len(baseline_scores) else None
        table["skill"] = [skill_score(score, baseline_scores.min()) for score in table["score"]]
        table["weight"] = weights.reindex(table.index, fill_value=0.0)
        table.loc[COMBINATION, "weight"] = 1.0
        table["seconds"] = [seconds, *(trial.seconds for trial in trials)]
        table["note"] = ["", *(_note(trial, predictions, scores) for trial in trials)]
        return cls(table.sort_values("score", kind="stable"), metric, baseline, predictions)

    def backtest(self, history: Panel) -> BacktestResult | None:
        """The predictions, labelled like the rows that were given."""
        if self.predictions is None:
            return None
        table = self.predictions
        given = np.flatnonzero(history.given)
        ids = history.per_row(history.ids)[given]
        timeline = Timeline(history.layout, ids, history.steps[given], history.y[given])
        y = pd.Series(timeline.y, index=timeline.index(slice(None)))
        places = history.find(table["series"].to_numpy(), table["time"].to_numpy())
        kept = history.given[places]
        rows = np.searchsorted(given, places[kept])
        frame = table[kept].drop(columns=["series", "time"]).set_axis(y.index[rows])
        frame["cutoff"] = history.axis.to_times(frame["cutoff"].to_numpy()).array
        frame.insert(3, "actual", timeline.y[rows])
        seconds = self.table.loc[[COMBINATION], "seconds"].to_numpy()
        return BacktestResult(frame, y, rows, seconds, 0.0, timeline)


def prediction_table(
    future: Panel, origins: Origins, columns: dict[str, np.ndarray]
) -> pd.DataFrame:
    ahead = future.row_numbers() + 1
    labels = {
        "series": future.per_row(future.ids),
        "time": future.steps,
        "window": future.per_row(origins.windows),
        "cutoff": future.steps - ahead,
        "step": ahead,
    }
    return pd.DataFrame(labels | columns)


def scaled_scores(
    forecasts: pd.DataFrame, history: Panel, origins: Origins, season: int, power: int
) -> pd.Series:
    """Each column's MASE (power 1) or RMSSE (power 2), as the mean over series."""
    tested = history.select(np.unique(origins.positions))
    timeline = Timeline(tested.layout, tested.per_row(tested.ids), tested.steps, tested.y)
    ids = history.ids[origins.positions]
    cutoffs = history.steps[origins.stops - 1]
    scale = NaiveErrors(timeline, season).up_to(ids, cutoffs, power)
    if season > 1 and not (scale > 0).all():
        scale = np.where(scale > 0, scale, NaiveErrors(timeline, 1).up_to(ids, cutoffs, power))
    lengths = origins.lengths(history)
    scale = np.repeat(np.where(scale > 0, scale, np.nan), lengths)
    errors = forecasts.sub(history.y[origins.rows(history)], axis=0).abs() ** power
    by_series = errors.div(scale, axis=0).groupby(np.repeat(ids, lengths)).mean()
    return (by_series ** (1 / power)).mean()


def _note(trial: CandidateTrial, predictions: pd.DataFrame | None, scores: pd.Series) -> str:
    if trial.was_skipped:
        return SKIPPED
    if trial.fit_error:
        return f"failed: {trial.fit_error}"
    if predictions is None:
        return "untested: the data is too short for a backtest"
    if not trial.is_tested:
        return (
            f"untested: {trial.backtest_error or 'it could not take most series in the backtest'}"
        )
    if np.isnan(scores[trial.name]):
        return "unscored: the values before the backtest never change"
    return ""
