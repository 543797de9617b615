import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline

import skts
from skts import FallbackWarning, RecursiveForecaster, RollingFeatures

NUMBERS = ["price", "promo"]


def test_forecasts_equal_a_plain_loop(sales):
    X, y = sales()
    X = X[NUMBERS]

    def row(values, t):
        window = values[t - 4 : t]
        return [values[t - 1], values[t - 7], np.std(window, ddof=1), np.median(window), *X.iloc[t]]

    values = list(y[:280])
    regressor = Ridge().fit([row(values, t) for t in range(7, 280)], values[7:])
    for t in range(280, 300):
        values.append(regressor.predict([row(values, t)])[0])
    rolling = RollingFeatures(4, statistics=["std", "median"])
    for engine in ("compiled", "general"):
        model = RecursiveForecaster(Ridge(), [1, 7], rolling=rolling, engine=engine)
        assert_allclose(model.fit(X[:280], y[:280]).predict(X[280:]), values[280:], rtol=1e-10)


def test_the_training_matrix_is_what_the_estimator_was_fitted_on(sales, lightgbm):
    X, y = sales()
    model = RecursiveForecaster(lightgbm, 2, target_transformer=skts.Differencer(7)).fit(X, y)
    features, target = model.training_matrix()
    assert list(features) == ["lag_1", "lag_2", "price", "promo", "sky"]
    pd.testing.assert_series_equal(target, y.diff(7)[9:], check_names=False, check_freq=False)
    assert_array_equal(features["lag_2"], y.diff(7).shift(2)[9:])
    again = clone(model.estimator_).fit(features, target)
    assert_array_equal(again.predict(features), model.estimator_.predict(features))
    assert_allclose(model.predict(X[9:]), again.predict(features) + y.shift(7)[9:])


@pytest.mark.parametrize("columns", [[], ["promo"], NUMBERS])
@pytest.mark.parametrize("whole_numbers", [True, False])
def test_a_compact_matrix_gives_the_same_model(sales, lightgbm, columns, whole_numbers):
    X, y = sales()
    for regressor in (lightgbm, RandomForestRegressor(3)):
        model = RecursiveForecaster(regressor, 7).fit(X[columns], y.round() if whole_numbers else y)
        features, target = model.training_matrix()
        assert (features.dtypes == np.float64).all()
        expected = clone(model.estimator_).fit(features, target).predict(features)
        assert_array_equal(model.estimator_.predict(features), expected)


def test_importances_are_named_and_free_of_units(sales, lightgbm):
    X, y = sales()
    X, y = X[NUMBERS].assign(price=X["price"] / 1000), y + 30 * X["promo"]
    for regressor in (lightgbm, LinearRegression(), RandomForestRegressor(3)):
        importances = RecursiveForecaster(regressor, 2).fit(X, y).feature_importances_
        assert importances.index[0] == "promo"
        assert importances.sum() == pytest.approx(1)
    with pytest.raises(AttributeError, match="permutation_importance"):
        _ = RecursiveForecaster(KNeighborsRegressor(), 2).fit(X, y).feature_importances_


def test_a_row_of_weight_zero_is_a_lag_but_no_target(sales):
    X, y = sales()
    weight = np.where(np.arange(300) % 3, np.linspace(1, 5, 300), 0)
    model = RecursiveForecaster(Ridge(), 1).fit(X[[]][::-1], y[::-1], sample_weight=weight[::-1])
    expected = Ridge().fit(y.to_numpy()[:-1, None], y[1:], sample_weight=weight[1:])
    assert_allclose(model.estimator_.coef_, expected.coef_)
    with pytest.raises(ValueError, match="KNeighborsRegressor takes no sample_weight"):
        RecursiveForecaster(KNeighborsRegressor(), 1).fit(None, y, sample_weight=weight)


def test_gaps_are_reported_not_learned_from_and_never_slid_across():
    index = pd.date_range("2024-01-01", periods=70)
    truth = pd.Series(np.tile([3.0, 9, 4, 7, 1, 8, 2], 10), index)
    y = truth.drop(index[[30, 31, 66]])
    with pytest.warns(FallbackWarning, match="3 value.*filled from the past"):
        model = RecursiveForecaster(LinearRegression(), [7]).fit(None, y)
    assert model.n_filled_ == 3
    features, target = model.training_matrix()
    assert target.index.equals(y.index[7:])
    assert_array_equal(features["lag_7"], target)
    assert_allclose(model.forecast(7)["forecast"], truth[-7:])
    with pytest.warns(FallbackWarning, match="5 value"):
        model.update(None, truth[2:3].shift(70, "D"))


@pytest.mark.filterwarnings("ignore::skts.FallbackWarning")
@pytest.mark.parametrize("seed", range(3))
def test_nothing_after_a_cutoff_reaches_a_feature_or_a_forecast(sales, lightgbm, seed):
    X, y = sales(seed=seed)
    rng = np.random.default_rng(seed)
    y, cut = y.mask(rng.random(300) < 0.1), rng.integers(220, 280)
    changed = y.where(np.arange(300) < cut, rng.normal(size=300))
    model = RecursiveForecaster(lightgbm, 7, rolling=[3, 14])
    tables = [clone(model).fit(X, values).training_matrix()[0] for values in (y, changed)]
    pd.testing.assert_frame_equal(*(table[: X.index[cut]] for table in tables))

    model.fit(X[:200], y[:200])
    at_cutoff = pickle.loads(pickle.dumps(model)).update(X[200:cut], y[200:cut]).predict(X[cut:])
    origins = X.index[[cut - 1] * (300 - cut)]
    replayed = model.update(X[200:], changed[200:])._predict_from(X[cut:], origins)
    assert_array_equal(replayed[:, 0], at_cutoff)


def test_missing_covariates_go_to_a_regressor_that_takes_them(sales, lightgbm):
    X, y = sales()
    X.iloc[50:53, 0] = np.nan
    with pytest.warns(FallbackWarning, match="empty cells.*'price'"):
        assert len(RecursiveForecaster(lightgbm, 1).fit(X, y).training_matrix()[1]) == 299
    with pytest.warns(FallbackWarning, match="3 training row.*2022-02-22.*'price'"):
        assert len(RecursiveForecaster(Ridge(), 1).fit(X, y).training_matrix()[1]) == 296
    with pytest.raises(ValueError, match=r"'price' is infinite.*2022-02-22"):
        RecursiveForecaster(Ridge(), 1).fit(X.fillna({"price": np.inf}), y)


def test_daily_patterns_stay_on_the_wall_clock():
    index = pd.date_range("2021-10-10", "2021-11-03", freq="h", tz="Europe/London")
    y = pd.Series(index.hour * 1.0, index)
    for weight in (None, np.ones(400)):
        model = RecursiveForecaster(LinearRegression(), [24]).fit(None, y[:400], weight)
        assert_allclose(model.predict(index[400:]), y[400:], atol=1e-8)


@pytest.mark.parametrize(
    ("freq", "n", "expected"),
    [
        ("D", 400, [*range(1, 15), 21, 28]),
        ("D", 30, list(range(1, 11))),
        ("MS", 120, list(range(1, 14))),
        ("MS", 26, [*range(1, 9), 12]),
        ("h", 1000, [*range(1, 26), 48, 72, 96, 120, 144, 168, 169]),
        ("YS", 12, [1, 2, 3, 4]),
    ],
)
def test_default_lags_follow_the_frequency_and_the_length(freq, n, expected):
    y = pd.Series(np.sin(np.arange(n)), pd.date_range("2000", periods=n, freq=freq))
    assert RecursiveForecaster(Ridge()).fit(None, y).lags_ == expected


def test_without_lags_it_is_a_regression_on_the_covariates(sales):
    X, y = sales()
    model = RecursiveForecaster(Ridge(), lags=0).fit(X[NUMBERS][:280], y[:280])
    expected = Ridge().fit(X[NUMBERS][:280], y[:280]).predict(X[NUMBERS][280:])
    assert_allclose(model.predict(X[280:]), expected)
    assert (np.diff(model.predict_quantiles(X[280:], [0.1, 0.9])) > 1).all()
    with pytest.raises(ValueError, match="no features"):
        model.fit(None, y)


def test_early_stopping_holds_out_the_latest_rows(sales, lightgbm):
    xgboost = pytest.importorskip("xgboost")
    X, y = sales()
    settings = {"n_estimators": 500, "early_stopping_rounds": 3, "n_jobs": 1}
    for regressor in (lightgbm.set_params(**settings), xgboost.XGBRegressor(**settings)):
        model = RecursiveForecaster(regressor, 7, engine="compiled").fit(X, y, np.ones(300))
        fitted = model.estimator_
        assert 0 < (getattr(fitted, "best_iteration_", 0) or fitted.best_iteration) < 100
        assert model.feature_importances_["promo"] > 0.1


def test_results_repeat_and_lightgbm_is_quiet(sales, lightgbm, capfd):
    _, y = sales()
    forest = RandomForestRegressor(3)
    first, second = (RecursiveForecaster(forest).fit(None, y).forecast(5) for _ in range(2))
    pd.testing.assert_frame_equal(first, second)
    RecursiveForecaster(lightgbm).fit(None, y)
    assert capfd.readouterr().out == ""
    assert forest.random_state is None


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (RecursiveForecaster(Ridge(), 299), "at least 301 observations, but the series has 300"),
        (RecursiveForecaster(Ridge(), [10**15]), "at least"),
        (RecursiveForecaster(skts.Naive()), "a forecaster already"),
        (RecursiveForecaster(make_pipeline(skts.LagFeatures(2), Ridge()), 2), "twice: 'lag_1'"),
        (RecursiveForecaster(KNeighborsRegressor(), engine="compiled"), "no compiled form"),
    ],
)
def test_bad_settings_are_named(sales, model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(None, sales()[1])
