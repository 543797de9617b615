"""Several forecasters as one."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import Bunch
from sklearn.utils.validation import check_is_fitted

from skts.compose._combine import trimmed_mean
from skts.compose._named_members import MEMBERS, NamedMembersForecaster
from skts.compose._past_errors import CV, WrapperTarget, change_scale, default_split, past_errors
from skts.compose._simplex import simplex_weights
from skts.compose._wrapper import common_seed, past_only_in_all
from skts.core._dependence import with_ranks_of
from skts.core._dispatch import point_is_mean
from skts.core._members import (
    added_rows,
    fit_member,
    member_fitted,
    member_forecast,
    member_means,
    member_paths,
    member_quantiles,
    updated_member,
)
from skts.core._panel import Panel
from skts.core._params import ListOf, Options, Real, check_value
from skts.core._request import Request
from skts.model_selection._progress import run_fits

_DEFAULT_WINDOWS = 5
# The pull toward equal weights: a part that stays, since the future differs from any backtest,
# and a part that fades with the number of forecasts scored.
_LASTING_PULL = 0.2
_FADING_PULL = 5.0
_WEIGHTS = ListOf(Real(0, np.inf, "left"))


class EnsembleForecaster(NamedMembersForecaster):
    """Combine the forecasts of several models.

    Quantiles are combined as the point forecasts are, level by level, so they never cross. Paths
    have those quantiles, and move from step to step as the members' paths do.

    Parameters
    ----------
    estimators : list of models or of (name, model) pairs, or dict
        Forecasters, Pipelines or regressors; intervals need `predict_quantiles` or `simulate` of
        each. A member's parameters are reached as `name__parameter`. Without names, they are
        named as by `make_pipeline`.
    method : {"mean", "median", "trimmed_mean", "learned"}, default="mean"
        "learned" is the mean whose weights, none negative and adding up to 1, give the least
        squared error in a backtest. They are shrunk toward equal, the more so the less evidence.
    weights : list of float, dict or Series, optional
        A weight for each member, in order or by name; equal by default. With "learned", what to
        shrink toward.
    trim : float, default=0.25
        The share of the weight that "trimmed_mean" cuts off each end: of four equal members, the
        highest and the lowest.
    cv : splitter or int, optional
        The backtest for "learned", with a fit for each window. By default five windows (or this
        many), as long as the members' `horizon`, or else one season and at least 10 steps.
    target_transformer : transformer or list of transformers, optional
        Applied before all members, and undone on their combination.
    n_jobs : int, optional
        Fits to run at once.

    Attributes
    ----------
    estimators_ : list
        The fitted members.
    named_estimators_ : Bunch
        The same, by name.
    weights_ : Series
        The weight of each member, by name. They add up to 1.

    References
    ----------
    Bates and Granger (1969). The combination of forecasts. Operational Research Quarterly 20(4).

    Lichtendahl, Grushka-Cockayne and Winkler (2013). Is it better to average probabilities or
    quantiles? Management Science 59(7).

    Examples
    --------
    >>> import skts
    >>> model = skts.EnsembleForecaster([skts.Naive(), skts.Drift()], weights=[3, 1])
    >>> model.fit(None, [2.0, 6.0, 10.0]).forecast(2)["forecast"].tolist()
    [11.0, 12.0]
    """

    _passes_on_new_series = True
    _parameter_constraints: dict[str, list[Any]] = {
        "estimators": MEMBERS,
        "method": [Options("mean", "median", "trimmed_mean", "learned")],
        "weights": [None, _WEIGHTS, Mapping, pd.Series],
        "trim": [Real(0, 0.5)],
        "cv": CV,
    }

    def __init__(
        self,
        estimators: list[Any] | dict[str, Any],
        *,
        method: str = "mean",
        weights: Any = None,
        trim: float = 0.25,
        cv: Any = None,
        target_transformer: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.estimators = estimators
        self.method = method
        self.weights = weights
        self.trim = trim
        self.cv = cv
        self.target_transformer = target_transformer
        self.n_jobs = n_jobs

    @property
    def named_estimators_(self) -> Bunch:
        """The fitted members, by name."""
        check_is_fitted(self)
        return Bunch(**dict(zip(self.weights_.index, self.estimators_, strict=True)))

    def _past_only_covariates(self) -> list[str]:
        return past_only_in_all(self.estimators_, self._layout.covariates.names)

    def _fit(self, history: Panel) -> None:
        names = self._checked_names()
        weights = self._given_weights(names)
        if self.method == "learned":
            weights = self._learn_weights(history, weights)
        self.weights_ = pd.Series(weights, pd.Index(names, name="model"), name="weight")
        tasks = [(template, history) for template in self._templates()]
        self.estimators_ = run_fits(fit_member, tasks, self.n_jobs)

    def _given_weights(self, names: list[str]) -> np.ndarray:
        """`weights` in the order of the members, adding up to 1."""
        given = [1.0] * len(names) if self.weights is None else self.weights
        if isinstance(given, Mapping | pd.Series):
            by_name = {str(name): weight for name, weight in given.items()}
            if len(given) != len(names) or by_name.keys() != set(names):
                raise ValueError(
                    f"weights is labelled {list(by_name)}, but the estimators are named {names}. "
                    "Use those names, or give a list."
                )
            given = [by_name[name] for name in names]
            check_value("weights", given, [_WEIGHTS], type(self).__name__)
        weights = np.array(given, dtype=np.float64)
        if len(weights) != len(names) or not weights.any():
            raise ValueError(
                f"weights needs a number for each of the {len(names)} estimators, not all zero. "
                f"Got {self.weights!r}."
            )
        return weights / weights.sum()

    def _learn_weights(self, history: Panel, prior: np.ndarray) -> np.ndarray:
        templates = self._templates()
        cv = default_split(self.cv, history, templates, _DEFAULT_WINDOWS)
        target = WrapperTarget(self._history, self.target_transformer, self._chain)
        columns = [
            past_errors(member, history, target, cv, True, self.n_jobs) for member in templates
        ]
        table = pd.concat(columns, axis=1, join="inner")
        if table.empty:
            raise ValueError(
                "No row of the backtest has a finite forecast from every member, so weights cannot "
                "be learned. Check the members with skts.compare, or use method='mean'."
            )
        rows = table.index.get_level_values("row")
        ahead = table.index.get_level_values("ahead")
        errors = table.to_numpy() / history.per_row(change_scale(history))[rows, None]
        # Overlapping windows repeat their evidence.
        n_forecasts = rows.nunique() / ahead.nunique()
        return simplex_weights(errors, prior, _LASTING_PULL + _FADING_PULL / n_forecasts)

    def _update(self, history: Panel, before: Panel) -> None:
        rows = added_rows(history, before)
        self.estimators_ = [updated_member(member, history, rows) for member in self.estimators_]

    def _fitted(self, history: Panel) -> np.ndarray:
        return self._combined(self._ask(lambda _, member: member_fitted(member, history)))

    def _forecast(self, history: Panel, future: Panel) -> np.ndarray:
        return self._combined(self._ask(lambda _, member: member_forecast(member, future)))

    @property
    def _forecasts_mean(self) -> bool:  # type: ignore[override]
        return all(map(point_is_mean, self.estimators_))

    def _expected_values(self, history: Panel, future: Panel) -> np.ndarray | None:
        return self._combined(self._ask(lambda _, member: member_means(member, future)))

    def _quantiles(self, history: Panel, future: Panel, quantiles: np.ndarray) -> np.ndarray:
        return self._combined(self._ask(lambda _, m: member_quantiles(m, future, quantiles)))

    def _simulate(
        self, history: Panel, future: Panel, n_paths: int, seeds: np.ndarray
    ) -> np.ndarray:
        seed = common_seed(future, seeds)
        paths = self._ask(lambda i, member: member_paths(member, future, n_paths, seed + i))
        # The mean of independent paths is too narrow; it only says which value each path takes.
        return with_ranks_of(self._combined(np.sort(paths, axis=1)), paths @ self._used_weights())

    def _answer_new_series(self, history: Panel, future: Panel, request: Request) -> np.ndarray:
        return self._from_model([history], future, request)

    def _used_weights(self) -> np.ndarray:
        return self.weights_[self.weights_ > 0].to_numpy()

    def _ask(self, answer: Callable[[int, Any], np.ndarray]) -> np.ndarray:
        """`answer(position, member)` of each member with a weight, stacked on a last axis."""
        used = np.flatnonzero(self.weights_ > 0).tolist()
        return np.stack([answer(i, self.estimators_[i]) for i in used], axis=-1)

    def _combined(self, values: np.ndarray) -> np.ndarray:
        """Average over the members, the last axis; NaN where any of them has no value."""
        trim = {"median": 0.5, "trimmed_mean": self.trim}.get(self.method, 0.0)
        combined = trimmed_mean(values, self._used_weights(), trim)
        return np.where(np.isfinite(values).all(axis=-1), combined, np.nan)
