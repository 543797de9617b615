"""Pictures of forecasts, backtests and diagnostics. Each takes and returns matplotlib axes."""

from skts.plots._correlation import acf, cross_correlation, pacf
from skts.plots._evaluation import comparison, errors, splits
from skts.plots._explanation import explanation
from skts.plots._forecast import backtest, forecast
from skts.plots._hierarchy import hierarchy
from skts.plots._model import importances, residuals, roots
from skts.plots._patterns import components, decomposition, seasonal

__all__ = [
    "acf",
    "backtest",
    "comparison",
    "components",
    "cross_correlation",
    "decomposition",
    "errors",
    "explanation",
    "forecast",
    "hierarchy",
    "importances",
    "pacf",
    "residuals",
    "roots",
    "seasonal",
    "splits",
]
