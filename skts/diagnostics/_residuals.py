"""Whether a forecaster has left only noise."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skts.core._base import BaseForecaster
from skts.core._errors import first_few
from skts.core._panel import Panel
from skts.core._params import Integer, check_value
from skts.diagnostics._correlation import autocorrelations
from skts.diagnostics._input import SIGNIFICANCE, read_series, require_variation, select_series

_SHAPIRO_LIMIT = 5000  # its p-value is not reliable beyond


@dataclass(frozen=True, repr=False, eq=False)
class ResidualCheck:
    """The result of `check_residuals`. Print it to read the verdict.

    Attributes
    ----------
    tests : DataFrame
        `statistic`, `p_value` and `passed` for ljung_box, zero_mean, jarque_bera and shapiro_wilk.
    ljung_box : DataFrame
        `statistic`, `df` and `p_value` up to each lag that leaves a degree of freedom.
    problems : tuple of str
        What failed and what to try, in plain words.
    residuals : Series
        The values that were tested.
    """

    tests: pd.DataFrame
    ljung_box: pd.DataFrame
    problems: tuple[str, ...]
    residuals: pd.Series

    @property
    def passed(self) -> bool:
        """Whether every test passed."""
        return not self.problems

    def __repr__(self) -> str:
        verdict = self.problems or ("The residuals look like normal white noise around zero.",)
        return "\n".join([self.tests.to_string(float_format="{:.4g}".format), "", *verdict])


def check_residuals(
    model: Any,
    *,
    series: Any = None,
    lags: int | None = None,
    n_params: int | None = None,
    significance: float = 0.05,
) -> ResidualCheck:
    """Test one-step errors for autocorrelation, bias and normality, and say what failed.

    Errors are taken on the scale on which the model assumes noise: after target transformers, and
    relative to the fitted value for multiplicative ETS errors. They are in-sample, so a flexible
    regressor can pass by overfitting; only a backtest measures accuracy.

    Parameters
    ----------
    model : fitted forecaster, Pipeline or search; or a Series or array of residuals
    series : label, optional
        Which series of a panel to check.
    lags : int, optional
        Lags in the Ljung-Box test. By default two seasons or 10, at most a fifth of the data.
    n_params : int, optional
        Degrees of freedom that Ljung-Box loses. By default the number of estimated AR and MA
        coefficients, and 0 for other models.
    significance : float, default=0.05
        For each test on its own, so good residuals fail one now and then.

    Returns
    -------
    ResidualCheck
        With `passed`, `problems`, `tests`, `ljung_box` and `residuals`.

    References
    ----------
    Ljung and Box (1978), "On a measure of lack of fit in time series models".

    Examples
    --------
    >>> import skts
    >>> X, y = skts.datasets.load_airline()
    >>> check = skts.diagnostics.check_residuals(skts.Naive().fit(X, y))
    >>> check.problems[0][:32]
    'The residuals are autocorrelated'
    """
    from scipy import stats

    check_value("n_params", n_params, [None, Integer(0)])
    check_value("significance", significance, SIGNIFICANCE)
    if hasattr(model, "fit"):
        errors, period, lost = _model_errors(model, series)
    else:
        errors = read_series(model if series is None else model.loc[series])
        period = errors.axis.season_length
        lost = 0
    lost = lost if n_params is None else n_params
    require_variation(errors.y, max(8, lost + 4), "A residual check")
    known = errors.y[~np.isnan(errors.y)]
    check_value("lags", lags, [None, Integer(lost + 1, len(known) - 1)])
    lags = lags or max(min(2 * period if period > 1 else 10, round(len(known) / 5)), lost + 3)

    ljung_box, scores = _ljung_box(errors.y, lags, lost)
    unit = known / np.abs(known).max()
    results = {
        "ljung_box": ljung_box[["statistic", "p_value"]].iloc[-1],
        "zero_mean": stats.ttest_1samp(unit, 0.0),
        "jarque_bera": stats.jarque_bera(unit),
        "shapiro_wilk": stats.shapiro(unit[-_SHAPIRO_LIMIT:]),
    }
    tests = pd.DataFrame(
        [tuple(result)[:2] for result in results.values()],
        index=pd.Index(results, name="test"),
        columns=["statistic", "p_value"],
    )
    tests["passed"] = tests["p_value"] >= significance
    residuals = pd.Series(known, errors.axis.to_times(errors.steps[~np.isnan(errors.y)]))
    problems = _explain(tests, scores, period, residuals)
    return ResidualCheck(tests, ljung_box, problems, residuals.rename("residual"))


def _model_errors(model: Any, series: Any) -> tuple[Panel, int, int]:
    """One series' errors, its season length, and the model's number of ARMA coefficients."""
    # These are slow to import, and every model loads this package.
    from skts.core._handle import ForecasterHandle
    from skts.core._introspection import unwrap

    final = unwrap(model)[1]
    if not isinstance(final, BaseForecaster):
        raise ValueError(
            f"{type(final).__name__} is not an skts forecaster, so it keeps no residuals. "
            "Pass them instead: check_residuals(y - model.predict(X))."
        )
    series_id = select_series(final, series)
    handle = ForecasterHandle(final)
    history = handle.transformed_history.select(np.array([series_id]))
    errors = handle.innovations(history)
    lost = handle.n_arma_params(series_id)
    period = getattr(final, "season_length_", None)
    if not isinstance(period, int | np.integer):
        period = history.axis.season_length
    return history.with_y(errors), int(period), int(lost)


def _ljung_box(errors: np.ndarray, lags: int, lost: int) -> tuple[pd.DataFrame, pd.Series]:
    """The test up to each lag, and each lag's own share of the statistic."""
    from scipy.special import chdtrc

    correlations, sizes = autocorrelations(errors, lags)
    index = pd.RangeIndex(1, lags + 1, name="lag")
    # A lag at which gaps leave no pair adds nothing, and no degree of freedom.
    scores = pd.Series(correlations**2 * sizes * (sizes + 2) / (sizes - index.to_numpy()), index)
    table = pd.DataFrame({"statistic": scores.fillna(0).cumsum(), "df": scores.notna().cumsum()})
    table = table.assign(df=table["df"] - lost).query("df > 0")
    if table.empty:
        raise ValueError(f"Too few residuals lie within {lags} steps of each other. Raise lags.")
    return table.assign(p_value=chdtrc(table["df"], table["statistic"])), scores


def _explain(
    tests: pd.DataFrame, scores: pd.Series, period: int, residuals: pd.Series
) -> tuple[str, ...]:
    failed = ~tests["passed"]
    p_value = tests["p_value"]
    problems = []
    if failed["ljung_box"]:
        worst = int(scores.idxmax())
        seasonal = period > 1 and worst % period == 0
        problems.append(
            f"The residuals are autocorrelated, most at lag {worst} (Ljung-Box over {len(scores)} "
            f"lags, {_p(p_value['ljung_box'])}): the model leaves a pattern unused. "
            + ("Add a seasonal term." if seasonal else "Add lags, or AR or MA terms.")
        )
    if failed["zero_mean"]:
        side = "low" if residuals.mean() > 0 else "high"
        problems.append(
            f"The residuals average {residuals.mean():.4g}, not zero ({_p(p_value['zero_mean'])}):"
            f" the model predicts too {side}. Add a constant, a drift or a trend."
        )
    normality = p_value[["jarque_bera", "shapiro_wilk"]]
    if failed[normality.index].any():
        largest = (residuals - residuals.median()).abs().idxmax()
        problems.append(
            f"The residuals are not normal ({_p(normality.min())}; skewness "
            f"{residuals.skew():.2f}, excess kurtosis {residuals.kurt():.2f}; the largest is at "
            f"{first_few([largest])}): normal intervals may be off. Try BoxCox or OutlierCleaner, "
            "or take intervals from ConformalForecaster."
        )
    return tuple(problems)


def _p(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.3f}"
