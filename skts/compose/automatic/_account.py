"""What AutoForecaster tells about itself: its leaderboard, its backtest and its explanation."""

import time
from dataclasses import dataclass

import numpy as np
import pandas as pd

from skts.compose.automatic._candidates import BASELINES
from skts.compose.automatic._committee import Committee
from skts.compose.automatic._contest import KINDS, Contest
from skts.compose.automatic._effects import Encoder
from skts.compose.automatic._holdout import Holdout
from skts.core._errors import counted, first_few, listed
from skts.core._panel import Panel
from skts.core._timeline import Timeline
from skts.core._uncertainty import interval_quantiles
from skts.model_selection._result import BacktestResult

COMBINATION = "Combination"
_LEVELS = (80, 95)
_FEW_HELD_OUT = 40
# A smaller lead over the baseline is reported as a tie.
_TIE = 0.01


@dataclass
class Account:
    leaderboard: pd.DataFrame
    weights: pd.Series
    metric: str
    baseline: str | None
    predictions: pd.DataFrame | None  # by series id and step, on the model's clock
    explanation: str = ""

    @classmethod
    def of(cls, contest: Contest, committee: Committee) -> "Account":
        sparse = contest.survey.intermittent[contest.history.ids].mean()
        weights = committee.weights[KINDS[0]] * (1 - sparse) + committee.weights[KINDS[1]] * sparse
        weights = weights[weights > 0].sort_values(ascending=False, kind="stable")
        entries = contest.entries
        board = pd.DataFrame(index=pd.Index([COMBINATION, *entries], name="model"))
        metric, predictions = ("rmsse" if sparse > 0.5 else "mase"), None
        board["score"] = np.nan
        if contest.holdout is not None:
            predictions = _predictions(contest, contest.holdout, committee)
            board["score"] = _scores(contest, contest.holdout, metric)
        baselines = board["score"].filter(BASELINES).dropna()
        baseline = str(baselines.idxmin()) if len(baselines) else None
        board["skill"] = 1 - board["score"] / (baselines.min() or np.nan)
        board["weight"] = weights.reindex(board.index, fill_value=0.0)
        board.loc[COMBINATION, "weight"] = 1.0
        seconds = time.perf_counter() - contest.started
        board["seconds"] = [seconds, *(entry.seconds for entry in entries.values())]
        board["note"] = ["", *(entry.note for entry in entries.values())]
        board = board.sort_values("score", kind="stable")
        weights = weights.rename_axis("model").rename("weight")
        account = cls(board, weights, metric, baseline, predictions)
        lines = [_data_line(contest), account._choice_line(), *account._backtest_lines(contest)]
        account.explanation = "\n".join(lines + account._omission_lines())
        return account

    def backtest(self, observed: Panel, history: Panel) -> BacktestResult | None:
        """The predictions, labelled like the rows that were given."""
        if self.predictions is None:
            return None
        table, layout = self.predictions, observed.layout
        ids, cutoffs, steps = (table[name].to_numpy() for name in ("series", "cutoff", "time"))
        exists = np.ones(len(table), dtype=bool)
        if history.axis.kind != observed.axis.kind:
            exists = history.axis.to_steps(history.axis.to_times(steps)) == steps
            steps = observed.axis.to_steps(history.axis.to_times(steps))
        places = observed.find(ids, steps)
        kept = exists & (places >= 0) & observed.given[places]
        given = np.flatnonzero(observed.given)
        timeline = Timeline(
            layout, observed.per_row(observed.ids)[given], observed.steps[given], observed.y[given]
        )
        y = pd.Series(timeline.y, index=timeline.index(slice(None)))
        rows = np.searchsorted(given, places[kept])
        frame = table[kept].drop(columns=["series", "time"]).set_axis(y.index[rows])
        frame["cutoff"] = history.axis.to_times(cutoffs[kept]).array
        frame.insert(3, "actual", timeline.y[rows])
        seconds = self.leaderboard.loc[[COMBINATION], "seconds"].to_numpy()
        return BacktestResult(frame, y, rows, seconds, 0.0, timeline)

    def _choice_line(self) -> str:
        if len(self.weights) == 1:
            return f"The forecast is that of {self.weights.index[0]}."
        shares = [f"{name} ({weight:.0%})" for name, weight in self.weights.items()]
        return f"The forecast is a trimmed mean of {listed(shares, None)}."

    def _backtest_lines(self, contest: Contest) -> list[str]:
        holdout, horizon = contest.holdout, contest.survey.horizon
        if holdout is None:
            return [
                "The data is too short for a backtest, so nothing shows that this beats a "
                "baseline. The intervals rest on the models' assumptions."
            ]
        n_tested, n_series = len(np.unique(holdout.positions)), contest.history.n_series
        n_values = len(np.unique(holdout.rows[~np.isnan(holdout.actual)]))
        where = f"In a backtest from {counted(holdout.n_windows, 'cutoff')}"
        where += f" in {n_tested:,} of the series" if n_tested < n_series else ""
        if self.baseline is None:
            verdict = (
                f"{where}, errors could not be scaled, because the earlier values never change."
            )
        else:
            own, theirs = self.leaderboard.loc[[COMBINATION, self.baseline], "score"]
            skill = self.leaderboard.loc[COMBINATION, "skill"]
            if own > theirs * (1 + _TIE) + 1e-9:
                outcome = "did not beat the best baseline"
            elif skill > _TIE:
                outcome = f"had {skill:.0%} less error than the best baseline"
            else:
                outcome = "was level with the best baseline"
            scores = f"{self.metric.upper()} {own:.3g} against {theirs:.3g}"
            verdict = f"{where}, it {outcome}, {self.baseline} ({scores})."
        intervals = (
            f"Intervals are calibrated on its errors for {counted(n_values, 'held-out value')}"
        )
        if n_values < _FEW_HELD_OUT:
            intervals += ", which is few, so they lean on the models' assumptions"
        if (reach := int(holdout.cutoffs.future.lengths.max())) < horizon:
            intervals += f"; the data allowed testing only {reach:,} of the {horizon:,} steps"
        return [verdict, intervals + "."]

    def _omission_lines(self) -> list[str]:
        notes = self.leaderboard["note"]
        slow = notes.index[notes.str.contains("time_budget")].tolist()
        lines = [f"Left out for lack of time: {listed(slow, None)}."] if slow else []
        if failed := notes.index[notes.str.startswith("failed")].tolist():
            lines.append(f"{listed(failed)} failed on this data; the leaderboard says why.")
        return lines


def _predictions(contest: Contest, holdout: Holdout, committee: Committee) -> pd.DataFrame:
    assert contest.guess is not None
    future, bounds = holdout.cutoffs.future, interval_quantiles(_LEVELS)
    shares = np.array([list(bounds.values())])
    quantiles = committee.quantiles(contest.history, holdout.cutoffs, contest.guess, shares)
    ahead = future.row_numbers() + 1
    return pd.DataFrame(
        {
            "series": future.per_row(future.ids),
            "time": future.steps,
            "window": future.per_row(holdout.windows),
            "cutoff": future.steps - ahead,
            "step": ahead,
            "forecast": contest.guess.forecast,
            **dict(zip(bounds, quantiles.T, strict=True)),
        }
    )


def _scores(contest: Contest, holdout: Holdout, metric: str) -> pd.Series:
    """The mean over series. Where a candidate has no forecast, the naive one stands in."""
    assert contest.guess is not None
    names = [
        name
        for name, entry in contest.entries.items()
        if entry.forecasts is not None and np.isfinite(entry.forecasts).any()
    ]
    forecasts = np.column_stack([contest.guess.forecast, contest.backtested(names)])
    forecasts = np.where(np.isfinite(forecasts), forecasts, contest.backtested(["Naive"]))
    power = 2 if metric == "rmsse" else 1
    scale = holdout.naive_errors(contest.survey.season, power)
    scale = np.where(scale > 0, scale, holdout.naive_errors(1, power))
    errors = np.abs(forecasts - holdout.actual[:, None]) ** power
    errors = pd.DataFrame(errors / np.where(scale > 0, scale, np.nan)[:, None])
    scores = (errors.groupby(holdout.positions).mean() ** (1 / power)).mean()
    return scores.set_axis([COMBINATION, *names])


def _closure(encoder: Encoder, name: str, value: float) -> str:
    labels = encoder.labels[name]
    return f"{name} = {value:g}" if labels is None else f"{name} = {labels[int(value)]}"


def _data_line(contest: Contest) -> str:
    history, survey = contest.history, contest.survey
    counts = history.count(history.y)
    size = (
        f"{counts.min():,} to {counts.max():,} values"
        if np.ptp(counts)
        else counted(counts[0], "value")
    )
    line = f"The data is {history.n_series:,} series of {size}"
    line += f", {history.axis.describe()}" if history.axis.has_dates else " without dates"
    if survey.seasons:
        noun = "seasons" if len(survey.seasons) > 1 else "a season"
        line += f", with {noun} of {listed([f'{m:,}' for m in survey.seasons])} steps"
        line += " found in the values" if survey.seasons_detected else ""
    elif survey.season_too_long:
        line += f", too short for a season of {survey.season_too_long:,} steps"
    else:
        line += ", with no season"
    line += "."
    if n_sparse := int(survey.intermittent.sum()):
        who = "It is" if history.n_series == 1 else f"{n_sparse:,} of them are"
        line += f" {who} intermittent, so the forecast is the mean demand."
    if contest.encoder.labels:
        line += f" Covariates: {first_few(contest.encoder.labels, limit=8)}."
    if closures := [_closure(contest.encoder, *pair) for pair in contest.encoder.closures]:
        line += f" It was always zero with {listed(closures)}, and is forecast so."
    return line
