"""skforecast's single-series forecasters as skts forecasters."""

import copy
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from skts.core._errors import first_few, import_extra, warn_fallback
from skts.core._local import LocalForecaster, SeriesData
from skts.core._panel import Panel
from skts.core._params import ESTIMATOR

_LAGS = "forecaster__lags"
_ESTIMATOR = "forecaster__estimator__"
# Where a forecaster gives only intervals, paths are read off its quantiles at these levels.
_NODES = np.array([0.001, 0.01, 0.025, 0.05, 0.1, 0.2, 0.3, 0.4])
_LEVELS = np.concatenate([_NODES, [0.5], 1 - _NODES[::-1]])


@dataclass
class _Fitted:
    forecaster: Any
    freq: str | None  # None where pandas has no name for it, and rows are numbered instead
    n_rows: int


class SkforecastRegressor(LocalForecaster):
    """Use a skforecast forecaster in a Pipeline, a search or `compare`.

    It takes `ForecasterRecursive`, `ForecasterDirect`, `ForecasterEquivalentDate` and
    `ForecasterStats` with one estimator. The columns of `X` become `exog`, and a panel gets a copy
    per series. Gaps are filled with the previous row, with a warning. Needs the `skforecast` extra.

    A search can set `forecaster__lags` and `forecaster__estimator__<name>`.

    Intervals and paths come from skforecast's bootstrap of in-sample residuals. The last two
    classes give intervals only, so each of their paths follows one quantile throughout.
    `ForecasterStats` cannot be updated.

    Parameters
    ----------
    forecaster : skforecast forecaster
        It is copied, never changed.
    target_transformer : transformer or list of transformers, optional
        Applied to the target, in order, and undone on the forecasts.
    n_jobs : int, optional
        Processes that fit the series of a panel.

    Attributes
    ----------
    forecaster_ : skforecast forecaster, or Series of them for a panel
        The fitted copy.

    Examples
    --------
    >>> import skts
    >>> from skforecast.recursive import ForecasterRecursive
    >>> from sklearn.linear_model import Ridge
    >>> X, y = skts.datasets.load_airline()
    >>> model = skts.SkforecastRegressor(ForecasterRecursive(Ridge(), lags=13)).fit(X, y)
    >>> model.forecast(3).shape
    (3, 1)
    """

    _forecasts_mean = True
    _parameter_constraints: dict[str, list[Any]] = {"forecaster": ESTIMATOR}
    _needs_skipped_covariates = True
    _takes_frames = True
    _allows_missing_target = True
    _uses_wall_clock = False

    def __init__(
        self, forecaster: Any, *, target_transformer: Any = None, n_jobs: int | None = None
    ) -> None:
        self.forecaster = forecaster
        self.target_transformer = target_transformer
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Learn from the past.

        Parameters
        ----------
        X : DataFrame, array or None
            Time, series and covariates. With no time here, it comes from the index of `y`.
        y : Series or array
            The target. NaN marks a missing value.
        sample_weight : array or Series, optional
            The weight of each row, for `ForecasterRecursive` and `ForecasterDirect`. It takes the
            place of their `weight_func`.
        """
        if sample_weight is not None and not hasattr(self.forecaster, "create_sample_weights"):
            name = type(self.forecaster).__name__
            warn_fallback(f"{name} takes no sample_weight, so it is fitted without.")
            sample_weight = None
        return self._fit_rows(X, y, sample_weight)

    def set_params(self, **params: Any) -> Self:
        """Set parameters, those of the skforecast forecaster's lags and estimator too."""
        inner = {name: params.pop(name) for name in list(params) if name.startswith(_ESTIMATOR)}
        lags = [params.pop(_LAGS)] if _LAGS in params else []
        super().set_params(**params)
        if inner or lags:
            self.forecaster = copy.deepcopy(self.forecaster)
        if inner:
            self.forecaster.set_params({k.removeprefix(_ESTIMATOR): v for k, v in inner.items()})
        if lags:
            self.forecaster.set_lags(lags[0])
        return self

    @property
    def forecaster_(self) -> Any:
        """The fitted skforecast forecaster; for a panel, a Series of them."""
        return self._per_series(lambda state: state.forecaster, "forecaster")

    def _is_statistical(self) -> bool:
        return hasattr(self.forecaster, "estimator_ids")

    def _fit(self, history: Panel) -> None:
        recursive = import_extra("skforecast.recursive", "skforecast")
        supported = (
            recursive.ForecasterRecursive,
            recursive.ForecasterEquivalentDate,
            recursive.ForecasterStats,
            import_extra("skforecast.direct", "skforecast").ForecasterDirect,
        )
        several = self._is_statistical() and len(self.forecaster.estimator_ids) > 1
        if several or not isinstance(self.forecaster, supported):
            raise ValueError(
                f"SkforecastRegressor takes {', '.join(c.__name__ for c in supported)}, with one "
                f"estimator; got {type(self.forecaster).__name__}"
                f"{' with several' if several else ''}. For a global model of many series, use "
                "skts.RecursiveForecaster."
            )
        super()._fit(history)

    def _update(self, history: Panel, before: Panel) -> None:
        if self._is_statistical():
            raise ValueError("ForecasterStats cannot take new data without a refit. Call fit.")
        super()._update(history, before)

    def _fit_series(self, series: SeriesData) -> _Fitted:
        # An offset in dates becomes a number of steps only at fit, where skforecast checks it.
        window = self.forecaster.window_size
        needed = 1 if isinstance(window, pd.DateOffset) else window + 1
        if len(series) < needed:
            raise ValueError(
                f"{type(self.forecaster).__name__} needs at least {needed} points, but the series "
                f"has {len(series)} sample(s). Use shorter lags."
            )
        if missing := int(np.isnan(series.y).sum()):
            warn_fallback(f"skforecast needs every step, so {missing} gaps repeat the row before.")
        if series.covariates is not None:
            empty = series.covariates[series.given].isna().any()
            if empty.any():
                warn_fallback(
                    f"Empty cells of {first_few(map(repr, empty.index[empty]), limit=8)} repeat "
                    "the row before for skforecast."
                )
        state = _Fitted(copy.deepcopy(self.forecaster), _frequency(series), len(series))
        y, exog = _frames(state, series)
        options = {} if self._is_statistical() else {"store_in_sample_residuals": True}
        if series.weight is None or not hasattr(self.forecaster, "create_sample_weights"):
            state.forecaster.fit(y=y, exog=exog, **options)
            return state
        weights = pd.Series(series.weight, y.index)
        state.forecaster.weight_func = lambda index: weights[index].to_numpy()
        state.forecaster.fit(y=y, exog=exog, **options)
        state.forecaster.weight_func = self.forecaster.weight_func  # a lambda cannot be saved
        return state

    def _fitted_series(self, state: _Fitted, series: SeriesData) -> np.ndarray:
        forecaster = state.forecaster
        if self._is_statistical():
            return _statistical_fitted(forecaster)
        y, exog = _frames(state, series)
        fitted = np.full(len(y), np.nan)
        window = forecaster.window_size
        if isinstance(getattr(forecaster, "offset", None), pd.DateOffset):
            # Months differ in length, so the window that fit measured may be too short elsewhere.
            reached = y.index
            for _ in range(forecaster.n_offsets):
                reached = reached - forecaster.offset
            window = max(window, int((np.arange(len(y)) - y.index.searchsorted(reached)).max()))
        for row in range(window, len(y)):
            step = None if exog is None else exog.iloc[row : row + 1]
            past = y.iloc[row - window : row]
            fitted[row] = forecaster.predict(steps=1, last_window=past, exog=step).iloc[0]
        return fitted

    def _arguments(self, state: _Fitted, series: SeriesData, future: SeriesData) -> dict[str, Any]:
        arguments = {"steps": len(future), "exog": _frames(state, future)[1]}
        if len(series) != state.n_rows:
            arguments["last_window"] = _frames(state, series)[0]
        return arguments

    def _forecast_series(
        self, state: _Fitted, series: SeriesData, future: SeriesData
    ) -> np.ndarray:
        return state.forecaster.predict(**self._arguments(state, series, future)).to_numpy()

    def _quantiles_series(
        self, state: _Fitted, series: SeriesData, future: SeriesData, quantiles: np.ndarray
    ) -> np.ndarray | None:
        if hasattr(state.forecaster, "predict_bootstrapping"):
            return None
        arguments = self._arguments(state, series, future)
        columns = []
        for quantile in quantiles.tolist():
            # skforecast refuses an interval of no width, and the median is the forecast anyway.
            tail = round(min(quantile, 1 - quantile, 0.4999), 9)
            options: dict[str, Any] = {"interval": [tail, 1 - tail]}
            if self._is_statistical():
                options = {"alpha": 2 * tail}
            frame = state.forecaster.predict_interval(**arguments, **options)
            bound = "lower_bound" if quantile < 0.5 else "upper_bound"
            columns.append(frame["pred" if quantile == 0.5 else bound].to_numpy())
        return np.column_stack(columns)

    def _simulate_series(
        self,
        state: _Fitted,
        series: SeriesData,
        future: SeriesData,
        n_paths: int,
        rng: np.random.Generator,
    ) -> np.ndarray:
        curves = self._quantiles_series(state, series, future, _LEVELS)
        if curves is not None:
            levels = rng.uniform(size=n_paths)
            return np.array([np.interp(levels, _LEVELS, curve) for curve in curves])
        return state.forecaster.predict_bootstrapping(
            **self._arguments(state, series, future),
            n_boot=n_paths,
            use_binned_residuals=False,
            random_state=int(rng.integers(2**31 - 1)),
        ).to_numpy()

    def _n_paths(self) -> int:
        return 500


def _frequency(series: SeriesData) -> str | None:
    if not series.axis.has_dates or len(series) < 3:
        return None
    return pd.infer_freq(_timestamps(series))


def _timestamps(series: SeriesData) -> pd.DatetimeIndex:
    times = series.times
    return times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times


def _frames(state: _Fitted, series: SeriesData) -> tuple[pd.Series, pd.DataFrame | None]:
    """The target and covariates on the kind of index that skforecast takes."""
    if state.freq is None:
        index = pd.RangeIndex(series.steps[0], series.steps[-1] + 1)
    else:
        index = pd.DatetimeIndex(_timestamps(series), freq=state.freq)
    y = pd.Series(series.y, index, name="y").ffill()
    frame = series.covariates
    if frame is None or frame.shape[1] == 0:
        return y, None
    return y, frame.set_axis(index).ffill()


def _statistical_fitted(forecaster: Any) -> np.ndarray:
    (estimator,) = forecaster.estimators_
    if hasattr(estimator, "get_fitted_values"):
        fitted = np.asarray(estimator.get_fitted_values(), dtype=np.float64)
    else:
        fitted = np.asarray(estimator.sarimax_res.fittedvalues, dtype=np.float64)
    if forecaster.transformer_y is not None:
        known = ~np.isnan(fitted)
        fitted[known] = np.ravel(forecaster.transformer_y.inverse_transform(fitted[known, None]))
    return fitted
