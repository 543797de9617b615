"""Settings for the tests in tests/ and for the docstring examples in skts/."""

import os
from collections.abc import Generator
from importlib.util import find_spec
from typing import Any

import pytest

# Tests run side by side on few cores, where OpenMP's busy waiting is ruinous.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

REQUIRE_ORACLES = bool(os.environ.get("SKTS_REQUIRE_ORACLES"))
collect_ignore = [] if find_spec("skforecast") else ["skts/compose/_skforecast.py"]


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report() -> Generator[None, Any, Any]:
    return _forbid_missing_packages((yield))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport() -> Generator[None, Any, Any]:
    return _forbid_missing_packages((yield))


def _forbid_missing_packages(report: Any) -> Any:
    """With SKTS_REQUIRE_ORACLES set, a test that is skipped for a missing package fails."""
    if REQUIRE_ORACLES and report.skipped and "could not import" in str(report.longrepr):
        report.outcome, report.longrepr = "failed", str(report.longrepr)
    return report
