"""Running optuna trials window by window, several at a time."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from joblib import effective_n_jobs

from skts.core._covariate_checks import ADVICE, EMPTY_CELLS, OUT_OF_RANGE, muted
from skts.core._errors import warn_fallback
from skts.core._warnings import recorded_warnings
from skts.model_selection._absent_steps import ABSENT_STEPS
from skts.model_selection._engine import Run, try_windows
from skts.model_selection._progress import run_fits
from skts.model_selection._sample import Sample
from skts.model_selection._screening import cannot_win
from skts.model_selection._space import Space, start_of
from skts.model_selection._split import Window
from skts.model_selection._window_scorer import WindowScorer
from skts.models.reduction._gaps import GAPS

# The median of fewer trials says little. This is the default of optuna's MedianPruner.
_FEWEST_TRIALS_TO_PRUNE = 5


@dataclass(eq=False)
class _RunningTrial:
    """A trial that has more fits to go."""

    trial: Any
    model: Any = None
    screens: bool = False  # whether its first fit forecasts all windows
    scores: list[float] = field(default_factory=list)  # of the windows so far
    screened: list[float] = field(default_factory=list)  # the first fit's loss in every window
    n_fits: int = 0
    seconds: float = 0.0


@dataclass
class Search:
    """Trials are drawn and scored here; only the fits go to joblib's workers.

    With `screens`, a trial's first fit also forecasts the later windows, and it gets its other
    fits only while it may still win. Otherwise, with `prunes`, the median rule decides.

    A trial that has ended carries the user attribute "outcome". Others were interrupted, and do
    not count when a stored study resumes.
    """

    study: Any
    space: Space
    build: Callable[[dict[str, Any]], Any]
    sample: Sample
    groups: list[list[Window]]  # each shares one fit
    scorer: WindowScorer
    is_given: np.ndarray  # for each window of the groups, False if the search added it
    screens: bool
    prunes: bool
    _finished: list[Any] = field(init=False, default_factory=list)
    _running: list[_RunningTrial] = field(init=False, default_factory=list)
    _grid: list[dict[str, Any]] | None = field(init=False, default=None)
    _has_warned: bool = field(init=False, default=False)

    def run(self, n_trials: float, deadline: float, n_jobs: int | None, bar: Any) -> None:
        """Go on until the study has `n_trials`, or `time.monotonic()` passes the deadline."""
        from optuna.trial import TrialState

        self._finished = finished_trials(self.study)
        self._grid = self.space.grid(n_trials - 1)
        n_workers = max(effective_n_jobs(n_jobs), 1)
        n_shown = 0
        try:
            while not (time.monotonic() > deadline and self._has_result()):
                while len(self._running) < n_workers and self._n_drawn() < n_trials:
                    if time.monotonic() > deadline and self._running:
                        break
                    if not self._start():
                        n_trials = self._n_drawn()
                    elif not self._running:
                        break  # the trial ended without a fit; look at the clock again
                if self._running:
                    self._advance(n_jobs)
                elif len(self._finished) >= n_trials:
                    break
                bar.update(len(self._finished) - n_shown)
                n_shown = len(self._finished)
        finally:
            for unfinished in self._running:
                self.study.tell(unfinished.trial, state=TrialState.FAIL, skip_if_finished=True)

    def _n_drawn(self) -> int:
        return len(self._finished) + len(self._running)

    def _has_result(self) -> bool:
        """Whether stopping now leaves a winner, or at least an error to show."""
        has_winner = any(trial.user_attrs["outcome"] == "complete" for trial in self._finished)
        return has_winner or (bool(self._finished) and not self._running)

    def _start(self) -> bool:
        """Draw a trial; False once a grid is used up."""
        from optuna import TrialPruned

        drawn = [*self._finished, *(other.trial for other in self._running)]
        start = min(set(range(len(self.space.starts))) - set(map(start_of, drawn)), default=None)
        is_untuned = start == 0
        if self._grid is not None and not is_untuned:
            tried = [trial.params for trial in drawn]
            untried = [params for params in self._grid if params not in tried]
            if not untried:
                return False
            self.study.enqueue_trial(untried[0])
        # A grid is promised in full.
        running = _RunningTrial(self.study.ask(), screens=self.screens and self._grid is None)
        self._running.append(running)
        running.trial.set_user_attr("untuned", is_untuned)
        if start:
            running.trial.set_user_attr("start", start)
        try:
            running.model = self.build(self.space.draw(running.trial))
        except TrialPruned:
            self._finish(running, {"outcome": "pruned"})
            return True
        params = running.trial.params
        if params and (same := [trial for trial in self._finished if trial.params == params]):
            self._finish(running, same[0].user_attrs | {"seconds": 0.0}, same[0].value)
        return True

    def _advance(self, n_jobs: int | None) -> None:
        """Take every running trial through its next fit."""
        from optuna import TrialPruned

        trials = list(self._running)
        quantiles = self.scorer.metric.quantiles
        tasks = [(t.model, self.sample, self._next_windows(t), quantiles) for t in trials]
        results = run_fits(_try_quietly, tasks, n_jobs)
        for running, (run, messages) in zip(trials, results, strict=True):
            if messages and not self._has_warned:
                self._has_warned = True
                warn_fallback(messages[0])
            try:
                self._take_run(running, run)
            except TrialPruned:
                self._finish(running, {"outcome": "pruned"})

    def _next_windows(self, running: _RunningTrial) -> list[Window]:
        if running.screens and running.n_fits == 0:
            return [window for group in self.groups for window in group]
        return self.groups[running.n_fits]

    def _take_run(self, running: _RunningTrial, run: Run | str) -> None:
        """Score a trial's latest fit, and end the trial if that decides it."""
        is_screening = running.screens and running.n_fits == 0
        scores = run if isinstance(run, str) else self._score(running, run)
        if isinstance(scores, str):
            if scores.startswith("TrialPruned:"):
                self._finish(running, {"outcome": "pruned"})
            elif is_screening:
                running.screens = False  # the fault may lie in an update, which refits do without
            else:
                self._finish(running, {"outcome": "failed", "error": scores})
            return
        running.scores += scores[: len(self.groups[running.n_fits])]
        running.n_fits += 1
        losses = self.scorer.metric.loss(np.array(running.scores)).tolist()
        if is_screening:
            running.screened = self.scorer.metric.loss(np.array(scores)).tolist()
        expected = losses + running.screened[len(losses) :]
        loss = math.nan if np.isnan(expected).all() else float(np.nanmean(expected))
        if not math.isnan(loss):
            running.trial.report(loss, step=running.n_fits - 1)
        if running.screened:
            running.trial.set_user_attr("losses", [running.screened, losses])
        if running.n_fits < len(self.groups):
            if start_of(running.trial) is None and self._is_behind(running, losses):
                self._finish(running, {"outcome": "pruned"})
        elif math.isnan(loss):
            self._finish(
                running, {"outcome": "failed", "error": "The metric is NaN in every window."}
            )
        else:
            score = float(np.nanmean(np.array(running.scores)[self.is_given]))
            self._finish(running, {"outcome": "complete", "score": score}, loss)

    def _score(self, running: _RunningTrial, run: Run) -> list[float] | str:
        """The score of each window of the run, or the error if its forecasts have none."""
        running.seconds += run.fit_seconds + run.predict_seconds
        first = len(running.scores)
        numbers = range(first, first + len(self._next_windows(running)))
        try:
            return self.scorer.score(numbers, run.values, self.scorer.metric.quantiles).tolist()
        except ValueError as error:
            return str(error)

    def _is_behind(self, running: _RunningTrial, losses: list[float]) -> bool:
        if not running.screened:
            return self.prunes and self._is_worse_than_median(losses, running.n_fits - 1)
        earlier = [t.user_attrs["losses"] for t in self._finished if "losses" in t.user_attrs]
        return cannot_win((running.screened, losses), earlier)

    def _is_worse_than_median(self, losses: list[float], step: int) -> bool:
        """optuna's MedianPruner takes a trial's best mean so far, which a lucky first fit sets."""
        complete = [t for t in self._finished if t.user_attrs["outcome"] == "complete"]
        means = [t.intermediate_values[step] for t in complete if step in t.intermediate_values]
        if len(complete) < _FEWEST_TRIALS_TO_PRUNE or not means or np.isnan(losses).all():
            return False
        return bool(np.nanmean(losses) > np.median(means))

    def _finish(
        self, running: _RunningTrial, record: dict[str, Any], loss: float | None = None
    ) -> None:
        from optuna.trial import TrialState

        n_windows = int(self.is_given[: len(running.scores)].sum())
        record = {"windows": n_windows, "seconds": running.seconds, "error": "", **record}
        for name, value in record.items():
            running.trial.set_user_attr(name, value)
        states = {"complete": "COMPLETE", "pruned": "PRUNED", "failed": "FAIL"}
        state = TrialState[states[record["outcome"]]]
        value = loss if state == TrialState.COMPLETE else None
        self._finished.append(self.study.tell(running.trial, value, state=state))
        self._running.remove(running)


def score_anew(
    model: Any, sample: Sample, groups: list[list[Window]], scorer: WindowScorer
) -> float:
    """The score that a complete trial of `model` gets, or NaN if the trial would fail."""
    quantiles = scorer.metric.quantiles
    scores: list[float] = []
    for group in groups:
        run, _ = _try_quietly(model, sample, group, quantiles)
        if isinstance(run, str):
            return math.nan
        numbers = range(len(scores), len(scores) + len(group))
        try:
            scores += scorer.score(numbers, run.values, quantiles).tolist()
        except ValueError:  # the search records this as a failed trial
            return math.nan
    return float(np.nanmean(scores))


def finished_trials(study: Any) -> list[Any]:
    return [t for t in study.trials if t.state.is_finished() and "outcome" in t.user_attrs]


def trial_table(trials: list[Any]) -> pd.DataFrame:
    rows = [
        {
            "score": trial.user_attrs.get("score", np.nan),
            **{name: trial.user_attrs[name] for name in ("outcome", "windows", "seconds", "error")},
            **{f"param_{name}": value for name, value in trial.params.items()},
        }
        for trial in trials
    ]
    return pd.DataFrame(rows, index=pd.Index([trial.number for trial in trials], name="trial"))


@contextmanager
def quiet_optuna() -> Iterator[None]:
    import optuna

    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        yield
    finally:
        optuna.logging.set_verbosity(verbosity)


def _try_quietly(*arguments: Any) -> tuple[Run | str, list[str]]:
    """The run or its error, and its warnings about the test windows.

    Hundreds of fits would repeat every other warning, which the winner's final fit gives once.
    """
    with recorded_warnings() as caught, muted(ADVICE, EMPTY_CELLS, OUT_OF_RANGE, GAPS):
        run = try_windows(*arguments)
    return run, [message for _, message in caught if message.startswith(ABSENT_STEPS)]
