"""Time axis, panel arrays, input checks and the forecaster base classes."""
