import os

# Tests run side by side on few cores, where OpenMP's busy waiting is ruinous.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    return _forbid_missing_packages((yield))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    return _forbid_missing_packages((yield))


def _forbid_missing_packages(report):
    """With SKTS_REQUIRE_ORACLES set, a test skipped for a missing package fails."""
    is_missing = report.skipped and "could not import" in str(report.longrepr)
    if is_missing and os.environ.get("SKTS_REQUIRE_ORACLES"):
        report.outcome, report.longrepr = "failed", str(report.longrepr)
    return report
