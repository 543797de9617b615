import os
import threading
import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
from lightgbm import LGBMRegressor
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.ensemble import RandomForestRegressor, VotingRegressor

import skts
from skts.core._parallel import single_threaded
from skts.core._warnings import recorded_warnings


def test_workers_share_the_cores_and_change_no_result(monkeypatch):
    class Probe(RegressorMixin, BaseEstimator):
        def __init__(self, n_jobs=None):
            self.n_jobs = n_jobs

        def fit(self, X, y):
            from threadpoolctl import threadpool_info

            self.threads_ = max(pool["num_threads"] for pool in threadpool_info())
            self.process_ = os.getpid()
            return self

        def predict(self, X):
            return np.zeros(len(X))

    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        monkeypatch.delenv(variable, raising=False)
    X, y = skts.datasets.load_tourism()
    for probe in skts.PerSeriesForecaster(Probe(), n_jobs=2).fit(X, y).estimators_.values():
        assert probe.process_ != os.getpid()
        assert probe.threads_ <= max(joblib.cpu_count() // 2, 1)
        assert probe.n_jobs == 1
    alone, shared = (skts.Theta(n_jobs=n).fit(X, y).forecast(4, level=80) for n in (1, 2))
    pd.testing.assert_frame_equal(alone, shared, check_exact=True)


def test_only_unset_thread_counts_are_limited():
    members = [LGBMRegressor(), RandomForestRegressor(n_jobs=-1), RandomForestRegressor(n_jobs=3)]
    limited = single_threaded(VotingRegressor(list(zip("abc", members, strict=True))))
    assert [member.n_jobs for _, member in limited.estimators] == [1, 1, 3]
    assert members[0].n_jobs is None


def test_overlapping_threads_keep_their_own_warnings():
    entered, may_leave, caught = threading.Event(), threading.Event(), {}

    def later():
        with recorded_warnings() as caught["later"]:
            entered.set()
            may_leave.wait(10)
            warnings.warn("second", stacklevel=1)

    thread = threading.Thread(target=later)
    with pytest.warns(UserWarning) as shown:
        with recorded_warnings() as caught["earlier"]:
            thread.start()
            entered.wait(10)
            warnings.warn("first", stacklevel=1)
        may_leave.set()
        thread.join()
        warnings.warn("third", stacklevel=1)
    assert caught == {"earlier": [(UserWarning, "first")], "later": [(UserWarning, "second")]}
    assert [str(warning.message) for warning in shown] == ["third"]
