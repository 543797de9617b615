"""Warnings belong to the thread that causes them."""

import re
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from sklearn import config_context, get_config

import skts
from skts.core._errors import quiet_fallbacks, warn_fallback
from skts.core._parallel import run_tasks
from skts.core._warnings import quiet_library

SECONDS = 20


class Paused(skts.base.LocalForecaster):
    """Its fit waits to be let go. The events are kept by number, as a model is cloned."""

    events = {}

    def __init__(self, number=0):
        self.number = number

    def _fit_series(self, series):
        entered, may_go_on = self.events[self.number]
        entered.set()
        assert may_go_on.wait(SECONDS)

    def _forecast_series(self, state, series, future):
        return np.full(len(future), series.y[-1])


@pytest.mark.filterwarnings("error::skts.FallbackWarning")
@pytest.mark.parametrize(
    "wrap",
    [lambda model: skts.StackedForecaster([model], 2), skts.ConformalForecaster],
    ids=["stack", "conformal"],
)
def test_overlapping_fits_leave_other_threads_warnings_on(wrap):
    y = np.random.default_rng(0).normal(100, 5, 30)
    Paused.events = {number: (threading.Event(), threading.Event()) for number in range(2)}
    wrap(skts.Naive()).fit(None, y)  # the libraries that a fit imports add filters of their own
    before = list(warnings.filters)
    with ThreadPoolExecutor(2) as pool:
        fits = []
        for number, (entered, _) in Paused.events.items():
            fits.append(pool.submit(wrap(Paused(number)).fit, None, y))
            assert entered.wait(SECONDS)
        during = list(warnings.filters)
        meanwhile = error_in_thread(lambda: warn_fallback("meanwhile"))
        for fit, (_, may_go_on) in zip(fits, Paused.events.values(), strict=True):
            may_go_on.set()
            fit.result()
    assert isinstance(meanwhile, skts.FallbackWarning)
    assert before == during == warnings.filters


def error_in_thread(call):
    """What a call raises in another thread."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(call).exception()


@pytest.mark.filterwarnings("error")
def test_a_librarys_warning_is_dropped_in_one_thread_only():
    def library():
        warnings.warn("old spelling", FutureWarning, stacklevel=1)

    before = list(warnings.filters)
    with quiet_library(FutureWarning):
        library()
        assert isinstance(error_in_thread(library), FutureWarning)
    assert warnings.filters == before


@pytest.mark.filterwarnings("error::skts.FallbackWarning")
def test_workers_follow_the_callers_settings_and_hand_it_their_warnings():
    def task():
        warn_fallback("from a worker")
        return get_config()["assume_finite"]

    with quiet_fallbacks(), config_context(assume_finite=True):
        assert list(run_tasks(task, [(), ()], n_jobs=2, backend="threading")) == [True, True]
    with pytest.raises(skts.FallbackWarning, match="from a worker"):
        list(run_tasks(task, [(), ()], n_jobs=2, backend="threading"))


def test_no_module_swaps_the_warning_filters():
    swaps = re.compile(r"(catch_warnings|simplefilter|filterwarnings)\(|sklearn\.utils\.parallel")
    files = Path(skts.__file__).parent.rglob("*.py")
    assert [file.name for file in files if swaps.search(file.read_text("utf-8"))] == []
