"""Base classes for your own forecaster, and the read-only data that their hooks receive.

Subclass `LocalForecaster` for a model of one series, and `BaseForecaster` for one of a whole panel.
The hooks and attributes that their docstrings list are public, and keep working in later releases.
"""

from skts.core._base import BaseForecaster
from skts.core._local import LocalForecaster
from skts.core._panel import Panel
from skts.core._series import SeriesData

__all__ = ["BaseForecaster", "LocalForecaster", "Panel", "SeriesData"]
