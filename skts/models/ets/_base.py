"""What the exponential smoothing forecasters share, once their parameters are known."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skts.core._local import SeriesData
from skts.core._panel import Panel
from skts.models._criteria import LikelihoodForecaster
from skts.models.ets._forecast import (
    forecast_variance,
    has_analytic_variance,
    innovation_variance,
    run_model,
    sample_paths,
)
from skts.models.ets._form import ALPHA, BETA, GAMMA, LEVEL, PHI, SEASON, TREND, FittedForm

_SUMMARY_ROWS = 30


@dataclass
class SmoothingState:
    """The model of one series."""

    fit: FittedForm
    variance: float
    first_step: int
    # Each form of a search by name, with its log-likelihood and number of parameters.
    candidates: dict[str, tuple[float, int]] = field(default_factory=dict)
    ranked_by: str = ""

    @classmethod
    def of(cls, fit: FittedForm, series: SeriesData) -> "SmoothingState":
        variance = innovation_variance(fit.form, fit.theta, series.y, fit.n_estimated)
        return cls(fit, variance, int(series.steps[0]))

    def theta_for(self, series: SeriesData) -> np.ndarray:
        """The parameters, with the seasons in phase even if `update` brought earlier rows."""
        theta, shift = self.fit.theta, self.first_step - int(series.steps[0])
        if shift == 0:
            return theta
        return np.concatenate([theta[:SEASON], np.roll(theta[SEASON:], shift)])


class SmoothingForecaster(LikelihoodForecaster):
    """A forecaster whose state is a `SmoothingState`."""

    season_length: int | None
    _uses_covariates = False

    @property
    def params_(self) -> Any:
        return self._per_series(self._params)

    @property
    def variance_(self) -> Any:
        return self._per_series(lambda state: state.variance, "variance")

    @property
    def model_(self) -> Any:
        return self._per_series(self._name, "model")

    @property
    def states_(self) -> pd.DataFrame:
        check_is_fitted(self)
        history = self._history.with_y(self._stages[-1]).select(np.array(list(self._states)))
        values = np.full((len(history), 3), np.nan)
        present = np.zeros(3, dtype=bool)
        for state, (rows, series) in zip(
            self._states.values(), self._split(history, trim=True), strict=True
        ):
            has = np.array([True, bool(state.fit.form.trend), bool(state.fit.form.seasonal)])
            values[rows] = np.where(has, self._run(state, series)[:, 1:], np.nan)
            present |= has
        frame = pd.DataFrame(
            values[history.given], history.index(history.given), ["level", "trend", "seasonal"]
        )
        return frame.loc[:, present]

    def _likelihood_of(self, state: SmoothingState) -> FittedForm:
        return state.fit

    def _summarize_panel(self, table: pd.DataFrame) -> str:
        smoothing = self.params_.filter(["alpha", "beta", "gamma", "phi", "drift"])
        table = pd.concat([self.model_, table, smoothing], axis=1)
        return table.to_string(float_format="{:.6g}".format, na_rep="")

    def _summarize(self, state: SmoothingState) -> str:
        fit, params = state.fit, self._params(state)
        season = f", season length {fit.form.season_length}" if fit.form.seasonal else ""
        lines = [f"{self._name(state)}{season}, fitted on {fit.n_observations} observations", ""]
        lines += [f"{name:<22}{value:>14.6g}" for name, value in params[:_SUMMARY_ROWS].items()]
        if len(params) > _SUMMARY_ROWS:
            lines.append(f"... and {len(params) - _SUMMARY_ROWS} more in params_")
        relative = " (of relative errors)" if fit.form.error == "multiplicative" else ""
        lines += [
            "",
            f"Variance {state.variance:.6g}{relative}, log-likelihood {fit.log_likelihood:.2f}",
            ", ".join(f"{n} {fit.criterion(n.lower()):.2f}" for n in ("AIC", "AICc", "BIC")),
        ]
        return "\n".join(lines)

    def _fit(self, history: Panel) -> None:
        self.season_length_ = self.season_length or history.axis.season_length
        super()._fit(history)

    def _period(self, series: SeriesData) -> int:
        return int(self.season_length or series.axis.season_length)

    def _name(self, state: SmoothingState) -> str:
        return str(state.fit.form)

    def _params(self, state: SmoothingState) -> pd.Series:
        form, theta = state.fit.form, state.fit.theta
        entries = [
            ("alpha", ALPHA, True),
            ("beta", BETA, form.trend),
            ("gamma", GAMMA, form.seasonal),
            ("phi", PHI, form.damped),
            ("initial_level", LEVEL, True),
            ("initial_trend", TREND, form.trend),
            *(
                (f"initial_seasonal_{phase + 1}", SEASON + phase, form.seasonal)
                for phase in range(form.season_length)
            ),
        ]
        return pd.Series({name: theta[position] for name, position, used in entries if used})

    def _innovations(self, history: Panel) -> np.ndarray:
        """The errors of one series, on the scale on which the model takes them to be noise."""
        state, fitted = self._states[int(history.ids[0])], self._fitted(history)
        errors = history.y - fitted
        if state.fit.form.error == "multiplicative":
            return errors / fitted
        rows, series = next(self._split(history, trim=True))
        errors[rows] /= self._error_scale(state, series, 0)
        return errors

    def _error_scale(self, state: SmoothingState, series: SeriesData, horizon: int) -> np.ndarray:
        """What the spread of additive errors is multiplied by, at each past and future step."""
        return np.ones(len(series) + horizon)

    def _unusable(self, history: Panel) -> dict[int, str]:
        """`update` may bring values that a multiplicative state cannot follow."""
        unusable = super()._unusable(history)
        lowest = np.fmin.reduceat(history.y, history.offsets[:-1])
        for position in np.flatnonzero(lowest < 0).tolist():
            state = self._states.get(int(history.ids[position]))
            if state is not None and state.fit.form.needs_positive:
                unusable[position] = (
                    f"{self._name(state)} has a multiplicative part, but the series now holds "
                    f"{lowest[position]:g}. Fit again, with additive components."
                )
        return unusable

    def _run(self, state: SmoothingState, series: SeriesData, horizon: int = 0) -> np.ndarray:
        return run_model(state.fit.form, state.theta_for(series), series.y, horizon)

    def _fitted_series(self, state: SmoothingState, series: SeriesData) -> np.ndarray:
        return self._run(state, series)[:, 0]

    def _forecast_series(
        self, state: SmoothingState, series: SeriesData, future: SeriesData
    ) -> np.ndarray:
        return self._run(state, series, len(future))[len(series) :, 0].copy()

    def _std_series(
        self, state: SmoothingState, series: SeriesData, future: SeriesData
    ) -> np.ndarray | None:
        form = state.fit.form
        if not has_analytic_variance(form):
            return None
        y, unseen = split_trailing_gap(series.y)
        theta, horizon = state.theta_for(series), unseen + len(future)
        return np.sqrt(forecast_variance(form, theta, state.variance, y, horizon)[unseen:])

    def _simulate_series(
        self,
        state: SmoothingState,
        series: SeriesData,
        future: SeriesData,
        n_paths: int,
        rng: np.random.Generator,
    ) -> np.ndarray:
        y, unseen = split_trailing_gap(series.y)
        std = np.sqrt(state.variance) * self._error_scale(state, series, len(future))[len(y) :]
        errors = std[:, None] * rng.standard_normal((len(std), n_paths))
        return sample_paths(state.fit.form, state.theta_for(series), y, errors.T).T[unseen:]


def split_trailing_gap(y: np.ndarray) -> tuple[np.ndarray, int]:
    """The values up to the last known one, and the number of steps after it.

    Those steps are future to the model, and widen its intervals.
    """
    unseen = int(np.isnan(y[::-1]).argmin())
    return y[: len(y) - unseen], unseen


def require_points(name: str, needed: int, y: np.ndarray, fix: str) -> None:
    available = np.count_nonzero(~np.isnan(y))
    if available < needed:
        raise ValueError(
            f"{name} needs at least {needed} points, but the series has {available} sample(s). "
            f"Give more data, or {fix}."
        )


def require_positive(name: str, y: np.ndarray) -> None:
    lowest = np.nanmin(y)
    if lowest <= 0:
        raise ValueError(
            f"{name} has a multiplicative part, so it needs values above zero, but the series "
            f"holds {'zeros' if lowest == 0 else 'negative values'} (the lowest is {lowest:g}). "
            "Use additive components."
        )
