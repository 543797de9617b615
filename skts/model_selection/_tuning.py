"""A forecaster that searches for its own settings."""

import math
import os
import time
from collections.abc import Iterable, Mapping
from functools import partial
from itertools import compress
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, MetaEstimatorMixin, RegressorMixin, clone
from sklearn.exceptions import UndefinedMetricWarning
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted

from skts.core import _dispatch, _updating
from skts.core._errors import warn_fallback
from skts.core._hints import SearchHints
from skts.core._introspection import (
    declared_past_covariates,
    last_estimator,
    unwrap,
    weight_arguments,
)
from skts.core._panel import Panel
from skts.core._params import (
    ESTIMATOR,
    N_JOBS,
    RANDOM_STATE,
    TARGET_TRANSFORMER,
    HasMethods,
    Integer,
    Real,
    check_params,
)
from skts.core._rows import aligned
from skts.core._target_chain import TargetChain, listed_transformers
from skts.core._uncertainty import as_seed
from skts.core._warnings import quiet
from skts.metrics._metric import Metric
from skts.model_selection._default_metric import choose_metric
from skts.model_selection._engine import group_by_fit, in_time_order
from skts.model_selection._fingerprint import fingerprint
from skts.model_selection._frozen import check_frozen
from skts.model_selection._more_cutoffs import with_more_cutoffs
from skts.model_selection._nested import nested_estimators
from skts.model_selection._progress import PROGRESS, progress_bar
from skts.model_selection._sample import Sample
from skts.model_selection._search import (
    Search,
    finished_trials,
    quiet_optuna,
    score_anew,
    trial_table,
)
from skts.model_selection._space import Space, start_of
from skts.model_selection._split import Window, reach_of
from skts.model_selection._study import Problem, open_study
from skts.model_selection._window_scorer import WindowScorer
from skts.models.reduction._base import ReductionForecaster
from skts.models.reduction._baseline_choice import Choice, choose_baseline
from skts.models.reduction._binned_data import shared_training_data
from skts.models.reduction._steps import frozen_parts

# A shorter search is quick anyway, and better spent on exact scores.
_FEWEST_TRIALS_TO_SCREEN = 10
# Sums in single precision differ by this much with the number of threads.
_SCORE_TOLERANCE = 1e-6


class TunedForecaster(MetaEstimatorMixin, RegressorMixin, BaseEstimator):
    """Search for a model's best settings by backtests, then fit it on all the data.

    The search is optuna's tree-structured Parzen estimator. The first trial is the model as given,
    so the winner never scores worse than that on the tuning windows.

    For a recursive or direct forecaster, the built-in space starts from the automatic target
    transformer and windows. Each fit then also forecasts from cutoffs between those of `cv`, and
    the winner is the best over all of them.

    Parameters
    ----------
    estimator : forecaster, Pipeline or regressor
        The model whose settings are searched. It is cloned, and stays as it is.
    space : dict or function, optional
        By default the model's built-in space. A dict maps names, as `set_params` takes them, to
        lists of choices or to distributions of optuna or scipy.stats; lists with fewer combinations
        than `n_trials` are tried in full. A function takes an optuna trial and returns a dict for
        `set_params`.
    cv : splitter, int or list of (train, test), optional
        As for `backtest`. Give it the horizon that you will forecast.
    n_trials : int or None, default=30
        Trials in all, stored ones included. None leaves it to `time_budget`.
    scoring : str or function, optional
        As for `compare`: by default "mae" for one series and "mase" for a panel, or "rmse" and
        "rmsse" if most series are intermittent.
    refit : bool or int, default=True
        How often a trial's backtest fits, as for `backtest`. The winner is always fitted anew.
    prune : bool, default=True
        Drop a trial after any fit if its mean so far is worse than the median trial's. In ten
        or more trials of a `RecursiveForecaster` or `DirectForecaster`, the first fit forecasts
        all windows, and a trial goes on only while that shows it may still win.
    time_budget : float, optional
        Seconds after which no further fit starts, once a trial is complete. The winner's final fit
        comes on top.
    storage : str, path or optuna storage, optional
        Where to keep the trials, so that a later `fit` resumes: a SQLite file, or a database URL.
    study_name : str, optional
        The study's name in `storage`. By default it follows from the model and the data.
    progress : bool or "auto", default="auto"
        "auto" shows a bar for long work in a terminal or a notebook.
    target_transformer : transformer or list of transformers, optional
        Given to the forecaster, ahead of its own. Trials are scored in the target's units.
    n_jobs : int, optional
        Trials to run at once, on the active joblib backend. The trials drawn depend on it.
    random_state : int, default=0
        Seeds the search. A regressor that draws random numbers needs a seed of its own.

    Attributes
    ----------
    best_estimator_ : estimator
        The winner, fitted on all the data.
    best_params_ : dict
        Its values of the parameters that were searched.
    best_score_ : float
        Its metric, averaged over the windows. It flatters the winner: judge on later data.
    metric_ : str
        The metric's name.
    trials_ : DataFrame
        A row for each trial: `score`, `outcome` ("complete", "pruned" or "failed"), `windows`
        scored, `seconds`, `error`, and a `param_` column for each value drawn.

    References
    ----------
    Bergstra, Bardenet, Bengio and Kégl (2011). Algorithms for hyper-parameter optimization.
    NeurIPS 24.

    Examples
    --------
    >>> import skts
    >>> X, y = skts.datasets.load_airline()
    >>> tuned = skts.TunedForecaster(
    ...     skts.SeasonalNaive(3), {"season_length": [6, 12]}, cv=skts.RollingOriginSplit(12, 3)
    ... )
    >>> tuned.fit(X, y).best_params_
    {'season_length': 12}
    """

    _parameter_constraints: dict[str, list[Any]] = {
        "estimator": ESTIMATOR,
        "space": [None, Mapping, callable],
        "cv": [None, Integer(1), HasMethods("split"), Iterable],
        "n_trials": [None, Integer(1)],
        "scoring": [None, str, callable],
        "refit": [bool, Integer(1)],
        "prune": [bool],
        "time_budget": [None, Real(0, closed="neither")],
        "storage": [None, str, os.PathLike, HasMethods("create_new_study")],
        "study_name": [None, str],
        "progress": PROGRESS,
        "target_transformer": TARGET_TRANSFORMER,
        "n_jobs": N_JOBS,
        "random_state": RANDOM_STATE,
    }

    def __init__(
        self,
        estimator: Any,
        space: Any = None,
        cv: Any = None,
        n_trials: int | None = 30,
        *,
        scoring: Any = None,
        refit: bool | int = True,
        prune: bool = True,
        time_budget: float | None = None,
        storage: Any = None,
        study_name: str | None = None,
        progress: bool | str = "auto",
        target_transformer: Any = None,
        n_jobs: int | None = None,
        random_state: Any = 0,
    ) -> None:
        self.estimator = estimator
        self.space = space
        self.cv = cv
        self.n_trials = n_trials
        self.scoring = scoring
        self.refit = refit
        self.prune = prune
        self.time_budget = time_budget
        self.storage = storage
        self.study_name = study_name
        self.progress = progress
        self.target_transformer = target_transformer
        self.n_jobs = n_jobs
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        if hasattr(self.estimator, "__sklearn_tags__"):
            tags.input_tags = get_tags(self.estimator).input_tags
        tags.regressor_tags.poor_score = True
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Run the search, and fit the winner.

        Parameters
        ----------
        X : DataFrame, array or None
            Time, series and covariates.
        y : Series or array
            The target.
        sample_weight : array or Series, optional
            A weight for each row, for every fit. Scores are not weighted.

        Returns
        -------
        self
        """
        check_params(self)
        if self.n_trials is None and self.time_budget is None:
            raise ValueError("With n_trials=None the search needs a time_budget to end.")
        deadline = time.monotonic() + (self.time_budget or math.inf)
        sample = Sample(X, y, sample_weight)
        windows = sample.windows(self.cv, [self.estimator])
        check_frozen(self.estimator, sample.timeline, windows)
        metric = choose_metric(self.scoring, sample.timeline, windows)
        scorer = WindowScorer(metric, sample, windows)
        with quiet_optuna():
            n_trials = self.n_trials or math.inf
            space = Space(self.space, self.estimator, self._hints(sample, windows), n_trials)
            groups = group_by_fit(windows, self.refit)
            problem = self._problem(sample, windows, scorer)
            repeats = partial(self._repeats, space, sample, groups, scorer)
            seed = as_seed(self.random_state)
            study = open_study(self.storage, self.study_name, problem, repeats, seed)
            search = self._search(study, space, sample, groups, scorer)
            bar = progress_bar(self.progress, "Tuning", self.n_trials, "trial")
            with bar, shared_training_data():
                search.run(n_trials, deadline, self.n_jobs, bar)
            trials = finished_trials(study)
        best = _best_trial(trials, metric)
        params = self._params_of(best, trials, space)
        winner = self._build(params if start_of(best) is None else space.draw(best))
        # A plain regressor would match the rows by position, and the trials matched them by label.
        y = aligned(y, X, "y")
        winner.fit(sample.X if X is None else X, y, **weight_arguments(winner, sample.weight))
        self.best_estimator_ = winner
        self.best_params_ = params
        self.best_score_ = best.user_attrs["score"]
        self.metric_ = scorer.metric.name
        self.trials_ = trial_table(trials)
        return self

    def predict(self, X: Any) -> np.ndarray:
        """The winner's answer to each row of `X`."""
        return _dispatch.predict(self._winner(), X)

    def predict_quantiles(self, X: Any, quantiles: Iterable[float]) -> np.ndarray:
        """The winner's quantiles for each row of `X`, as an array of rows by quantiles."""
        return _dispatch.predict_quantiles(self._winner(), X, quantiles)

    def simulate(self, X: Any, n_paths: int = 1000, random_state: Any = 0) -> np.ndarray:
        """Draw possible futures for the rows of `X`, as an array of rows by paths."""
        return _dispatch.simulate(self._winner(), X, n_paths, random_state)

    def forecast(
        self,
        horizon: int,
        X: Any = None,
        level: float | Iterable[float] | None = None,
        *,
        aggregate: str | None = None,
        point: str | None = None,
    ) -> pd.DataFrame:
        """Forecast the steps after the cutoff, as `skts.forecast` does."""
        return _dispatch.forecast(
            self._winner(), horizon, X, level, aggregate=aggregate, point=point
        )

    def update(self, X: Any, y: Any) -> Self:
        """Take in new observations, without searching or estimating again."""
        _updating.update(self._winner(), X, y)
        return self

    @property
    def cutoff_(self) -> Any:
        """The time of the last training row; for a panel, a Series of them."""
        return unwrap(self)[1].cutoff_

    @property
    def residuals_(self) -> pd.Series:
        """The target less the winner's one-step fitted values."""
        return unwrap(self)[1].residuals_

    @property
    def failures_(self) -> pd.DataFrame:
        """The series of a panel that the winner could not take."""
        return unwrap(self)[1].failures_

    @property
    def n_features_in_(self) -> int:
        """The number of columns seen at fit."""
        return self._winner().n_features_in_

    @property
    def feature_names_in_(self) -> np.ndarray:
        """The names of the columns seen at fit."""
        return self._winner().feature_names_in_

    def _hints(self, sample: Sample, windows: list[Window]) -> SearchHints:
        timeline = sample.timeline
        train = windows[0].train(timeline)
        counts = np.bincount(timeline.ids[train[~np.isnan(timeline.y[train])]], minlength=1)
        horizon = reach_of(windows, timeline)
        parts = nested_estimators(self.estimator)
        has_reduction = any(isinstance(part, ReductionForecaster) for part in parts)
        baseline = None
        if has_reduction and self.space is None and timeline.layout.axis.is_regular:
            baseline = self._baseline(sample.panel(), horizon)
        return SearchHints(
            season_lengths=timeline.layout.axis.season_lengths,
            horizon=horizon,
            n_observations=int(np.median(counts[counts > 0])) if counts.any() else 0,
            positive=not (timeline.y <= 0).any(),
            baseline=baseline,
        )

    def _baseline(self, panel: Panel, horizon: int) -> Choice | None:
        """The baseline that suits the target; None if no series can be transformed."""
        empty = dict.fromkeys(np.flatnonzero(panel.count(panel.y) == 0).tolist(), "")
        stages, refused = TargetChain.of(self.target_transformer).forward(panel, 0, empty)
        if not len(usable := np.setdiff1d(panel.ids, list(refused))):
            return None
        history = panel.with_y(stages[-1]).select(usable)
        return choose_baseline(history, horizon, declared_past_covariates(self.estimator))

    def _search(
        self,
        study: Any,
        space: Space,
        sample: Sample,
        groups: list[list[Window]],
        scorer: WindowScorer,
    ) -> Search:
        """A reduction's fits cost far more than its forecasts from further cutoffs."""
        given = [window for group in groups for window in group]
        is_long = (self.n_trials or math.inf) >= _FEWEST_TRIALS_TO_SCREEN
        is_regression = isinstance(last_estimator(self.estimator), ReductionForecaster)
        forecasts_more = is_regression and in_time_order(given)
        screens = self.prune and is_long and forecasts_more and len(groups) > 1
        is_given = np.ones(len(given), bool)
        can_update = not frozen_parts(self.estimator) and not any(len(w.new_series) for w in given)
        if self.space is None and forecasts_more and can_update:
            groups = with_more_cutoffs(groups, sample.timeline)
            windows = [window for group in groups for window in group]
            is_given = np.isin(list(map(id, windows)), list(map(id, given)))
            with quiet(UndefinedMetricWarning):
                scorer = WindowScorer(scorer.metric, sample, windows)  # the first has warned
        return Search(
            study, space, self._build, sample, groups, scorer, is_given, screens, self.prune
        )

    def _winner(self) -> Any:
        check_is_fitted(self)
        return self.best_estimator_

    def _build(self, params: dict[str, Any]) -> Any:
        """An unfitted copy of the estimator, with these settings and the target transformer."""
        model = clone(self.estimator).set_params(**clone(params, safe=False))
        if self.target_transformer is None:
            return model
        final = model
        while isinstance(final, Pipeline):
            final = final.steps[-1][1]
        if not hasattr(final, "target_transformer"):
            raise ValueError(
                f"target_transformer needs a forecaster, and {type(final).__name__} is none. Wrap "
                "it in skts.RecursiveForecaster or scikit-learn's TransformedTargetRegressor."
            )
        chain = listed_transformers(self.target_transformer)
        chain += listed_transformers(final.target_transformer)
        final.set_params(target_transformer=clone(chain, safe=False))
        return model

    def _problem(self, sample: Sample, windows: list[Window], scorer: WindowScorer) -> Problem:
        """The fingerprints of all that the scores depend on. Only a stored study needs them."""
        if self.storage is None:
            return Problem("", "")
        settings = [self.estimator, self.space, self.target_transformer, int(self.refit)]
        data = [pd.DataFrame(sample.X), sample.timeline.y, sample.weight]
        content = [settings, scorer.metric, data, windows]
        return Problem(fingerprint(content), fingerprint(content, values_only=True))

    def _repeats(
        self,
        space: Space,
        sample: Sample,
        groups: list[list[Window]],
        scorer: WindowScorer,
        trial: Any,
    ) -> bool:
        """Whether a stored, complete trial gets the same score when it is run again."""
        params = space.redraw(trial)
        if params is None:
            return False
        score = score_anew(self._build(params), sample, groups, scorer)
        return math.isclose(score, trial.user_attrs["score"], rel_tol=_SCORE_TOLERANCE)

    def _params_of(self, best: Any, trials: list[Any], space: Space) -> dict[str, Any]:
        """The best trial's settings; of one that drew none, the values that it ran with."""
        from optuna.trial import FixedTrial

        if start_of(best) is None:
            return space.draw(FixedTrial(best.params, best.number))
        own = self.estimator.get_params()
        # A trial without a window or an error was given up by the space, and has no values.
        fitted = [t for t in trials if t.user_attrs["windows"] or t.user_attrs["error"]]
        drawn = [t for t in fitted if start_of(t) is None]
        names = [name for t in drawn for name in space.draw(FixedTrial(t.params, t.number))]
        unchanged = {name: own[name] for name in [*space.names, *names] if name in own}
        return unchanged | space.draw(best)


def _best_trial(trials: list[Any], metric: Metric) -> Any:
    """The least loss over all cutoffs, among those no worse than the untuned on the given ones."""
    completed = [trial for trial in trials if trial.user_attrs["outcome"] == "complete"]
    errors = [trial.user_attrs["error"] for trial in trials if trial.user_attrs["error"]]
    if not completed and not errors:
        raise ValueError("Every trial raised optuna.TrialPruned, so there is no winner.")
    if not completed:
        raise ValueError(f"Every trial failed. The first: {errors[0]}")
    if errors:
        warn_fallback(
            f"{len(errors)} of {len(trials)} trials failed; trials_ lists them. "
            f"The first: {errors[0]}"
        )
    losses = metric.loss(np.array([trial.user_attrs["score"] for trial in completed]))
    is_untuned = [trial.user_attrs["untuned"] for trial in completed]
    is_eligible = losses <= losses[is_untuned].min(initial=np.inf)
    return min(compress(completed, is_eligible), key=lambda trial: (trial.value, trial.number))
