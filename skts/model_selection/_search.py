"""Running optuna trials window by window, several at a time."""

import math
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from joblib import effective_n_jobs

from skts.core._parallel import recorded_warnings
from skts.model_selection._engine import Run, try_windows
from skts.model_selection._progress import run_fits
from skts.model_selection._sample import Sample
from skts.model_selection._space import Space
from skts.model_selection._split import Window
from skts.model_selection._window_scorer import WindowScorer


@dataclass(eq=False)
class _Running:
    trial: Any
    model: Any
    scores: list[float] = field(default_factory=list)
    n_fits: int = 0
    seconds: float = 0.0


@dataclass
class Search:
    """Trials are drawn and judged here; only the fits go to joblib's workers.

    A trial that has its verdict carries the user attribute "outcome". Others were interrupted,
    and do not count when a stored study resumes.
    """

    study: Any
    space: Space
    build: Callable[[dict[str, Any]], Any]
    sample: Sample
    groups: list[list[Window]]  # each shares one fit
    scorer: WindowScorer

    def run(self, n_trials: float, deadline: float, n_jobs: int | None, bar: Any) -> None:
        from optuna.trial import TrialState

        self._finished = finished_trials(self.study)
        self._grid = self.space.grid(n_trials - 1)
        n_workers, running = max(effective_n_jobs(n_jobs), 1), list[_Running]()
        shown = 0
        try:
            while not (time.monotonic() > deadline and self._has_result(running)):
                while len(running) < n_workers and len(self._finished) + len(running) < n_trials:
                    if time.monotonic() > deadline and running:
                        break
                    if not self._start(running):
                        n_trials = len(self._finished) + len(running)
                    elif not running:
                        break  # a repeat, answered at once; look at the clock again
                if running:
                    self._advance(running, n_jobs)
                elif len(self._finished) >= n_trials:
                    break
                bar.update(len(self._finished) - shown)
                shown = len(self._finished)
        finally:
            for unfinished in running:
                self.study.tell(unfinished.trial, state=TrialState.FAIL, skip_if_finished=True)

    def _has_result(self, running: list[_Running]) -> bool:
        """Whether stopping now leaves a winner, or at least an error to show."""
        completed = any(trial.user_attrs["outcome"] == "complete" for trial in self._finished)
        return completed or (bool(self._finished) and not running)

    def _start(self, running: list[_Running]) -> bool:
        """Draw a trial; False once a grid is used up."""
        from optuna import TrialPruned

        drawn = [*self._finished, *(other.trial for other in running)]
        is_untuned = not any(trial.user_attrs.get("untuned") for trial in drawn)
        if self._grid is not None and not is_untuned:
            tried = [trial.params for trial in drawn]
            if (untried := next((p for p in self._grid if p not in tried), None)) is None:
                return False
            self.study.enqueue_trial(untried)
        entry = _Running(self.study.ask(), None)
        running.append(entry)
        entry.trial.set_user_attr("untuned", is_untuned)
        try:
            entry.model = self.build({} if is_untuned else self.space.draw(entry.trial))
        except TrialPruned:
            running.remove(entry)
            record = {"outcome": "pruned", "windows": 0, "seconds": 0.0, "error": ""}
            self._finish(entry.trial, record)
            return True
        params = entry.trial.params
        if params and (same := next((t for t in self._finished if t.params == params), None)):
            running.remove(entry)
            self._finish(entry.trial, same.user_attrs | {"seconds": 0.0}, same.value)
        return True

    def _advance(self, running: list[_Running], n_jobs: int | None) -> None:
        """Take every running trial through its next fit."""
        quantiles = self.scorer.metric.quantiles
        tasks = [(e.model, self.sample, self.groups[e.n_fits], quantiles) for e in running]
        for entry, run in zip(list(running), run_fits(_try_quietly, tasks, n_jobs), strict=True):
            error = run if isinstance(run, str) else self._score(entry, run)
            loss, score = math.nan, math.nan
            if not error and not np.isnan(entry.scores).all():
                loss = float(np.nanmean(self.scorer.metric.loss(np.array(entry.scores))))
                score = float(np.nanmean(entry.scores))
                entry.trial.report(loss, step=entry.n_fits - 1)
            record = {"windows": len(entry.scores), "seconds": entry.seconds, "error": error}
            is_last = entry.n_fits == len(self.groups)
            if error or (is_last and math.isnan(loss)):
                error = error or "The metric is NaN in every window."
                self._finish(entry.trial, record | {"outcome": "failed", "error": error})
            elif is_last:
                self._finish(entry.trial, record | {"outcome": "complete", "score": score}, loss)
            elif not entry.trial.user_attrs["untuned"] and entry.trial.should_prune():
                self._finish(entry.trial, record | {"outcome": "pruned"})
            else:
                continue
            running.remove(entry)

    def _score(self, entry: _Running, run: Run) -> str:
        """Add the run's scores to the trial; return the error, if its forecasts have none."""
        numbers = range(len(entry.scores), len(entry.scores) + len(self.groups[entry.n_fits]))
        entry.n_fits += 1
        entry.seconds += run.fit_seconds + run.predict_seconds
        try:
            entry.scores += [*self.scorer.score(numbers, run.values, self.scorer.metric.quantiles)]
        except ValueError as error:
            return str(error)
        return ""

    def _finish(self, trial: Any, record: dict[str, Any], loss: float | None = None) -> None:
        from optuna.trial import TrialState

        states = {"complete": "COMPLETE", "pruned": "PRUNED", "failed": "FAIL"}
        for name, value in record.items():
            trial.set_user_attr(name, value)
        state = TrialState[states[record["outcome"]]]
        value = loss if state == TrialState.COMPLETE else None
        self._finished.append(self.study.tell(trial, value, state=state))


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


def open_study(storage: Any, name: str | None, fingerprint: str, prune: bool, seed: int) -> Any:
    """Start a study, or resume the stored one if it was run on the same problem."""
    import optuna

    study = optuna.create_study(
        storage=storage,
        study_name=name or f"skts-{fingerprint[:12]}",
        pruner=optuna.pruners.MedianPruner() if prune else optuna.pruners.NopPruner(),
        direction="minimize",
        load_if_exists=True,
    )
    n_stored = len(study.trials)
    if n_stored and study.user_attrs.get("skts_fingerprint") != fingerprint:
        raise ValueError(
            f"The stored study {study.study_name!r} was run with another estimator, space, metric, "
            "cv or data, so its scores do not compare. Use another study_name, or leave it out."
        )
    study.set_user_attr("skts_fingerprint", fingerprint)
    # With the same seed a resumed study would repeat its first draws. Without `group`, the untuned
    # trial, which has no parameters, would stop the sampler from modelling the others jointly.
    seed = int(np.random.SeedSequence([seed, n_stored]).generate_state(1)[0])
    study.sampler = optuna.samplers.TPESampler(seed=seed, multivariate=True, group=True)
    return study


@contextmanager
def quiet_optuna() -> Iterator[None]:
    import optuna

    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
            yield
    finally:
        optuna.logging.set_verbosity(verbosity)


def _try_quietly(*arguments: Any) -> Run | str:
    # Hundreds of fits would repeat each warning; the winner's final fit gives those that matter.
    with recorded_warnings():
        return try_windows(*arguments)
