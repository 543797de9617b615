"""Dask, on a real cluster of two worker processes on loopback."""

import os
import threading
import time

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from lightgbm import LGBMRegressor
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skts

dd = pytest.importorskip("dask.dataframe")
distributed = pytest.importorskip("distributed")

COLUMNS = {"time": "day", "target": "sold", "series": ["region", "shop"]}
INDEX = ["region", "shop", "day"]


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with distributed.Client(cluster) as client:
        client.wait_for_workers(2, timeout=120)
        yield client


def shops(n_shops=12, n_days=66):
    """A long table sorted by series, and its last six days without the target."""
    rng = np.random.default_rng(0)
    days = pd.date_range("2022-01-03", periods=n_days)
    table = pd.MultiIndex.from_product([range(n_shops), days], names=["shop", "day"]).to_frame(
        False
    )
    table["region"] = np.where(table["shop"] < n_shops / 2, "north", "south")
    table["promo"] = rng.integers(2, size=len(table))
    table["sold"] = (
        20 + 8 * table["promo"] + table["day"].dt.day_of_week + rng.normal(size=len(table))
    )
    past = table["day"] < days[-6]
    return table[past].reset_index(drop=True), table[~past].drop(columns="sold")


def in_one_process(model, table, future=None, level=None):
    X = None if future is None else future.set_index(INDEX)
    return skts.forecast(model.fit(*skts.to_xy(table, **COLUMNS)), 6, X, level)


def gathered(result):
    return result.compute().set_index(INDEX).sort_index()


def assert_same(result, expected):
    result = result.drop(columns="failure")
    assert result.index.tolist() == expected.index.tolist()
    assert_allclose(result, expected, rtol=1e-12)


def traced(folder, doomed=None):
    """A model that notes each process it is fitted in; `doomed` ends the worker of one fit."""
    main = os.getpid()

    class Traced(skts.SeasonalNaive):
        def fit(self, X, y):
            (folder / str(os.getpid())).touch()
            if doomed in y.to_numpy() and os.getpid() != main and not (folder / "ended").exists():
                (folder / "ended").touch()
                os._exit(1)
            return super().fit(X, y)

    return Traced


def fitted_elsewhere(folder):
    return any(path.name != str(os.getpid()) for path in folder.iterdir())


@pytest.mark.parametrize("n_partitions", [4, 5], ids=["whole series", "split series"])
def test_partitions_equal_one_process(client, n_partitions):
    table = shops()[0].drop(columns="promo")
    data = dd.from_pandas(table, npartitions=n_partitions)
    model = skts.Drift(target_transformer=skts.Differencer(7))  # its intervals are simulated
    result = skts.dask.forecast(model, data, 6, level=80, **COLUMNS)
    assert isinstance(result, dd.DataFrame)
    assert result.compute().dtypes.equals(result.dtypes)
    assert_same(gathered(result), in_one_process(model, table, level=80))


def test_a_parquet_folder_by_date_with_future_covariates(client, tmp_path):
    table, future = shops()
    table.assign(month=table["day"].dt.month).to_parquet(
        tmp_path / "in", partition_cols=["month", "region"]
    )
    data = dd.read_parquet(tmp_path / "in").drop(columns="month")
    steps = skts.FourierFeatures({7: 1}), skts.RecursiveForecaster(Ridge(), lags=2)
    model = skts.PerSeriesForecaster(make_pipeline(*steps))
    future = future[future["shop"] != 3].astype({"shop": "int16"})
    result = skts.dask.forecast(model, data, 6, X=future, **COLUMNS)
    result.to_parquet(tmp_path / "out", write_index=False)
    written = pd.read_parquet(tmp_path / "out").set_index(INDEX).sort_index()
    assert_same(written, in_one_process(model, table, future))

    result = skts.dask.forecast(skts.Naive(), tmp_path / "in", 6, **COLUMNS)
    assert_same(gathered(result), in_one_process(skts.Naive(), table))


def test_fits_folds_and_trials_run_on_the_cluster(client, tmp_path):
    X, y = skts.to_xy(shops(4)[0], **COLUMNS)
    cv = skts.RollingOriginSplit(5, 3)
    space = {"season_length": [2, 5, 7, 9]}
    jobs = {
        "series": lambda m: skts.PerSeriesForecaster(m).fit(X, y).forecast(6, level=80),
        "folds": lambda m: skts.backtest(m, X, y, cv, level=80).predictions,
        "trials": lambda m: skts.forecast(skts.TunedForecaster(m, space, cv, 8).fit(X, y), 6),
    }
    for name, job in jobs.items():
        (folder := tmp_path / name).mkdir()
        with parallel_config("dask"):
            result = job(traced(folder)())
        assert fitted_elsewhere(folder), name
        assert_frame_equal(result, job(skts.SeasonalNaive()), check_exact=True)


def test_local_models_equal_one_process(client):
    X, y = skts.to_xy(shops()[0], **COLUMNS)
    with parallel_config("dask"), distributed.get_task_stream(client) as stream:
        result = skts.AutoETS().fit(X, y).forecast(6, level=80)
    assert stream.data
    assert_frame_equal(result, skts.AutoETS().fit(X, y).forecast(6, level=80), check_exact=True)


def test_global_lightgbm_learns_from_every_partition(client):
    table, future = shops(n_days=156)
    # Only the later partitions show this label, and shop 11's own level.
    table, future = (
        t.assign(kind=np.where(t["shop"] >= 9, "mall", "street")) for t in (table, future)
    )
    table["sold"] += 30 * (table["kind"] == "mall") * table["promo"] + 50 * (table["shop"] == 11)
    trees = LGBMRegressor(n_estimators=60, min_data_per_group=5)
    model = make_pipeline(
        skts.CalendarFeatures(), skts.RecursiveForecaster(trees, lags=0, series_feature=True)
    )
    data = dd.from_pandas(table, npartitions=4)
    fitted = skts.dask.fit(model, data, **COLUMNS)
    assert type(fitted.estimator_) is LGBMRegressor
    assert fitted.estimator_.booster_.trees_to_dataframe()["count"][0] == len(table)
    assert fitted.engine_ == "compiled"
    result = gathered(skts.dask.forecast(fitted, data, 6, X=future, level=80, **COLUMNS))
    expected = in_one_process(model, table, future)["forecast"]
    assert np.abs(result["forecast"].to_numpy() - expected).max() < 2.5
    assert (result["lower_80"] < result["upper_80"]).all()

    fitted.update(*skts.to_xy(table, **COLUMNS))
    assert_allclose(fitted.predict(future.set_index(INDEX)), result["forecast"])


def test_automatic_settings_are_chosen_once_for_all_partitions(client):
    table, future = shops(n_days=156)
    table["sold"] *= 10.0 ** (table["shop"] % 4)
    trees = LGBMRegressor(n_estimators=30)
    model = skts.RecursiveForecaster(trees, rolling="auto", target_transformer="auto")
    data = dd.from_pandas(table, npartitions=4)
    fitted = skts.dask.fit(model, data, **COLUMNS)
    result = gathered(skts.dask.forecast(fitted, data, 6, X=future, level=80, **COLUMNS))
    expected = in_one_process(model, table, future)["forecast"]
    assert np.abs(result["forecast"].to_numpy() / expected - 1).mean() < 0.05
    assert result["forecast"].between(result["lower_80"], result["upper_80"], "neither").all()
    fitted.update(*skts.to_xy(table, **COLUMNS))
    assert_allclose(fitted.predict(future.set_index(INDEX)), result["forecast"])


def test_an_unfitted_global_model_is_trained_first(client):
    table = shops()[0].drop(columns="promo")
    model = skts.RecursiveForecaster(
        LGBMRegressor(n_estimators=20), lags=7, target_transformer=skts.SeriesScaler()
    )
    result = gathered(skts.dask.forecast(model, dd.from_pandas(table, 5), 6, **COLUMNS))
    assert (
        np.abs(result["forecast"].to_numpy() - in_one_process(model, table)["forecast"]).mean() < 2
    )


def test_warnings_of_workers_reach_the_user(client):
    table = shops()[0].drop(columns="promo").iloc[:-57]
    with pytest.warns(skts.FallbackWarning, match="cannot take 1 of") as caught:
        skts.dask.forecast(skts.SeasonalNaive(), table, 6, **COLUMNS).compute()
        deadline = time.monotonic() + 10
        while not len(caught) and time.monotonic() < deadline:
            time.sleep(0.05)


@pytest.mark.parametrize("route", ["joblib", "partitions"])
def test_results_survive_the_end_of_a_worker(client, tmp_path, route):
    table = shops()[0].drop(columns="promo")
    model = traced(tmp_path, doomed=table["sold"].iloc[400])()
    workers, results = set(client.nthreads()), []

    def run():
        if route == "joblib":
            with parallel_config("dask"):
                results.append(in_one_process(skts.PerSeriesForecaster(model), table, level=80))
        else:
            result = skts.dask.forecast(model, dd.from_pandas(table, 5), 6, level=80, **COLUMNS)
            results.append(gathered(result).drop(columns="failure"))

    # In a thread, so that a lost task fails the test instead of hanging it.
    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    thread.join(180)
    assert (tmp_path / "ended").exists()
    assert len(workers - set(client.nthreads())) == 1
    expected = in_one_process(skts.SeasonalNaive(), table, level=80)
    assert_same(results[0].assign(failure=""), expected)


def test_a_fitted_forecaster_keeps_its_regressor():
    table, future = shops()
    model = skts.RecursiveForecaster(Ridge(), lags=3, target_transformer=skts.SeriesScaler())
    expected = in_one_process(model, table, future)
    result = skts.dask.forecast(model, dd.from_pandas(table, 5), 6, X=future, **COLUMNS)
    assert_same(gathered(result), expected)


@pytest.mark.parametrize("rows", [[659], [600, 607, 614]], ids=["one row", "weekly rows"])
def test_a_partition_of_bad_series_gets_the_fallback(rows):
    table = shops()[0].drop(columns="promo")
    parts = [table[:600], table.iloc[rows], table[:0]]
    model = skts.PerSeriesForecaster(skts.RecursiveForecaster(Ridge(), lags=20))
    with pytest.warns(skts.FallbackWarning):
        result = gathered(skts.dask.forecast(model, dd.from_map(pd.DataFrame, parts), 6, **COLUMNS))
        assert_same(result, in_one_process(model, pd.concat(parts)))
    assert result.index[result["failure"] != ""].unique("shop").tolist() == [10]


@pytest.mark.parametrize("n_partitions", [2, 3])
def test_a_static_covariate_stays_static_where_a_partition_has_one_value(n_partitions):
    table = shops(4)[0].drop(columns="promo")
    table["size"] = np.where(table["region"] == "north", 1.0, 2.0)
    data = dd.from_pandas(table, n_partitions)
    for model in (skts.SARIMA((1, 0, 0)), make_pipeline(skts.TrendFeatures(), skts.SARIMA())):
        result = skts.dask.forecast(model, data, 6, **COLUMNS)
        assert_same(gathered(result), in_one_process(model, table))


def test_time_as_text_and_as_the_index():
    table = shops(3)[0].drop(columns="promo")
    expected = in_one_process(skts.Drift(), table)
    for form in (table.astype({"day": str}), table.set_index("day")):
        result = skts.dask.forecast(skts.Drift(), dd.from_pandas(form, 2), 6, **COLUMNS)
        assert_same(gathered(result), expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": skts.RecursiveForecaster(Ridge())}, "PerSeriesForecaster"),
        ({"model": Ridge()}, "depend on how the data is partitioned"),
        ({"model": skts.HierarchicalForecaster(skts.Naive())}, "all its series at once"),
        ({"model": skts.RecursiveForecaster(LGBMRegressor())}, "none is connected"),
        ({"model": skts.RecursiveForecaster(LGBMRegressor(early_stopping_round=3))}, "early stop"),
        ({"model": skts.SeasonalNaive(-1)}, "season_length"),
        ({"target": "sales"}, "no column 'sales'"),
        ({"series": None}, "series must name"),
        ({"series": "region"}, "Aggregate them first"),
        ({"horizon": 0}, "horizon"),
        ({"data": "no such folder"}, "no Parquet file or folder"),
        ({"data": [1, 2]}, "must be a Dask DataFrame"),
        ({"data": shops()[0][:0]}, "no rows"),
        ({"X": shops()[1].assign(region="west")}, "not in the"),
    ],
)
def test_bad_input_is_named(change, message):
    arguments = {"model": skts.Naive(), "data": shops()[0], "horizon": 6, **COLUMNS}
    with pytest.raises((ValueError, TypeError, OSError), match=message):
        skts.dask.forecast(**arguments | change).compute()


def in_partitions(model, table, future=None):
    """Forecast on the local scheduler, with a partition for every few series."""
    data = dd.from_pandas(table, npartitions=4)
    return gathered(skts.dask.forecast(model, data, 6, X=future, **COLUMNS))


@pytest.mark.parametrize(
    "transformer",
    [
        StandardScaler(),
        skts.SeriesScaler(),
        [skts.BoxCox(0.5), skts.Detrender(), StandardScaler()],
        "auto",
    ],
)
def test_a_fitted_forecaster_keeps_its_target_transformers(transformer):
    table = shops()[0].drop(columns="promo")
    table["sold"] *= (1 + table["shop"]) * np.where(table["day"] > "2022-02-20", 3, 1)
    early = (table["day"] <= "2022-02-20") & (table["shop"] != 4)
    model = skts.RecursiveForecaster(Ridge(), lags=2, target_transformer=transformer)
    model.fit(*skts.to_xy(table[early], **COLUMNS))
    result = in_partitions(model, table)
    assert_same(
        result, model.update(*skts.to_xy(table[~early], **COLUMNS)).forecast(6).sort_index()
    )


@pytest.mark.filterwarnings("ignore::skts.FallbackWarning")
def test_empty_cells_and_past_covariates_reach_a_fitted_forecaster():
    table, future = shops()
    table["visits"] = table["sold"].shift(-1).fillna(20)
    table["size"] = table["shop"].where(table["shop"] > 2)
    for frame in (table, future):
        frame["promo"] = frame["promo"].mask(frame.index % 5 == 0)
    trees = LGBMRegressor(n_estimators=5, n_jobs=1)
    model = skts.RecursiveForecaster(trees, lags=2, past_covariates=["visits"])
    expected = in_one_process(model, table, future)
    assert_same(in_partitions(model, table, future), expected)


def test_a_large_partition_is_forecast_in_batches(monkeypatch):
    from skts.dask import _forecast

    table, future = shops()
    future = future[future["shop"] % 2 == 0]
    model = skts.SARIMA((1, 0, 0))
    monkeypatch.setattr(_forecast, "_ROWS_PER_BATCH", 70)
    assert_same(in_partitions(model, table, future), in_one_process(model, table, future))
    with pytest.raises(ValueError, match="99"):
        in_partitions(model, table, pd.concat([future, future[:6].assign(shop=99)]))


def test_one_partition_is_shared_among_the_workers(client):
    table = shops(n_shops=60)[0].drop(columns="promo")
    result = skts.dask.forecast(skts.Drift(), table, 6, **COLUMNS)
    assert result.npartitions > 1
    assert_same(gathered(result), in_one_process(skts.Drift(), table))


def test_a_global_model_inside_an_ensemble_is_refused():
    model = skts.EnsembleForecaster({"a": skts.Naive(), "b": skts.RecursiveForecaster(Ridge())})
    with pytest.raises(ValueError, match="learns from all series together"):
        in_partitions(model, shops()[0])


@pytest.mark.filterwarnings("ignore:The horizon covers only part")
@pytest.mark.parametrize("aggregate", ["cumulative", "week"])
def test_totals_equal_those_of_one_process(aggregate):
    table, _ = shops(4)
    parts = dd.from_pandas(table, npartitions=2)
    result = skts.dask.forecast(skts.Drift(), parts, 6, **COLUMNS, level=80, aggregate=aggregate)
    model = skts.Drift().fit(*skts.to_xy(table, **COLUMNS))
    assert_same(gathered(result), model.forecast(6, level=80, aggregate=aggregate))
    with pytest.raises(ValueError, match="single period"):
        skts.dask.forecast(skts.Drift(), parts, 6, **COLUMNS, aggregate="2W")


def test_a_users_model_of_a_whole_panel_is_refused():
    class OverallMean(skts.base.BaseForecaster):
        def _fit(self, history):
            self.mean_ = np.nanmean(history.y)

    with pytest.raises(ValueError, match="OverallMean learns from all series together"):
        skts.dask.forecast(OverallMean(), shops()[0], 6, **COLUMNS)


def test_the_rows_of_a_series_stay_in_one_batch_however_they_are_ordered(monkeypatch):
    monkeypatch.setattr("skts.dask._forecast._ROWS_PER_BATCH", 100)
    table = shops(4)[0].sort_values("day", ignore_index=True)
    result = skts.dask.forecast(skts.Drift(), table, 6, **COLUMNS)
    assert_same(gathered(result), in_one_process(skts.Drift(), table))
