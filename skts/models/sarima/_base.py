"""What SARIMA and AutoSARIMA share: forecasting from a fitted state, and reporting on it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from skts.core._covariate_checks import OUT_OF_RANGE, unreported
from skts.core._errors import first_few, warn_fallback
from skts.core._local import SeriesData
from skts.core._panel import Panel
from skts.core._params import ListOf, Options, Real
from skts.core._warnings import warn
from skts.diagnostics._leap_days import warn_if_season_slips
from skts.models._causes import HISTORY, Terms, covariate_causes, join_terms
from skts.models._criteria import LikelihoodForecaster
from skts.models.sarima._names import KINDS, covariate_names, outlier_name
from skts.models.sarima._state import ARIMAState, Orders
from skts.models.sarima._summary import summarize


class BaseSARIMA(LikelihoodForecaster):
    """A regression with seasonal ARIMA errors. A subclass says how its orders are found."""

    outliers: bool | str | Sequence[str]
    outlier_significance: float
    _parameter_constraints: dict[str, list[Any]] = {
        "constant": [None, bool],
        "outliers": [bool, Options(*KINDS), ListOf(Options(*KINDS), allow_empty=True)],
        "outlier_significance": [Real(0, 1, closed="neither")],
    }

    @property
    def model_(self) -> Any:
        """The model in short, such as "ARIMA(1,1,0) with drift"."""
        return self._per_series(str, "model")

    @property
    def params_(self) -> Any:
        """The coefficients by name; for a panel, a frame with a row per series."""
        return self._per_series(lambda state: _named(state, state.values))

    @property
    def standard_errors_(self) -> Any:
        """Those of `params_`; NaN where a coefficient is fixed or the data do not pin it down."""
        return self._per_series(lambda state: _named(state, state.errors))

    @property
    def variance_(self) -> Any:
        """The maximum-likelihood variance of the innovations."""
        return self._per_series(lambda state: state.deviation * state.deviation, "variance")

    @property
    def order_(self) -> Any:
        """The fitted (p, d, q)."""
        return self._per_series(lambda s: (s.orders.p, s.orders.d, s.orders.q), "order")

    @property
    def seasonal_order_(self) -> Any:
        """The fitted (P, D, Q)."""
        return self._per_series(lambda s: (s.orders.P, s.orders.D, s.orders.Q), "seasonal_order")

    @property
    def season_length_(self) -> int:
        """The season length in use."""
        check_is_fitted(self)
        return next(iter(self._states.values())).orders.season_length

    @property
    def outliers_(self) -> pd.DataFrame:
        """The outliers by date, with `kind`, `effect`, `standard_error` and `t`."""
        check_is_fitted(self)
        rows = [
            (series_id, state.first_step + outlier.position, outlier.kind, effect, error)
            for series_id, state in self._states.items()
            for outlier, effect, error in zip(
                state.outliers[::-1], state.values[::-1], state.errors[::-1], strict=False
            )
        ]
        dtypes = {"id": int, "step": int, "kind": str, "effect": float, "standard_error": float}
        table = pd.DataFrame(sorted(rows), columns=list(dtypes)).astype(dtypes)
        ids = table.pop("id").to_numpy()
        steps = table.pop("step").to_numpy()
        table["t"] = table["effect"] / table["standard_error"]
        return table.set_axis(self._layout.index(ids, steps, self._history.axis))

    def _likelihood_of(self, state: ARIMAState) -> ARIMAState:
        return state

    def _summarize(self, state: ARIMAState) -> str:
        return summarize(state)

    def _summarize_panel(self, table: pd.DataFrame) -> str:
        return super()._summarize_panel(pd.concat([self.model_, table], axis=1))

    def _n_arma_params(self, series_id: int) -> int:
        state = self._states[series_id]
        return int(state.free[: sum(state.orders.sizes)].sum())

    def _outlier_kinds(self) -> list[str]:
        if isinstance(self.outliers, bool | np.bool_):
            return list(KINDS) if self.outliers else []
        wanted = [self.outliers] if isinstance(self.outliers, str) else self.outliers
        return [kind for kind in KINDS if kind in wanted]

    def _usable_target(self, series: SeriesData) -> np.ndarray:
        """Return y, missing also where a covariate is."""
        unknown = np.isnan(series.X) & ~np.isnan(series.y)[:, None]
        if not unknown.any():
            return series.y
        rows = unknown.any(axis=1)
        names = first_few(repr(series.names[i]) for i in np.flatnonzero(unknown.any(axis=0)))
        y = np.where(rows, np.nan, series.y)
        if np.isnan(y).all():
            raise ValueError(
                f"Every row has a NaN covariate ({names}). Fill or drop those columns."
            )
        warn_fallback(
            f"Covariates are NaN ({names}) in {rows.sum()} rows, at "
            f"{first_few(series.axis.to_times(series.steps[rows][:4]))}. {type(self).__name__} "
            "treats those rows as missing; fill the covariates to use them."
        )
        return y

    def _complete(
        self, state: ARIMAState, series: SeriesData, y: np.ndarray, dropped: Sequence[int]
    ) -> ARIMAState:
        """Name the estimates, and say what did not go as asked."""
        state.first_step = int(series.steps[0])
        covariates = covariate_names(series.names)
        state.names = state.orders.names() + [state.orders.constant_name] * state.constant
        state.names += [covariates[column] for column in state.columns]
        if state.outliers:
            times = series.axis.to_times(series.steps[[o.position for o in state.outliers]])
            state.names += map(outlier_name, state.outliers, times)
        if dropped:
            warn_fallback(
                f"{type(self).__name__} dropped the covariates "
                f"{first_few((repr(series.names[i]) for i in dropped), limit=8)}: they are "
                "constant or collinear with other terms"
                f"{' once differenced' if state.orders.n_starting else ''}, so their effects "
                "cannot be estimated. Remove them from X to silence this."
            )
        if state.n_observations > np.count_nonzero(~np.isnan(y)) - state.orders.n_starting:
            warn_fallback(
                f"Part of the season of {state} is never observed, so forecasts for that part are "
                "interpolated and their intervals are immense. Remove the seasonal difference if "
                "those steps matter."
            )
        if not state.converged:
            warn(f"The estimates of {state} did not settle. Try lower orders.", ConvergenceWarning)
        return state

    def _unusable(self, history: Panel) -> dict[int, str]:
        # A backtest without refits may hand over less history than the differences use up.
        unusable = super()._unusable(history)
        spans = history.offsets[1:] - history.first_values()
        for position, series_id in enumerate(history.ids.tolist()):
            state = self._states.get(series_id)
            if state is not None and spans[position] < max(state.orders.n_starting, 1):
                unusable[position] = f"{state} needs {state.orders.n_starting} points to start."
        return unusable

    def _forecast(self, history: Panel, future: Panel) -> np.ndarray:
        states = [self._states[series_id] for series_id in future.ids.tolist()]
        if seasonal := [s.orders for s in states if s.orders.P or s.orders.D or s.orders.Q]:
            warn_if_season_slips(type(self).__name__, seasonal[0].season_length, history, future)
        if any(state.spread for state in states):
            self._warn_of_unusual_covariates(states, future)
        return super()._forecast(history, future)

    def _explain(self, history: Panel, future: Panel) -> dict[str, np.ndarray]:
        return join_terms((self._terms(*case) for case in self._cases(history, future)), future)

    def _terms(self, state: ARIMAState, series: SeriesData, future: SeriesData) -> Terms:
        """Each covariate's effect, from 0 for a flag and else from its mean; and the ARIMA part."""
        names = covariate_causes(self._levels)
        slopes = state.values[sum(state.orders.sizes) + int(state.constant) :]
        terms = []
        for column, slope in zip(state.columns, slopes, strict=False):
            past = series.X[:, column]
            past = past[~np.isnan(past)]
            usual = 0.0 if np.isin(past, (0, 1)).all() else past.mean()
            terms.append((names[column], slope * (future.X[:, column] - usual)))
        rest = self._forecast_series(state, series, future) - sum(effect for _, effect in terms)
        return [(HISTORY, rest), *terms]

    def _warn_of_unusual_covariates(self, states: list[ARIMAState], future: Panel) -> None:
        for state, (rows, series) in zip(states, self._split(future), strict=True):
            if state.spread is None:
                continue
            unusual = series.given & state.spread.excess_loadings(series.X).any(axis=1)
            if unusual.any():
                row = int(unusual.argmax())
                names = [series.names[i] for i in state.spread.most_uncertain(series.X[row])]
                if not unreported(OUT_OF_RANGE, names):
                    continue
                warn_fallback(
                    f"{type(self).__name__} was not trained on values like those of "
                    f"{first_few(map(repr, names))} at {future.describe_row(rows.start + row)}, "
                    "so their effect is poorly known and the intervals are widened. Check the "
                    "values, or fit without these covariates."
                )
                return

    def _fitted_series(self, state: ARIMAState, series: SeriesData) -> np.ndarray:
        from skts.models.sarima._prediction import predict_noise, regression_effect

        effect = regression_effect(state, series.X, series.steps[0])
        return effect + predict_noise(state, series.y - effect, 0)[0]

    def _forecast_series(
        self, state: ARIMAState, series: SeriesData, future: SeriesData
    ) -> np.ndarray:
        from skts.models.sarima._prediction import predict_noise, regression_effect

        means = predict_noise(state, _noise(state, series), len(future))[0]
        return means[len(series) :] + regression_effect(state, future.X, future.steps[0])

    def _std_series(self, state: ARIMAState, series: SeriesData, future: SeriesData) -> np.ndarray:
        from skts.models.sarima._prediction import predict_noise

        deviations = predict_noise(state, _noise(state, series), len(future), spread=True)[1]
        if state.spread is None:
            return deviations[len(series) :]
        excess = np.linalg.norm(state.spread.excess_loadings(future.X), axis=1)
        return np.hypot(deviations[len(series) :], excess)

    def _simulate_series(
        self,
        state: ARIMAState,
        series: SeriesData,
        future: SeriesData,
        n_paths: int,
        rng: np.random.Generator,
    ) -> np.ndarray:
        from skts.models.sarima._prediction import simulate_deviations

        shocks = rng.standard_normal((len(future), n_paths))
        deviations = simulate_deviations(state, _noise(state, series), shocks)
        if state.spread is not None:
            loadings = state.spread.excess_loadings(future.X)
            # A generator of their own keeps these draws the same at any horizon.
            deviations += loadings @ rng.spawn(1)[0].standard_normal((loadings.shape[1], n_paths))
        return self._forecast_series(state, series, future)[:, None] + deviations


def require_points(y: np.ndarray, orders: Orders, n_estimated: int, longest_lag: int = 0) -> None:
    """Refuse a series too short to difference, reach the longest lag, and measure a variance."""
    known = np.flatnonzero(~np.isnan(y))
    for available, needed in (
        (len(known), orders.n_starting + n_estimated + 1),
        (known[-1] - known[0] + 1, orders.n_starting + longest_lag + 1),
    ):
        if available < needed:
            needed = orders.n_starting + max(n_estimated, longest_lag) + 1
            raise ValueError(
                f"{orders} with {n_estimated} coefficient(s) to estimate needs at least {needed} "
                f"points, but the series has {available} sample(s). Give more data, or use lower "
                "orders or fewer covariates."
            )


def _noise(state: ARIMAState, series: SeriesData) -> np.ndarray:
    from skts.models.sarima._prediction import regression_effect

    return series.y - regression_effect(state, series.X, series.steps[0])


def _named(state: ARIMAState, values: np.ndarray) -> pd.Series:
    shown = [i for i, name in enumerate(state.names) if name]
    return pd.Series(values[shown], index=[state.names[i] for i in shown], dtype=float)
