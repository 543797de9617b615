"""Which engine runs, and that both give what the estimator itself would."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.impute import SimpleImputer
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import (
    MinMaxScaler,
    OneHotEncoder,
    PolynomialFeatures,
    RobustScaler,
    StandardScaler,
)
from sklearn.svm import SVR

import skts
from skts import CalendarFeatures, LagFeatures, RecursiveForecaster, RollingFeatures
from skts.models.reduction import _engine

NUMBERS = ["price", "promo"]
EVERY_STATISTIC = ["mean", "std", "min", "max", "median", "sum", "ewm"]


def one_hot(remainder="passthrough", **settings):
    encoder = OneHotEncoder(handle_unknown="ignore")
    return ColumnTransformer([("sky", encoder, ["sky"])], remainder=remainder, **settings)


def assert_engines_agree(model, X, y, n=12):
    compiled, general = (
        clone(model).set_params(engine=engine).fit(X[:-n], y[:-n])
        for engine in ("compiled", "general")
    )
    future = X[-n:].copy()
    if "sky" in future:
        future.iloc[3, future.columns.get_loc("sky")] = "hail"
    assert_allclose(compiled.predict(future), general.predict(future), rtol=1e-10)
    return compiled, general


@pytest.mark.parametrize(
    "make",
    [
        Ridge,
        lambda: RandomForestRegressor(3),
        lambda: HistGradientBoostingRegressor(max_iter=5),
        lambda: pytest.importorskip("xgboost").XGBRegressor(n_estimators=5, n_jobs=1),
        lambda: pytest.importorskip("xgboost").XGBRegressor(n_estimators=5, tree_method="exact"),
        lambda: skts.ConditionalInferenceTree(),
        lambda: make_pipeline(one_hot(), Ridge()),
        lambda: make_pipeline(one_hot(sparse_threshold=1), RandomForestRegressor(3)),
        lambda: make_pipeline(one_hot(RobustScaler()), MinMaxScaler(), StandardScaler(), Ridge()),
        lambda: make_pipeline(one_hot(make_pipeline(SimpleImputer(), MinMaxScaler())), Ridge()),
    ],
)
def test_compiled_equals_general(sales, make):
    rolling = RollingFeatures([5], statistics=EVERY_STATISTIC)
    assert_engines_agree(RecursiveForecaster(make(), [1, 2, 7], rolling=rolling), *sales())


def test_arrays_and_frames_give_the_same_on_the_general_path(sales):
    class ByFrame(SVR):
        def predict(self, X):
            assert list(X) == list(self.feature_names_in_)
            return super().predict(X)

    X, y = sales()
    steps = [RollingFeatures(3), CalendarFeatures(), LagFeatures(2)]
    models = [RecursiveForecaster(make_pipeline(*steps, last)) for last in (SVR(), ByFrame())]
    assert_allclose(*(model.fit(X[:290], y[:290]).simulate(X[290:], 5) for model in models))


def test_paths_are_the_same_on_both_engines_and_on_threads(sales, lightgbm):
    X, y = sales()
    compiled, general = assert_engines_agree(RecursiveForecaster(lightgbm, 7, rolling=3), X, y)
    assert_allclose(compiled.simulate(X[-12:], 20), general.simulate(X[-12:], 20))
    expected = compiled.simulate(X[-12:], 2000)
    assert_array_equal(compiled.set_params(n_jobs=2).simulate(X[-12:], 2000), expected)


def test_both_pipeline_forms_are_compiled_and_agree(lightgbm):
    X, y = (part[-900:] for part in skts.datasets.load_births())
    dates = [CalendarFeatures(), skts.HolidayFeatures("US"), skts.FourierFeatures({"year": 2})]
    outer = make_pipeline(*dates, RecursiveForecaster(lightgbm, [1, 2, 7], rolling=[7, 28]))
    inner = make_pipeline(LagFeatures([1, 2, 7]), RollingFeatures([7, 28]), *dates, lightgbm)
    outer, inner = clone(outer).fit(X, y), RecursiveForecaster(inner).fit(X, y)
    assert outer[-1].engine_ == inner.engine_ == "compiled"
    pd.testing.assert_frame_equal(skts.forecast(outer, 30), inner.forecast(30))


def one_step_at_a_time(pipeline, X, y, n_train, n_warm_up):
    """What an ordinary Pipeline forecasts when it is told its own predictions."""
    features, rest = clone(pipeline[:-1]), clone(pipeline[-1])
    table = features.fit_transform(X[:n_train], y[:n_train])
    rest.fit(table[n_warm_up:], y[n_warm_up:n_train])
    predictions = []
    for t in range(n_train, len(X)):
        predictions.append(rest.predict(features.transform(X[t : t + 1]))[0])
        skts.update(features, X[t : t + 1], pd.Series(predictions[-1:], X.index[t : t + 1]))
    return predictions


@pytest.mark.parametrize(
    ("steps", "engine"),
    [
        ([LagFeatures(3), LagFeatures([2, 3], columns="price"), Ridge()], "compiled"),
        ([skts.Differencer(1), LagFeatures(3), Ridge()], "compiled"),
        ([StandardScaler().set_output(transform="pandas"), LagFeatures(3), Ridge()], "compiled"),
        ([LagFeatures(3), make_pipeline(PolynomialFeatures(), Ridge())], "general"),
        ([LagFeatures(3), SVR()], "general"),
        (
            [make_union(LagFeatures(3), RollingFeatures(2), skts.TrendFeatures()), Ridge()],
            "general",
        ),
    ],
)
def test_an_inner_pipeline_means_what_it_would_mean_alone(sales, steps, engine):
    X, y = sales(100)
    pipeline, X = make_pipeline(*steps), X[NUMBERS]
    model = RecursiveForecaster(pipeline).fit(X[:94], y[:94])
    assert model.engine_ == engine
    assert_allclose(model.predict(X[94:]), one_step_at_a_time(pipeline, X, y, 94, 3), rtol=1e-7)


def test_a_lag_step_inside_a_meta_estimator(sales):
    X, y = sales()
    pipeline = make_pipeline(LagFeatures(3), Ridge())
    wrapped = RecursiveForecaster(TransformedTargetRegressor(pipeline)).fit(X[[]], y)
    assert wrapped.engine_ == "general"
    expected = RecursiveForecaster(pipeline).fit(X[[]], y).forecast(5, level=80)
    pd.testing.assert_frame_equal(wrapped.forecast(5, level=80), expected)
    search = GridSearchCV(pipeline, {"ridge__alpha": [1]}, error_score="raise")
    with pytest.raises(ValueError, match="wrap a search around the forecaster"):
        RecursiveForecaster(search).fit(X[[]], y)


def test_names_and_dtypes_reach_a_column_transformer(sales):
    X, y = sales()
    seen = []

    class Watcher(OneHotEncoder):
        def transform(self, X):
            seen.append(X.dtypes.to_dict())
            return super().transform(X)

    picker = ColumnTransformer([("w", Watcher(), ["sky", "promo"])], remainder=PolynomialFeatures())
    model = RecursiveForecaster(make_pipeline(picker, Ridge()), 2).fit(X[:290], y[:290])
    assert "PolynomialFeatures" in model.engine_reason_
    model.predict(X[290:])
    assert len(seen) > 10
    assert all(dtypes == X[["sky", "promo"]].dtypes.to_dict() for dtypes in seen)
    with pytest.raises(ValueError, match="unknown categor"):
        model.predict(X[290:].assign(sky="hail"))


def test_awkward_column_names_reach_lightgbm(sales, lightgbm):
    X, y = sales()
    renamed = X.set_axis(['a, "b"', "a: [b]", "sky {now}"], axis=1)
    expected = RecursiveForecaster(lightgbm, 2).fit(X[:290], y[:290]).predict(X[290:])
    model = RecursiveForecaster(lightgbm, 2, engine="compiled").fit(renamed[:290], y[:290])
    assert_array_equal(model.predict(renamed[290:]), expected)


def test_a_covariate_known_only_in_the_past(sales):
    X, y = sales()
    y, X = y + 20 * X["price"].shift(3, fill_value=0), X[["price"]]
    pipeline = make_pipeline(LagFeatures([3], columns="price", drop=True), Ridge())
    model = RecursiveForecaster(pipeline, [7]).fit(X[:290], y[:290])
    assert_allclose(model.forecast(3)["forecast"], model.predict(X[290:])[:3])
    assert_allclose(model.forecast(3)["forecast"], y[290:293], atol=8)
    with pytest.raises(ValueError, match="'price' is missing or NaN at 2022-10-20"):
        model.forecast(4)


def test_covariate_lags_behind_a_foreign_step_are_refused(sales):
    steps = [LagFeatures(1), StandardScaler(), LagFeatures(1, columns="price"), Ridge()]
    with pytest.raises(ValueError, match="Move it to the start"):
        RecursiveForecaster(make_pipeline(*steps)).fit(*sales())


def test_a_pipeline_that_drops_the_lags_is_reported(sales):
    with pytest.warns(skts.FallbackWarning, match="drops every lag"):
        RecursiveForecaster(make_pipeline(one_hot("drop"), Ridge()), 7).fit(*sales())


def test_a_series_transformer_behind_the_lags_is_refused(sales):
    with pytest.raises(ValueError, match="pass it as target_transformer"):
        RecursiveForecaster(make_pipeline(LagFeatures(2), skts.SeriesScaler(), Ridge())).fit(
            *sales()
        )


@pytest.mark.filterwarnings("ignore::skts.FallbackWarning")
@pytest.mark.parametrize("step", [LagFeatures([2], columns="price"), skts.Differencer(1)])
def test_batched_origins_equal_updates_when_covariates_look_back(sales, lightgbm, step):
    X, y = (part.drop(part.index[[100, 284]]) for part in sales())
    model = RecursiveForecaster(make_pipeline(step, CalendarFeatures(), lightgbm), 3)
    split, X = skts.RollingOriginSplit(4, 3), X[NUMBERS]
    batched = skts.backtest(model, X, y, split, refit=False).predictions["forecast"]
    model.fit(X[:-12], y[:-12])
    expected = [model.update(X[:-n], y[:-n]).predict(X[-n:][:4]) for n in (12, 8, 4)]
    assert_array_equal(batched, np.concatenate(expected))


def test_a_compiled_model_that_disagrees_is_not_used(sales, monkeypatch):
    _, y = sales()
    expected = RecursiveForecaster(Ridge(), 3).fit(None, y).forecast(5)
    flatten = _engine.flatten
    monkeypatch.setattr(_engine, "flatten", lambda *a: flatten(*a)._replace(divisor=1 + 1e-6))
    model = RecursiveForecaster(Ridge(), 3).fit(None, y)
    assert model.engine_ == "general"
    assert "differed from Ridge.predict" in model.engine_reason_
    assert np.allclose(model.forecast(5), expected, rtol=1e-12)


def test_a_lag_that_a_booster_takes_as_a_category_is_rounded_as_it_does():
    xgboost = pytest.importorskip("xgboost")
    # Boosters round a category towards zero, and a forecast that is fed back is fractional.
    y = np.tile([0.0, 3, 1, 2, 2, 1], 40)
    booster = xgboost.XGBRegressor(
        n_estimators=10, feature_types=["c"], enable_categorical=True, n_jobs=1
    )
    compiled, general = (
        RecursiveForecaster(booster, lags=1, engine=engine).fit(None, y).forecast(6)
        for engine in ("compiled", "general")
    )
    assert_allclose(compiled, general)
