"""Statistical checks of a series and of a fitted forecaster."""

from skts.diagnostics._correlation import acf, cross_correlation, pacf
from skts.diagnostics._decompose import decompose, seasonal_strength
from skts.diagnostics._differencing import adf, kpss, ndiffs, nsdiffs
from skts.diagnostics._residuals import check_residuals
from skts.diagnostics._roots import roots
from skts.diagnostics._season_length import detect_season_length

__all__ = [
    "acf",
    "adf",
    "check_residuals",
    "cross_correlation",
    "decompose",
    "detect_season_length",
    "kpss",
    "ndiffs",
    "nsdiffs",
    "pacf",
    "roots",
    "seasonal_strength",
]
