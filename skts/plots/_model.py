"""Looking into a fitted model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skts.core._introspection import unwrap
from skts.core._params import Integer, check_value
from skts.diagnostics._correlation import acf
from skts.diagnostics._residuals import ResidualCheck, check_residuals
from skts.diagnostics._roots import roots as find_roots
from skts.plots import _canvas as canvas
from skts.plots._correlation import draw_correlations
from skts.plots._series import with_gaps

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_QUANTILES = 400


def residuals(model: Any, *, series: Any = None, ax: Any = None) -> np.ndarray:
    """Draw one-step errors over time, their autocorrelations, a histogram and a normal Q-Q plot.

    Parameters
    ----------
    model : fitted forecaster, Pipeline or search; residuals; or the result of `check_residuals`
    series : label, optional
        Which series of a panel.
    ax : array of 4 Axes, optional

    Returns
    -------
    array of 4 Axes

    Examples
    --------
    >>> import skts
    >>> X, y = skts.datasets.load_airline()
    >>> len(skts.plots.residuals(skts.SeasonalNaive().fit(X, y)))
    4
    """
    check = model if isinstance(model, ResidualCheck) else check_residuals(model, series=series)
    errors = with_gaps(check.residuals)
    p_values = check.tests["p_value"]
    axes = canvas.several_axes(ax, 4, columns=2, height=2.9)
    over_time, by_lag, histogram, quantiles = axes
    over_time.axhline(0, color=canvas.GREY, linewidth=0.8)
    canvas.draw_line(over_time, errors, canvas.INK, linewidth=0.8)
    canvas.time_ticks(over_time, errors.index)
    canvas.value_ticks(over_time.yaxis)
    canvas.caption(over_time, f"Residuals (zero mean: {_p(p_values['zero_mean'])})")
    draw_correlations(by_lag, acf(errors, int(check.ljung_box.index[-1])), "")
    canvas.caption(by_lag, f"Autocorrelation (Ljung-Box: {_p(p_values['ljung_box'])})")
    _draw_histogram(histogram, check.residuals.to_numpy())
    _draw_quantiles(quantiles, check.residuals.to_numpy())
    canvas.caption(quantiles, f"Normal Q-Q (Shapiro-Wilk: {_p(p_values['shapiro_wilk'])})")
    return axes


def roots(model: Any, *, series: Any = None, ax: Axes | None = None) -> Axes:
    """Draw a SARIMA model's inverse roots in the unit circle.

    Parameters
    ----------
    model, series
        As for `skts.diagnostics.roots`.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import skts
    >>> ax = skts.plots.roots(skts.SARIMA((2, 1, 1)).fit(*skts.datasets.load_airline()))
    """
    table = find_roots(model, series=series)
    ax = canvas.one_axes(ax, height=4.6, width=4.6)
    angles = np.linspace(0, 2 * np.pi, 200)
    ax.plot(np.cos(angles), np.sin(angles), color=canvas.GREY, linewidth=1)
    ax.grid(False)
    for draw in (ax.axhline, ax.axvline):
        draw(0, color=canvas.FAINT, zorder=0)
    handles = []
    for kind, own in table.groupby("polynomial"):
        color, marker = (canvas.BLUE, "o") if kind == "ar" else (canvas.ORANGE, "D")
        x = own["inverse_real"]
        y = own["inverse_imag"]
        handles.append(ax.scatter(x, y, 24, color, marker=marker, label=kind.upper(), zorder=3))
    ax.set_aspect("equal")
    ax.locator_params(nbins=5)
    canvas.caption(ax, "Inverse roots", x="Real part", y="Imaginary part")
    if handles:
        canvas.legend(ax, handles)
    return ax


def importances(model: Any, *, top: int = 20, ax: Axes | None = None) -> Axes:
    """Draw each feature's share of the importance, the largest first.

    Parameters
    ----------
    model : fitted estimator, Pipeline or search; or a Series of importances
        Its last step needs `feature_importances_`, as `RecursiveForecaster` has.
    top : int, default=20
        How many features to draw.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import skts
    >>> from sklearn.linear_model import Ridge
    >>> model = skts.RecursiveForecaster(Ridge(), lags=13).fit(*skts.datasets.load_airline())
    >>> len(skts.plots.importances(model, top=5).patches)
    5
    """
    from matplotlib.ticker import PercentFormatter

    check_value("top", top, [Integer(1)])
    values = model if isinstance(model, pd.Series) else _importances_of(model)
    shares = (values / (values.abs().sum() or 1)).sort_values(ascending=False, kind="stable")
    shown = shares.iloc[:top]
    ax = canvas.one_axes(ax, height=0.9 + 0.26 * len(shown), width=7)
    canvas.horizontal_bars(ax, shown, [f"{share:.1%}" for share in shown])
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0 if shown.max() > 0.1 else 1))
    cut = f", top {top} of {len(shares):,} features" if len(shares) > top else ""
    canvas.caption(ax, x=f"Share of the importance{cut}")
    return ax


def _importances_of(model: Any) -> pd.Series:
    final = unwrap(model)[1]
    if not hasattr(final, "feature_importances_"):
        raise ValueError(
            f"{type(final).__name__} has no feature importances. Pass a RecursiveForecaster or "
            "DirectForecaster around trees or a linear model, or a Series of importances."
        )
    values = final.feature_importances_
    if isinstance(values, pd.Series):
        return values
    names = getattr(final, "feature_names_in_", [f"x{i}" for i in range(len(values))])
    return pd.Series(values, index=names, dtype=float)


def _draw_histogram(ax: Axes, errors: np.ndarray) -> None:
    bins = int(np.clip(np.sqrt(len(errors)) * 1.5, 6, 60))
    edges = ax.hist(errors, bins, color=canvas.BLUE, alpha=0.55)[1]
    x = np.linspace(edges[0], edges[-1], 200)
    density = np.exp(-(((x - errors.mean()) / errors.std()) ** 2) / 2) / errors.std()
    counts = density / np.sqrt(2 * np.pi) * len(errors) * (edges[1] - edges[0])
    ax.plot(x, counts, color=canvas.INK, linewidth=1)
    ax.locator_params(axis="x", nbins=6)
    canvas.value_ticks(ax.xaxis)
    canvas.caption(ax, "Distribution, and a normal curve", x="Residual", y="Count")


def _draw_quantiles(ax: Axes, errors: np.ndarray) -> None:
    from scipy.special import ndtri

    n = len(errors)
    normal = ndtri((np.arange(n) + 0.5) / n)
    # Evenly spaced along the axis, so that thinning keeps the tails.
    shown = np.unique(normal.searchsorted(np.linspace(normal[0], normal[-1], _MOST_QUANTILES)))
    shown = np.arange(n) if n <= _MOST_QUANTILES else np.minimum(shown, n - 1)
    ends = normal[[0, -1]]
    ax.plot(ends, errors.mean() + errors.std() * ends, color=canvas.INK, linewidth=1)
    ax.scatter(normal[shown], np.sort(errors)[shown], 10, canvas.BLUE, linewidths=0, zorder=3)
    canvas.value_ticks(ax.yaxis)
    canvas.caption(ax, x="Normal quantile", y="Residual")


def _p(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.2g}"
