"""One forecaster for the series, and a second for what the first leaves."""

from typing import Any

import numpy as np

from skts.compose._wrapper import WrapperForecaster, common_seed, past_only_in_all
from skts.core._dispatch import point_is_mean
from skts.core._introspection import gives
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
from skts.core._params import ESTIMATOR

# These lie one standard deviation either side of a normal mean.
_ONE_SIGMA = np.array([0.158655, 0.841345])


class ResidualForecaster(WrapperForecaster):
    """Boost a forecaster: fit a second one to its residuals, and add the two forecasts.

    Trees cannot predict outside the range they were trained on. With a model of the trend first,
    they only have to learn what moves around it.

    Parameters
    ----------
    estimator : forecaster, Pipeline or regressor
        The model of the series.
    residual_estimator : forecaster, Pipeline or regressor
        The model of the target less the fitted values of `estimator`. It gets the same `X`.
    target_transformer : transformer or list of transformers, optional
        Applied before both models, and undone on their sum.
    random_state : int, Generator or None, default=0
        Seeds the paths that intervals are read off.

    Attributes
    ----------
    estimator_, residual_estimator_ : estimator
        The fitted models.

    Notes
    -----
    Intervals need at least one of the two to give them. If both do, the paths of the
    second stand in for the one-step noise of the first, and what the first adds beyond that, such
    as the uncertainty of its trend, is kept.

    Examples
    --------
    >>> import skts
    >>> X, y = skts.datasets.load_airline()
    >>> trend = skts.AdditiveForecaster(seasonalities=None)
    >>> model = skts.ResidualForecaster(trend, skts.SeasonalNaive()).fit(X, y)
    >>> bool(model.forecast(12)["forecast"].max() > y.max())
    True
    """

    _parameter_constraints = {"residual_estimator": ESTIMATOR}
    _allows_irregular_time = True

    def __init__(
        self,
        estimator: Any,
        residual_estimator: Any,
        *,
        target_transformer: Any = None,
        random_state: Any = 0,
    ) -> None:
        self.estimator = estimator
        self.residual_estimator = residual_estimator
        self.target_transformer = target_transformer
        self.random_state = random_state

    def _templates(self) -> list[Any]:
        return [self.estimator, self.residual_estimator]

    def _past_only_covariates(self) -> list[str]:
        members = [self.estimator_, self.residual_estimator_]
        return past_only_in_all(members, self._layout.covariates.names)

    def _fit(self, history: Panel) -> None:
        self.estimator_ = fit_member(self.estimator, history)
        residuals = _residuals(self.estimator_, history)
        if np.isnan(residuals.y).all():
            raise ValueError(
                "estimator has no fitted value for any row, so there are no residuals to model; "
                f"there are {len(history)} sample(s). Give at least one more than its longest lag."
            )
        self.residual_estimator_ = fit_member(self.residual_estimator, residuals)
        self._noise = _mean_squares(residuals)
        # A model may make its first interval wider than its residuals; all of that is noise.
        self._first_step_is_noise = True

    def _update(self, history: Panel, before: Panel) -> None:
        rows = added_rows(history, before)
        first = updated_member(self.estimator_, history, rows)
        residuals = _residuals(first, history)
        self.residual_estimator_ = updated_member(self.residual_estimator_, residuals, rows)
        self.estimator_ = first
        self._noise = _mean_squares(residuals) | self._noise

    def _unusable(self, history: Panel) -> dict[int, str]:
        lacking = np.flatnonzero(~np.isin(history.ids, list(self._noise))).tolist()
        return dict.fromkeys(lacking, "estimator has no fitted value for it, so no residuals.")

    def _fitted(self, history: Panel) -> np.ndarray:
        first = member_fitted(self.estimator_, history)
        return first + member_fitted(self.residual_estimator_, history.with_y(history.y - first))

    def _forecast(self, history: Panel, future: Panel) -> np.ndarray:
        first = member_forecast(self.estimator_, future)
        return first + member_forecast(self.residual_estimator_, future)

    @property
    def _forecasts_mean(self) -> bool:  # type: ignore[override]
        return point_is_mean(self.residual_estimator_)

    def _expected_values(self, history: Panel, future: Panel) -> np.ndarray | None:
        # The residuals are those of the first model's own point, whichever that is.
        first = member_forecast(self.estimator_, future)
        return first + member_means(self.residual_estimator_, future)

    def _quantiles(self, history: Panel, future: Panel, quantiles: np.ndarray) -> None:
        return None

    def _simulate(
        self, history: Panel, future: Panel, n_paths: int, seeds: np.ndarray
    ) -> np.ndarray:
        first = self.estimator_
        second = self.residual_estimator_
        seed = common_seed(future, seeds)
        if not gives(second, "predict_quantiles"):
            shift = member_forecast(second, future)[:, None]
            return member_paths(first, future, n_paths, seed) + shift
        point = member_forecast(first, future)[:, None]
        paths = point + member_paths(second, future, n_paths, seed ^ 1)
        if gives(first, "predict_quantiles"):
            # The second model already draws the first's one-step noise, so only the rest is added.
            variance = (np.diff(member_quantiles(first, future, _ONE_SIGMA)) / 2) ** 2
            noise = future.per_row(np.array([self._noise[i] for i in future.ids.tolist()]))
            if self._first_step_is_noise:
                noise = np.fmax(noise, future.per_row(variance[future.offsets[:-1], 0]))
            beyond = np.maximum(variance - noise[:, None], 0)
            shrinkage = np.sqrt(beyond / np.where(variance > 0, variance, 1.0))
            paths += shrinkage * (member_paths(first, future, n_paths, seed) - point)
        return paths


def _residuals(member: Any, history: Panel) -> Panel:
    return history.with_y(history.y - member_fitted(member, history))


def _mean_squares(residuals: Panel) -> dict[int, float]:
    """By series id, for the series that have a residual."""
    means = residuals.mean(residuals.without_zero_weights().y ** 2)
    known = ~np.isnan(means)
    return dict(zip(residuals.ids[known].tolist(), means[known].tolist(), strict=True))
