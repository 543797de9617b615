"""Seasonal ARIMA whose orders are chosen from the data."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skts.core._errors import warn_fallback
from skts.core._hints import SearchHints
from skts.core._local import SeriesData
from skts.core._panel import Panel
from skts.core._params import AUTO_TARGET_TRANSFORMER, Integer, Options
from skts.models._transformer_choice import choose_for_sarima
from skts.models.sarima._base import BaseSARIMA, require_points
from skts.models.sarima._state import ARIMAState, Orders, Outlier
from skts.models.sarima._summary import candidate_rows

if TYPE_CHECKING:
    from skts.models.sarima._search import OrderSearch

# Orders and outliers depend on each other, so each is chosen again after the other changes.
_OUTLIER_ROUNDS = 3


class AutoSARIMA(BaseSARIMA):
    """Seasonal ARIMA with its differences and orders chosen from the data.

    Seasonal strength sets D and KPSS tests set d. The other orders and the constant are then
    chosen by an information criterion, among models that all have those differences. Columns of
    `X` make it a regression with ARIMA errors.

    Parameters
    ----------
    season_length : int, optional
        Steps per season; 1 for no season. By default it follows from the frequency.
    d, D : int, optional
        Ordinary and seasonal differences, to set them instead of testing.
    max_d, max_D : int, default 2 and 1
        The most differences that the tests may choose.
    max_p, max_q, max_P, max_Q : int, default 5, 5, 2 and 2
        The highest orders to try.
    max_order : int, default 5
        The highest p + q + P + Q in a full search.
    method : {"stepwise", "full"}, default "stepwise"
        Move from model to better neighbour, or fit every model within the limits.
    criterion : {"aicc", "aic", "bic"}, default "aicc"
        What ranks the models.
    constant : bool, optional
        A mean (no differences) or drift (one). By default the criterion decides; False never
        has one, and True has one wherever the differences allow.
    outliers : bool, str or list of str, default False
        Find outliers and estimate them with the model. True looks for every kind: "additive",
        "level_shift", "temporary_change" and "innovational".
    outlier_significance : float, default 0.05
        The chance of reporting any outlier in a series that has none (Bonferroni).
    target_transformer : "auto", transformer or list of them, optional
        Applied to the target, in order, and undone on the forecasts. "auto" chooses from the
        training data: closed hours, a Box-Cox power or none, and the calendar's seasons.
        `target_transformer_` lists the choice.
    n_jobs : int, optional
        Processes over which the series of a panel are spread.

    Attributes
    ----------
    order_, seasonal_order_ : tuple of int
        The chosen (p, d, q) and (P, D, Q). For a panel, Series.
    candidates_ : DataFrame
        Every model tried, best first. `within_2` marks those within 2 units of the best.
    model_, params_, standard_errors_, variance_, log_likelihood_, aic_, aicc_, bic_, outliers_
        As for `SARIMA`.

    References
    ----------
    Hyndman, R. J. and Khandakar, Y. (2008). Automatic time series forecasting: the forecast
    package for R. Journal of Statistical Software, 27(3).

    Chen, C. and Liu, L.-M. (1993). Joint estimation of model parameters and outlier effects in
    time series. Journal of the American Statistical Association, 88(421).

    Examples
    --------
    >>> import numpy as np
    >>> import skts
    >>> X, y = skts.datasets.load_airline()
    >>> model = skts.AutoSARIMA().fit(X, np.log(y))
    >>> model.model_
    'SARIMA(0,1,1)(0,1,1)[12]'
    """

    _parameter_constraints: dict[str, list[Any]] = {
        **{name: [None, Integer(0, 4)] for name in ("d", "D")},
        **{name: [Integer(0, 4)] for name in ("max_d", "max_D")},
        **{name: [Integer(0, 30)] for name in ("max_p", "max_q", "max_P", "max_Q", "max_order")},
        "method": [Options("stepwise", "full")],
        "criterion": [Options("aicc", "aic", "bic")],
        "target_transformer": AUTO_TARGET_TRANSFORMER,
    }

    def __init__(
        self,
        season_length: int | None = None,
        *,
        d: int | None = None,
        D: int | None = None,
        max_d: int = 2,
        max_D: int = 1,
        max_p: int = 5,
        max_q: int = 5,
        max_P: int = 2,
        max_Q: int = 2,
        max_order: int = 5,
        method: str = "stepwise",
        criterion: str = "aicc",
        constant: bool | None = None,
        outliers: bool | str | Sequence[str] = False,
        outlier_significance: float = 0.05,
        target_transformer: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.season_length = season_length
        self.d = d
        self.D = D
        self.max_d = max_d
        self.max_D = max_D
        self.max_p = max_p
        self.max_q = max_q
        self.max_P = max_P
        self.max_Q = max_Q
        self.max_order = max_order
        self.method = method
        self.criterion = criterion
        self.constant = constant
        self.outliers = outliers
        self.outlier_significance = outlier_significance
        self.target_transformer = target_transformer
        self.n_jobs = n_jobs

    @property
    def candidates_(self) -> pd.DataFrame:
        """Every model tried, indexed by rank (and first by series, for a panel).

        `delta` is the criterion less the best one's. A model with a root next to the unit circle,
        or with too few observations, is not `usable` and ranks last.
        """
        return self._stacked_per_series(_candidate_table)

    def _choose_transformers(self, history: Panel) -> list[Any]:
        return choose_for_sarima(history, self.season_length, self.D)

    def _fit_series(self, series: SeriesData) -> ARIMAState:
        from skts.models.sarima._estimation import finish
        from skts.models.sarima._outliers import OutlierSearch
        from skts.models.sarima._prediction import outlier_effect

        season_length = int(self.season_length or series.axis.season_length)
        if self.D and season_length < 2:
            raise ValueError(
                f"D={self.D} needs a season of at least 2 steps, and neither the settings nor the "
                "frequency give one. Set season_length."
            )
        y = self._usable_target(series)
        search = self._search(y, series.X, season_length, y, [])
        kinds = self._outlier_kinds()
        for _ in range(_OUTLIER_ROUNDS if kinds else 0):
            orders, before = search.best()
            free = np.ones(sum(orders.sizes), dtype=bool)
            start = np.zeros(len(free))
            fit = OutlierSearch(orders, start, free, kinds, self.outlier_significance).run(before)
            if list(fit.regression.outliers) == list(before.regression.outliers):
                break
            state = finish(fit.regression, fit.likelihood, orders, fit.climb, free)
            cleaned = y - outlier_effect(state, np.arange(len(y)))
            search = self._search(y, series.X, season_length, cleaned, state.outliers)

        orders, fit = search.best()
        free = np.ones(sum(orders.sizes), dtype=bool)
        state = finish(fit.regression, fit.likelihood, orders, fit.climb, free)
        state.candidates = search.table()
        state.ranked_by = search.criterion
        state.ranked_exactly = search.exact
        n_known = np.count_nonzero(~np.isnan(y))
        if season_length > 1 and n_known <= 2 * season_length and self.D is None:
            warn_fallback(
                f"AutoSARIMA needs at least {2 * season_length + 1} points to find a season of "
                f"{season_length} steps, but the series has {n_known}, so the model has no season. "
                "Set season_length=1 to accept that, or D=1 to impose one."
            )
        dropped = [column for column in range(len(series.names)) if column not in state.columns]
        return self._complete(state, series, y, dropped)

    def _search(
        self,
        y: np.ndarray,
        X: np.ndarray,
        season_length: int,
        cleaned: np.ndarray,
        outliers: Sequence[Outlier],
    ) -> "OrderSearch":
        """Choose differences on `cleaned`, which is `y` less the outliers, then the orders."""
        from skts.models.sarima._regression import Regression
        from skts.models.sarima._search import OrderSearch, choose_differences

        least = Orders(d=int(self.d or 0), D=int(self.D or 0), season_length=season_length)
        require_points(y, least, int(self._constants(least)[0]))
        differences = choose_differences(
            cleaned, X, season_length, (self.d, self.D), (self.max_d, self.max_D)
        )
        constants = self._constants(differences)
        # Among the values that start the differencing there is no innovation to be outlying.
        outliers = [
            outlier
            for outlier in outliers
            if outlier.kind != "innovational" or outlier.position >= differences.n_starting
        ]
        regression = Regression(y, X, differences, constants[0], range(X.shape[1]), outliers)
        regression = regression.without_redundant_terms()
        require_points(y, differences, constants[0] + len(regression.columns))
        limits = (self.max_p, self.max_q, self.max_P, self.max_Q)
        search = OrderSearch(regression, constants, limits, self.criterion)
        if self.method == "full":
            search.full(self.max_order)
        else:
            search.stepwise()
        return search

    def _constants(self, differences: Orders) -> tuple[bool, ...]:
        if not differences.constant_name:
            return (False,)
        return (True, False) if self.constant is None else (bool(self.constant),)

    def _suggest_params(self, trial: Any, hints: SearchHints) -> dict[str, Any]:
        # The search settles the orders; what a criterion cannot judge is the differencing.
        params = {"criterion": trial.suggest_categorical("criterion", ["aicc", "bic"])}
        if self.d is None:
            params["d"] = trial.suggest_int("d", 0, min(self.max_d, 1))
        season_length = self.season_length or next(iter(hints.season_lengths), 1)
        if self.D is None and season_length > 1 and hints.n_observations > 2 * season_length:
            params["D"] = trial.suggest_int("D", 0, min(self.max_D, 1))
        return params


def _candidate_table(state: ARIMAState) -> pd.DataFrame:
    rows = candidate_rows(state)
    return pd.DataFrame(rows, index=pd.RangeIndex(1, len(rows) + 1, name="rank"))
