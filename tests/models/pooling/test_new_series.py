import numpy as np
import pandas as pd
import pytest
from lightgbm import LGBMRegressor
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge

import skts
from skts import DirectForecaster, RecursiveForecaster

WEEK = np.array([1.2, 1, 1, 1, 1.3, 1.5, 0])


@pytest.fixture(scope="module")
def stores():
    """Sales are a level, which the size mostly explains, times the weekday, times a promotion."""
    rng = np.random.default_rng(0)
    days = pd.date_range("2024-01-01", periods=70)
    index = pd.MultiIndex.from_product([range(120), days], names=["store", "day"])
    is_large = np.repeat(np.arange(120) % 2, 70)
    promo = rng.integers(2, size=len(index))
    X = pd.DataFrame({"size": np.where(is_large, "large", "small"), "promo": promo}, index)
    expected = 100 * 3**is_large * np.tile(WEEK, 1200) * (1 + promo / 2)
    mean = expected * np.repeat(rng.lognormal(0, 0.2, 120), 70)
    return X, pd.Series(mean * rng.normal(1, 0.1, len(index)), index), expected, mean


def launched(stores, n_days):
    """Training data in which stores 60 to 119 have only their last `n_days`, and the next week."""
    X, y, *_ = stores
    day = y.groupby("store").cumcount()
    is_new = y.index.get_level_values("store") >= 60
    train = (day < 63) & (~is_new | (day >= 63 - max(n_days, 1)))
    return X[train], y.mask(is_new & (n_days == 0))[train], ((day >= 63) & is_new).to_numpy()


def recursive(**settings):
    return RecursiveForecaster(Ridge(), 7, new_series="pool", **settings)


@pytest.mark.parametrize(
    "model",
    [
        recursive(target_transformer=skts.SeriesScaler()),
        DirectForecaster(Ridge(), 7, 7, new_series="pool"),
    ],
)
def test_a_series_without_history_gets_what_its_attributes_suggest(stores, model):
    X, y, expected, _ = stores
    X_train, y_train, test = launched(stores, 0)
    frame = model.fit(X_train, y_train).forecast(7, X[test], level=80)
    assert model.failures_.empty
    assert_allclose(frame["forecast"], expected[test], rtol=0.12, atol=3)
    is_open = expected[test] > 0
    assert 0.7 < y[test].between(frame["lower_80"], frame["upper_80"])[is_open].mean() < 0.9


def test_a_few_days_bring_the_level_and_narrow_the_interval(stores):
    X, _, _, mean = stores
    errors, widths = [], []
    for n_days in (0, 5):
        X_train, y_train, test = launched(stores, n_days)
        frame = recursive().fit(X_train, y_train).forecast(7, X[test], level=80)
        errors.append(np.abs(frame["forecast"] - mean[test]).mean())
        widths.append((frame["upper_80"] - frame["lower_80"]).mean())
    assert errors[1] < 0.4 * errors[0]
    assert widths[1] < 0.7 * widths[0]


def test_the_regressor_takes_over_step_by_step(stores, tmp_path):
    X, y, *_ = stores
    model = recursive().fit(X.loc[:59], y.loc[:59])
    plain = RecursiveForecaster(Ridge(), 7).fit(X.loc[:59], y.loc[:59])
    skts.save(model, tmp_path / "model.skts")
    model = skts.load(tmp_path / "model.skts")
    X, y = X.loc[[77]], y.loc[[77]]
    distances = []
    for n_days in (7, 10, 14):
        own, blended = (
            m.update(X[:n_days], y[:n_days]).predict(X[n_days:][:7]) for m in (plain, model)
        )
        distances.append(np.abs(blended - own).mean())
    assert distances[0] > distances[1] > distances[2] == 0


def test_a_backtest_pools_a_series_for_as_long_as_it_is_young(stores):
    X_train, y_train, _ = launched(stores, 9)
    split = skts.RollingOriginSplit(3, 2)
    tested = skts.backtest(recursive(), X_train, y_train, split, refit=False).predictions
    day = y_train.groupby("store").cumcount(ascending=False)
    model = recursive().fit(X_train[day >= 6], y_train[day >= 6])
    first = model.predict(X_train[day.between(3, 5)])
    second = model.update(X_train[day >= 3], y_train[day >= 3]).predict(X_train[day < 3])
    assert_allclose(np.sort(tested["forecast"]), np.sort([*first, *second]))


def test_one_series_has_nothing_to_pool():
    with pytest.raises(ValueError, match="at least two series"):
        recursive().fit(*skts.datasets.load_airline())


@pytest.mark.filterwarnings("ignore:Covariates have empty cells")
def test_an_attribute_counts_though_its_last_cell_is_empty(stores):
    X, y, test = launched(stores, 0)
    future = stores[0][test]

    def emptied(X):
        return X.assign(size=X["size"].where(X.groupby("store").cumcount(ascending=False) > 0))

    model = RecursiveForecaster(LGBMRegressor(n_estimators=2, n_jobs=1), 7, new_series="pool")
    expected = model.fit(X, y).predict(future)
    assert_allclose(model.predict(emptied(future)), expected)
    assert_allclose(model.fit(emptied(X), y).predict(future), expected)
