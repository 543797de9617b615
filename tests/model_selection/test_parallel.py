"""Every backend must give what one process gives."""

import joblib
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

import skts

X, y = skts.datasets.load_airline()
CV = skts.RollingOriginSplit(12, 3)
MODEL = skts.SeasonalNaive(5, target_transformer=skts.BoxCox(0))


def run_all(n_jobs):
    tuned = skts.TunedForecaster(
        MODEL,
        lambda trial: {"season_length": trial.suggest_int("season_length", 2, 40)},
        CV,
        n_trials=5,
        n_jobs=n_jobs,
    )
    with pytest.warns(skts.FallbackWarning, match="no columns"):
        comparison = skts.compare({"no columns": Ridge(), "a": MODEL}, X, y, CV, n_jobs=n_jobs)
    return [
        skts.backtest(MODEL, X, y, CV, level=80, progress=True, n_jobs=n_jobs).predictions,
        comparison.scores.drop(columns="seconds"),
        tuned.fit(X, y).trials_.drop(columns="seconds"),
    ]


def assert_same(results, expected):
    for result, table in zip(results, expected, strict=True):
        pd.testing.assert_frame_equal(result, table)


def test_worker_processes():
    assert_same(run_all(2), run_all(None))


def test_dask():
    distributed = pytest.importorskip("distributed")
    expected = run_all(None)
    with (
        distributed.Client(processes=False, threads_per_worker=2, dashboard_address=None),
        joblib.parallel_config("dask"),
    ):
        assert_same(run_all(None), expected)
