"""Forecasting panels that do not fit in memory, with Dask."""

from skts.dask._forecast import forecast
from skts.dask._global import fit

__all__ = ["fit", "forecast"]
