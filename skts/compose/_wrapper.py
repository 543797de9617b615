"""The base class of forecasters that wrap other estimators, their members."""

from typing import Any, Self

import numpy as np

from skts.core._base import BaseForecaster
from skts.core._dispatch import point_is_mean
from skts.core._introspection import (
    allows_missing_covariates,
    furthest_step,
    last_estimator,
    past_only_covariates,
    takes_unseen_series,
    uses_covariates,
)
from skts.core._members import (
    added_rows,
    fit_member,
    member_answer,
    member_fitted,
    member_forecast,
    member_means,
    member_paths,
    member_quantiles,
    updated_member,
)
from skts.core._panel import Panel
from skts.core._params import ESTIMATOR
from skts.core._request import Request
from skts.core._uncertainty import series_seeds
from skts.models.reduction._traits import is_piecewise_constant


class WrapperForecaster(BaseForecaster):
    """Hands everything on to `estimator`. Subclasses override what they do differently."""

    estimator: Any
    _parameter_constraints = {"estimator": ESTIMATOR}
    _replays_history = False
    _needs_skipped_covariates = False
    # True: a series without any value goes to the members, if they all pool new series.
    _passes_on_new_series = False

    def __init__(self, estimator: Any, *, target_transformer: Any = None) -> None:
        self.estimator = estimator
        self.target_transformer = target_transformer

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Learn from the past.

        Parameters
        ----------
        X : DataFrame, array or None
            Time, series and covariates. With no time here, it comes from the index of `y`.
        y : Series or array
            The target. NaN marks a missing value.
        sample_weight : array or Series, optional
            The weight of each row, passed on to the wrapped models. One that takes no weights is
            fitted without, with a warning.
        """
        return self._fit_rows(X, y, sample_weight)

    def _templates(self) -> list[Any]:
        """The unfitted members."""
        return [self.estimator]

    @property
    def _uses_covariates(self) -> bool:  # type: ignore[override]
        return any(map(uses_covariates, self._templates()))

    @property
    def _allows_missing_covariates(self) -> bool:  # type: ignore[override]
        return all(map(allows_missing_covariates, self._templates()))

    @property
    def _extrapolates_covariates(self) -> bool:  # type: ignore[override]
        # A member that is a forecaster gives the warning itself.
        finals = map(last_estimator, self._templates())
        return not all(isinstance(f, BaseForecaster) or is_piecewise_constant(f) for f in finals)

    @property
    def _takes_unseen_series(self) -> bool:
        return super()._takes_unseen_series or self._members_take_unseen_series()

    def _members_take_unseen_series(self) -> bool:
        # A target transformer has learned nothing of such a series, and could not be undone.
        if not self._passes_on_new_series or self.target_transformer:
            return False
        return all(map(takes_unseen_series, self._templates()))

    def _from_fallback(self, history: Panel, future: Panel, request: Request) -> np.ndarray:
        if not self._members_take_unseen_series():
            return super()._from_fallback(history, future, request)
        return self._answer_new_series(history, future, request)

    def _answer_new_series(self, history: Panel, future: Panel, request: Request) -> np.ndarray:
        """The member's own answer, as the wrapper has measured nothing of these series."""
        return member_answer(self.estimator_, future, request)

    def _furthest_step(self) -> float:
        return min(map(furthest_step, self._templates()), default=np.inf)

    def _past_only_covariates(self) -> list[str]:
        return past_only_in_all([self.estimator_], self._layout.covariates.names)

    def _fit(self, history: Panel) -> None:
        self.estimator_ = fit_member(self.estimator, history)

    def _fitted(self, history: Panel) -> np.ndarray:
        return member_fitted(self.estimator_, history)

    def _forecast(self, history: Panel, future: Panel) -> np.ndarray:
        return member_forecast(self.estimator_, future)

    @property
    def _forecasts_mean(self) -> bool:  # type: ignore[override]
        return point_is_mean(self.estimator_)

    def _expected_values(self, history: Panel, future: Panel) -> np.ndarray | None:
        return member_means(self.estimator_, future)

    def _quantiles(self, history: Panel, future: Panel, quantiles: np.ndarray) -> np.ndarray | None:
        return member_quantiles(self.estimator_, future, quantiles)

    def _simulate(
        self, history: Panel, future: Panel, n_paths: int, seeds: np.ndarray
    ) -> np.ndarray:
        return member_paths(self.estimator_, future, n_paths, common_seed(future, seeds))

    def _update(self, history: Panel, before: Panel) -> None:
        self.estimator_ = updated_member(self.estimator_, history, added_rows(history, before))


def past_only_in_all(members: list[Any], names: list[str]) -> list[str]:
    """Those of the columns `names` whose future none of the fitted members needs."""
    optional = [past_only_covariates(member) for member in members if uses_covariates(member)]
    return [name for name in names if all(name in own for own in optional)]


def common_seed(future: Panel, seeds: np.ndarray) -> int:
    """The part of the series' seeds that they share; a member mixes the labels in again."""
    return int(seeds[0] ^ series_seeds(future, 0)[0])
