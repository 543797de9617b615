"""The objects that skts's functions return, for type annotations and `isinstance`.

Their attributes and methods are public. Their constructors are not: only skts makes them.
"""

from skts.diagnostics._differencing import StationarityTest
from skts.diagnostics._residuals import ResidualCheck
from skts.model_selection._compare import Comparison
from skts.model_selection._result import BacktestResult

__all__ = ["BacktestResult", "Comparison", "ResidualCheck", "StationarityTest"]
