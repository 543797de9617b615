"""Checks for your own forecaster. They need no test runner."""

from skts.testing._check import check_forecaster

__all__ = ["check_forecaster"]
