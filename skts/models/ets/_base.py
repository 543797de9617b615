"""What the exponential smoothing forecasters share, once their parameters are known."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from skts.core._panel import Panel
from skts.core._series import SeriesData
from skts.core._uncertainty import gaussian_quantiles
from skts.models import _causes
from skts.models._criteria import LikelihoodForecaster
from skts.models._transformer_choice import choose_for_smoothing
from skts.models._yearly import YearlyByDate
from skts.models.ets._blocks import fit_in_blocks, trailing_gaps
from skts.models.ets._estimate import BlockFits
from skts.models.ets._forecast import (
    LEVELS,
    MEANS,
    final_theta,
    forecast_variance,
    has_analytic_variance,
    run_model,
    sample_paths,
)
from skts.models.ets._form import FittedForm, Form
from skts.models.ets._positions import ALPHA, BETA, GAMMA, LEVEL, PHI, SEASON, TREND
from skts.transforms._scale import SeriesScaler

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

    def theta_from(self, step: int) -> np.ndarray:
        """The parameters, with the seasons in phase even if `update` brought earlier rows."""
        theta = self.fit.theta
        shift = self.first_step - step
        if shift == 0:
            return theta
        return np.concatenate([theta[:SEASON], np.roll(theta[SEASON:], shift)])


class SmoothingForecaster(YearlyByDate, LikelihoodForecaster):
    """A forecaster whose state is a `SmoothingState`. A subclass supplies `_fit_block`."""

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
        history = self._transformed_history().select(np.array(list(self._states)))
        values = self._history_by_date(self._filter, history)[:, LEVELS:]
        forms = [state.fit.form for state in self._states.values()]
        has = np.array([[True, bool(form.trend), bool(form.seasonal)] for form in forms])
        values[~history.per_row(has)] = np.nan
        frame = pd.DataFrame(
            values[history.given], history.index(history.given), ["level", "trend", "seasonal"]
        )
        return frame.loc[:, has.any(axis=0)]

    def _likelihood_of(self, state: SmoothingState) -> FittedForm:
        return state.fit

    def _summarize_panel(self, table: pd.DataFrame) -> str:
        smoothing = self.params_.filter(["alpha", "beta", "gamma", "phi", "drift"])
        table = pd.concat([self.model_, table, smoothing], axis=1)
        return table.to_string(float_format="{:.6g}".format, na_rep="")

    def _summarize(self, state: SmoothingState) -> str:
        fit = state.fit
        params = self._params(state)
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

    def _choose_transformers(self, history: Panel) -> list[Any]:
        if self._must_stay_positive():
            return []
        # A lowest value of zero leaves the additive forms, as R does behind a Box-Cox. Others
        # would fail at the first later value that the transformers take below zero.
        return [*choose_for_smoothing(history, self.season_length), SeriesScaler("minmax")]

    def _must_stay_positive(self) -> bool:
        """Whether the settings allow only multiplicative forms."""
        return False

    def _fit(self, history: Panel) -> None:
        self.season_length_ = self.season_length or history.axis.season_length
        self._learn_whether_yearly(history, self.season_length_)
        super()._fit(history)

    def _fit_new(self, history: Panel) -> None:
        # Workers get the parameters alone, not a copy of the whole history each.
        fit = partial(clone(self)._fit_block, int(self.season_length_))  # noqa: SLF001
        states, errors = fit_in_blocks(fit, self._without_leap_days(history), self.n_jobs)
        self._states = self._states | states
        self._errors = self._errors | errors

    def _fit_block(
        self, period: int, y: np.ndarray, first_steps: np.ndarray
    ) -> list[SmoothingState]:
        """The state of each row of `y`, a block of series as `fit_in_blocks` describes."""
        raise NotImplementedError

    def _name(self, state: SmoothingState) -> str:
        return str(state.fit.form)

    def _params(self, state: SmoothingState) -> pd.Series:
        form = state.fit.form
        theta = state.fit.theta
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
        form = self._states[int(history.ids[0])].fit.form
        path = self._history_by_date(self._filter, history)
        errors = history.y - path[:, MEANS]
        if form.error == "multiplicative":
            return errors / path[:, MEANS]
        return errors / self._error_scale(form, path)

    def _error_scale(self, form: Form, path: np.ndarray) -> np.ndarray:
        """What the spread of additive errors is multiplied by, at each step of a `run_model`."""
        return np.ones(len(path))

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

    def _each(self, history: Panel) -> Iterator[tuple[SmoothingState, np.ndarray, slice]]:
        """Each series' state, its `theta`, and its rows from its first value on."""
        stops = history.offsets[1:]
        starts = np.minimum(history.first_values(), stops - 1)
        steps = history.steps[starts].tolist()
        slices = map(slice, starts.tolist(), stops.tolist())
        for series_id, step, rows in zip(history.ids.tolist(), steps, slices, strict=True):
            state = self._states[series_id]
            yield state, state.theta_from(step), rows

    def _filter(self, history: Panel) -> np.ndarray:
        """Each row's one-step forecast, and the level, trend and season after it."""
        path = np.full((len(history), 4), np.nan)
        for state, theta, rows in self._each(history):
            path[rows] = run_model(state.fit.form, theta, history.y[rows])
        return path

    def _fitted(self, history: Panel) -> np.ndarray:
        return self._history_by_date(self._filter, history)[:, MEANS]

    def _forecast(self, history: Panel, future: Panel) -> np.ndarray:
        return self._future_by_date(self._means, history, future)

    def _quantiles(self, history: Panel, future: Panel, quantiles: np.ndarray) -> np.ndarray:
        return self._future_by_date(self._bounds, history, future, quantiles)

    def _simulate(
        self, history: Panel, future: Panel, n_paths: int, seeds: np.ndarray
    ) -> np.ndarray:
        return self._future_by_date(super()._simulate, history, future, n_paths, seeds)

    def _explain(self, history: Panel, future: Panel) -> dict[str, np.ndarray]:
        level, trend, season = self._future_by_date(self._terms, history, future).T
        forms = [self._states[series_id].fit.form for series_id in history.ids.tolist()]
        causes = {_causes.LEVEL: level}
        if any(form.trend for form in forms):
            causes[_causes.TREND] = trend
        if any(form.seasonal for form in forms):
            causes[_causes.SEASON] = season
        return causes

    def _terms(self, history: Panel, future: Panel) -> np.ndarray:
        """Rows by the level at the cutoff, what the trend adds to it, and what the season adds."""
        terms = np.empty((len(future), 3))
        for (state, theta, rows), ahead in zip(self._each(history), future.slices(), strict=True):
            horizon = ahead.stop - ahead.start
            path = run_model(state.fit.form, theta, history.y[rows], horizon)
            level = path[-horizon - 1, LEVELS]
            terms[ahead, 0] = level
            terms[ahead, 1] = path[-horizon:, LEVELS] - level
            terms[ahead, 2] = path[-horizon:, MEANS] - path[-horizon:, LEVELS]
        return terms

    def _means(self, history: Panel, future: Panel) -> np.ndarray:
        means = np.empty(len(future))
        for (state, theta, rows), ahead in zip(self._each(history), future.slices(), strict=True):
            horizon = ahead.stop - ahead.start
            path = run_model(state.fit.form, theta, history.y[rows], horizon)
            means[ahead] = path[-horizon:, MEANS]
        return means

    def _bounds(self, history: Panel, future: Panel, quantiles: np.ndarray) -> np.ndarray:
        """Normal quantiles where the variance has a formula, and else those of simulated paths."""
        forms = [self._states[series_id].fit.form for series_id in history.ids.tolist()]
        cases = zip(forms, trailing_gaps(history).tolist(), future.lengths.tolist(), strict=True)
        groups: dict[tuple[Form, int, int], list[int]] = {}
        for position, case in enumerate(cases):
            groups.setdefault(case, []).append(position)
        each = list(self._each(history))
        result = np.empty((len(future), len(quantiles)))
        for (form, gap, horizon), members in groups.items():
            positions = np.array(members)
            if self._has_normal_forecasts(form):
                group = [each[position] for position in members]
                mean, std = self._mean_and_std(form, group, history.y, gap, horizon)
                values = gaussian_quantiles(mean.ravel(), std.ravel(), quantiles)
            else:
                past = history.select(positions)
                values = super()._quantiles(past, future.select(positions), quantiles)
            result[future.rows_of(positions)] = values
        return result

    def _mean_and_std(
        self,
        form: Form,
        group: list[tuple[SmoothingState, np.ndarray, slice]],
        y: np.ndarray,
        gap: int,
        horizon: int,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Series by steps, for series of one form that end `gap` steps before their cutoff."""
        ahead = gap + horizon
        means = np.empty((len(group), ahead))
        ends = np.empty((len(group), SEASON + form.season_length))
        for i, (_, theta, rows) in enumerate(group):
            path = run_model(form, theta, y[rows], horizon)
            means[i] = path[-ahead:, MEANS]
            ends[i] = final_theta(theta, path[:-ahead])
        variances = np.array([state.variance for state, _, _ in group])
        std = np.sqrt(self._forecast_variance(form, ends, variances, means))
        return means[:, gap:], std[:, gap:]

    def _has_normal_forecasts(self, form: Form) -> bool:
        return has_analytic_variance(form)

    def _forecast_variance(
        self, form: Form, thetas: np.ndarray, variances: np.ndarray, means: np.ndarray
    ) -> np.ndarray:
        return forecast_variance(form, thetas, variances, means)

    def _simulate_series(
        self,
        state: SmoothingState,
        series: SeriesData,
        future: SeriesData,
        n_paths: int,
        rng: np.random.Generator,
    ) -> np.ndarray:
        form = state.fit.form
        theta = state.theta_from(int(series.steps[0]))
        y, unseen = split_trailing_gap(series.y)
        ahead = run_model(form, theta, series.y, len(future))[len(y) :]
        std = np.sqrt(state.variance) * self._error_scale(form, ahead)
        errors = std[:, None] * rng.standard_normal((len(std), n_paths))
        return sample_paths(form, theta, y, errors.T).T[unseen:]


def states_of(
    fits: BlockFits, variances: np.ndarray, first_steps: np.ndarray
) -> list[SmoothingState]:
    pairs = enumerate(zip(variances.tolist(), first_steps.tolist(), strict=True))
    return [SmoothingState(fits.of_series(row), variance, step) for row, (variance, step) in pairs]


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
