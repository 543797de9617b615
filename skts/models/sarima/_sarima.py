"""Seasonal ARIMA of given orders."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from skts.core._errors import first_few
from skts.core._hints import SearchHints
from skts.core._local import SeriesData
from skts.core._panel import Panel
from skts.core._params import Integer, ListOf, Real, check_value
from skts.models.sarima._base import BaseSARIMA, require_points
from skts.models.sarima._names import covariate_names
from skts.models.sarima._state import POLYNOMIALS, ARIMAState, Orders

_LAGS = [Integer(0), ListOf(Integer(1), allow_empty=True)]
_MAX_DIFFERENCES = 4
# Each polynomial is handled term by term up to its highest lag, with cubic work in places.
_MAX_LAG = 1000


class SARIMA(BaseSARIMA):
    """Seasonal ARIMA, by exact maximum likelihood.

    The model is stationary and invertible by construction, and takes missing values exactly.
    Columns of `X` make it a regression with ARIMA errors.

    Parameters
    ----------
    order : (p, d, q), default (1, 0, 0)
        Autoregressive lags, differences and moving-average lags. For a subset of lags, give a list
        in place of p or q: `([1, 7], 0, 0)`.
    seasonal_order : (P, D, Q) or (P, D, Q, season_length), default (0, 0, 0)
        The same, counted in seasons.
    season_length : int, optional
        Steps per season. By default it follows from the frequency.
    constant : bool, optional
        True estimates a `mean` if nothing is differenced, or a `drift` per step under one
        difference. By default there is a mean but no drift.
    fixed : dict, optional
        Values to hold, by their names in `params_`: `{"ar2": 0, "price": -1.5}`.
    outliers : bool, str or list of str, default False
        Find outliers and estimate them with the model. True looks for every kind: "additive",
        "level_shift", "temporary_change" and "innovational".
    outlier_significance : float, default 0.05
        The chance of reporting any outlier in a series that has none (Bonferroni).
    target_transformer : transformer or list of transformers, optional
        Applied to the target, in order, and undone on the forecasts.
    n_jobs : int, optional
        Processes over which the series of a panel are spread.

    Attributes
    ----------
    model_ : str
        The model in short, such as "SARIMA(0,1,1)(0,1,1)[12]".
    params_, standard_errors_ : Series
        By name: `ar1`, `ma1`, `sar1`, `sma1`, `mean` or `drift`, covariates and outliers. Signs
        are as in R and statsmodels. For a panel, frames with a row per series.
    variance_, log_likelihood_, aic_, aicc_, bic_ : float
        `variance_` is the maximum-likelihood variance of the innovations. For a panel, Series.
    order_, seasonal_order_ : tuple of int
    season_length_ : int
    outliers_ : DataFrame
        By date: `kind`, `effect`, `standard_error` and `t`.

    See Also
    --------
    AutoSARIMA : Chooses the orders.

    References
    ----------
    Box, G. E. P. and Jenkins, G. M. (1970). Time Series Analysis: Forecasting and Control.
    Holden-Day.

    Chen, C. and Liu, L.-M. (1993). Joint estimation of model parameters and outlier effects in
    time series. Journal of the American Statistical Association, 88(421).

    Examples
    --------
    >>> import numpy as np
    >>> import skts
    >>> X, y = skts.datasets.load_airline()
    >>> model = skts.SARIMA((0, 1, 1), (0, 1, 1)).fit(X, np.log(y))
    >>> model.params_.round(2).to_dict()
    {'ma1': -0.4, 'sma1': -0.56}
    >>> list(model.forecast(12, level=95))
    ['forecast', 'lower_95', 'upper_95']
    """

    _parameter_constraints: dict[str, list[Any]] = {
        "order": [ListOf(*_LAGS)],
        "seasonal_order": [ListOf(*_LAGS)],
        "fixed": [None, Mapping],
    }

    def __init__(
        self,
        order: Sequence[Any] = (1, 0, 0),
        seasonal_order: Sequence[Any] = (0, 0, 0),
        season_length: int | None = None,
        *,
        constant: bool | None = None,
        fixed: Mapping[str, float] | None = None,
        outliers: bool | str | Sequence[str] = False,
        outlier_significance: float = 0.05,
        target_transformer: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.order = order
        self.seasonal_order = seasonal_order
        self.season_length = season_length
        self.constant = constant
        self.fixed = fixed
        self.outliers = outliers
        self.outlier_significance = outlier_significance
        self.target_transformer = target_transformer
        self.n_jobs = n_jobs

    def _fit(self, history: Panel) -> None:
        # A mistake in the settings is reported once, not as a failure of every series.
        self._has_constant(self._orders(history.axis.season_length))
        for name, value in (self.fixed or {}).items():
            check_value(f"fixed[{name!r}]", value, [Real(-np.inf, np.inf, "neither")], "SARIMA")
        super()._fit(history)

    def _lags(self) -> list[Any]:
        """Each of `POLYNOMIALS`' lags."""
        given = (self.order[0], self.order[2], self.seasonal_order[0], self.seasonal_order[2])
        return [range(1, int(lags) + 1) if isinstance(lags, Integral) else lags for lags in given]

    def _stated_season_length(self) -> int | None:
        inline = self.seasonal_order[3] if len(self.seasonal_order) == 4 else 0
        check_value("seasonal_order[3]", inline, [Integer(0)], "SARIMA")
        if inline and self.season_length not in (None, inline):
            raise ValueError(
                f"seasonal_order gives a season of {inline} steps, but season_length is "
                f"{self.season_length}. Give only one of them."
            )
        return inline or self.season_length

    def _orders(self, inferred_season_length: int) -> Orders:
        if len(self.order) != 3 or len(self.seasonal_order) not in (3, 4):
            raise ValueError(
                "order must be (p, d, q), and seasonal_order (P, D, Q) or (P, D, Q, "
                f"season_length). Got {self.order!r} and {self.seasonal_order!r}."
            )
        for name, order in (("order", self.order), ("seasonal_order", self.seasonal_order)):
            check_value(f"{name}[1]", order[1], [Integer(0, _MAX_DIFFERENCES)], "SARIMA")
            for i in (0, 2):
                lags = [Integer(0, _MAX_LAG), ListOf(Integer(1, _MAX_LAG), allow_empty=True)]
                check_value(f"{name}[{i}]", order[i], lags, "SARIMA")
        p, q, P, Q = (int(max(lags, default=0)) for lags in self._lags())
        d = int(self.order[1])
        D = int(self.seasonal_order[1])
        season_length = int(self._stated_season_length() or inferred_season_length)
        if (P or D or Q) and season_length < 2:
            raise ValueError(
                f"seasonal_order={self.seasonal_order!r} needs a season of at least 2 steps, and "
                "neither the settings nor the frequency give one. Set season_length."
            )
        return Orders(p, d, q, P, D, Q, season_length)

    def _has_constant(self, orders: Orders) -> bool:
        if self.constant and not orders.constant_name:
            raise ValueError(
                f"{orders} differences {orders.d + orders.D} times, which removes both a mean and "
                "a drift. Leave out constant=True, or difference less."
            )
        if self.constant is None:
            return orders.constant_name == "mean" or orders.constant_name in (self.fixed or {})
        return bool(self.constant)

    def _fit_series(self, series: SeriesData) -> ARIMAState:
        from skts.models.sarima._estimation import best_climb, finish, starting_point
        from skts.models.sarima._outliers import Fit, OutlierSearch
        from skts.models.sarima._regression import Regression, constant_row

        orders = self._orders(series.axis.season_length)
        constant = self._has_constant(orders)
        included = [
            f"{polynomial}{lag}"
            for polynomial, lags in zip(POLYNOMIALS, self._lags(), strict=True)
            for lag in lags
        ]
        covariates = covariate_names(series.names)
        fixed = self._checked_fixed(included + [orders.constant_name] * constant + covariates)
        held = np.array([fixed.get(n, np.nan) if n in included else 0.0 for n in orders.names()])
        free = np.isnan(held)

        y = self._usable_target(series)
        estimates_constant = constant and orders.constant_name not in fixed
        n_estimated = int(free.sum()) + estimates_constant
        reach = max(orders.p, orders.q, max(orders.P, orders.Q) * orders.season_length)
        require_points(y, orders, n_estimated, reach if free.any() else 0)
        held_columns = {i: fixed[name] for i, name in enumerate(covariates) if name in fixed}
        rest = y - series.X[:, list(held_columns)] @ np.array(list(held_columns.values()))
        if constant and not estimates_constant:
            rest -= fixed[orders.constant_name] * constant_row(orders, np.arange(len(y)))
        columns = [i for i in range(len(covariates)) if i not in held_columns]
        regression = Regression(rest, series.X, orders, estimates_constant, columns)
        regression = regression.without_redundant_terms()
        require_points(y, orders, n_estimated + len(regression.columns))

        start = starting_point(orders, held)
        likelihood = regression.likelihood()
        fit = Fit(regression, likelihood, best_climb(likelihood, orders, start, free))
        if kinds := self._outlier_kinds():
            fit = OutlierSearch(orders, start, free, kinds, self.outlier_significance).run(fit)
        state = finish(fit.regression, fit.likelihood, orders, fit.climb, free)
        dropped = [column for column in columns if column not in state.columns]
        state = _with_held_effects(state, fixed.get(orders.constant_name), held_columns)
        state = self._complete(state, series, y, dropped)
        state.names[: len(held)] = [name if name in included else "" for name in orders.names()]
        return state

    def _checked_fixed(self, names: list[str]) -> dict[str, float]:
        fixed = dict(self.fixed or {})
        if unknown := [name for name in fixed if name not in names]:
            raise ValueError(
                f"fixed names {first_few(map(repr, unknown))}, which this model does not have. "
                f"Its coefficients are: {first_few(map(repr, names), limit=20) or 'none'}."
            )
        return fixed

    def _suggest_params(self, trial: Any, hints: SearchHints) -> dict[str, Any]:
        most = min(3, hints.n_observations // 10)
        p = trial.suggest_int("p", 0, most)
        q = trial.suggest_int("q", 0, most)
        d = trial.suggest_int("d", 0, 1)
        P = D = Q = 0
        season_length = self._stated_season_length() or next(iter(hints.season_lengths), 1)
        if season_length > 1 and hints.n_observations >= 2 * season_length + 10:
            P, D, Q = (trial.suggest_int(name, 0, 1) for name in ("P", "D", "Q"))
        drift = d + D == 1 and trial.suggest_categorical("drift", [False, True])
        return {
            "order": (p, d, q),
            "seasonal_order": (P, D, Q, *self.seasonal_order[3:]),
            "constant": True if drift else None,
        }


def _with_held_effects(
    state: ARIMAState, constant: float | None, columns: dict[int, float]
) -> ARIMAState:
    """Put the fixed constant and covariate effects back among the estimated ones."""
    first = sum(state.orders.sizes)
    places = [] if constant is None else [first]
    values = [] if constant is None else [constant]
    for column, value in columns.items():
        places.append(first + state.constant + sum(other < column for other in state.columns))
        values.append(value)
    if not places:
        return state
    return replace(
        state,
        constant=state.constant or constant is not None,
        columns=sorted([*state.columns, *columns]),
        values=np.insert(state.values, places, values),
        errors=np.insert(state.errors, places, np.nan),
        free=np.insert(state.free, places, False),
    )
