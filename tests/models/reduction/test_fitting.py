"""Early stopping, callbacks, weights and categories reach the regressor; its test rows do not."""

import lightgbm as lgb
import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.ensemble import HistGradientBoostingRegressor, VotingRegressor
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.multioutput import MultiOutputRegressor
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler, TargetEncoder

import skts
from skts import DirectForecaster, FallbackWarning, LagFeatures, RecursiveForecaster


def stopping(cls=lgb.LGBMRegressor, **params):
    return cls(**{"n_estimators": 300, "early_stopping_rounds": 5, "n_jobs": 1} | params)


def xgboost(**params):
    return pytest.importorskip("xgboost").XGBRegressor(n_jobs=1, **params)


def xgboost_callback():
    callback = pytest.importorskip("xgboost").callback.EarlyStopping(rounds=5)
    return xgboost(n_estimators=300, callbacks=[callback])


def catboost(**params):
    cls = pytest.importorskip("catboost").CatBoostRegressor
    return cls(verbose=0, thread_count=1, allow_writing_files=False, depth=3, **params)


class Floored(lgb.LGBMRegressor):
    def fit(self, X, y, **options):
        return super().fit(X, y, **options)

    def predict(self, X):
        return np.maximum(super().predict(X), 0)


def moved_level(n_since):
    values = np.random.default_rng(0).normal(100, 3, 500)
    values[-n_since:] += 60
    return pd.Series(values, pd.date_range("2022", periods=500))


@pytest.mark.parametrize(
    "make",
    [
        stopping,
        lambda: stopping(Floored),
        lambda: stopping(early_stopping_rounds=0, callbacks=[lgb.early_stopping(5, verbose=False)]),
        lambda: xgboost(n_estimators=300, early_stopping_rounds=5),
        xgboost_callback,
        lambda: catboost(iterations=300, learning_rate=0.2, early_stopping_rounds=5),
        lambda: TransformedTargetRegressor(stopping(), func=np.log, inverse_func=np.exp),
        lambda: VotingRegressor([("a", make_pipeline(StandardScaler(), xgboost_callback()))]),
    ],
)
def test_early_stopping_learns_a_recent_change_of_level(make):
    model = RecursiveForecaster(make(), 3).fit(None, moved_level(35))
    frame = model.forecast(5, level=80)
    assert_allclose(frame["forecast"], 160, atol=8)
    assert np.isfinite(frame).all(axis=None)


def test_a_wrapped_booster_stops_early_and_comes_out_plain():
    wrapper = TransformedTargetRegressor(stopping(), func=np.log, inverse_func=np.exp)
    fitted = RecursiveForecaster(wrapper, 3).fit(None, moved_level(35)).estimator_
    assert type(fitted.regressor) is type(fitted.regressor_) is lgb.LGBMRegressor
    assert 10 < fitted.regressor_.n_iter_ < 200


def test_fit_parameters_reach_the_regressor(tmp_path):
    y = moved_level(35)
    model = RecursiveForecaster(stopping(early_stopping_rounds=0), 3)
    scores = {}
    callbacks = [lgb.early_stopping(5, verbose=False), lgb.record_evaluation(scores)]
    model.fit(None, y, callbacks=callbacks, eval_metric="l1")
    assert len(scores["valid_0"]["l1"]) < 200
    skts.save(model, tmp_path / "model.skts")
    loaded = skts.load(tmp_path / "model.skts")
    pd.testing.assert_frame_equal(loaded.forecast(3, level=80), model.forecast(3, level=80))
    with pytest.raises(ValueError, match="init_score has a value for each row"):
        model.fit(None, y, init_score=np.zeros(500))
    with pytest.raises(ValueError, match="holds out rows by itself"):
        model.fit(None, y, eval_set=[(None, y)])


def test_requests_for_weights_are_honoured(sales):
    _, y = sales()
    weight = np.linspace(0.01, 1, 300) ** 4
    lags = y.to_numpy()[:-1, None]
    with sklearn.config_context(enable_metadata_routing=True):
        scaler = StandardScaler().set_fit_request(sample_weight=True)
        pipeline = make_pipeline(scaler, Ridge(100).set_fit_request(sample_weight=False))
        model = RecursiveForecaster(pipeline, 1).fit(None, y, sample_weight=weight)
    scaled = StandardScaler().fit_transform(lags, sample_weight=weight[1:])
    assert_allclose(model.estimator_.coef_, Ridge(100).fit(scaled, y[1:]).coef_)
    assert np.isfinite(model.forecast(2, level=80)).all(axis=None)


@pytest.mark.filterwarnings("ignore::skts.FallbackWarning")
@pytest.mark.parametrize("declared", [{}, {"cat_features": ("promo",)}])
def test_catboost_gets_labels_as_categories(sales, declared):
    X, y = sales()
    y = y + 30 * (X["sky"] == "snow")
    X = X.assign(sky=X["sky"].mask(X["sky"] == "rain"))
    regressor = catboost(iterations=40, **declared)
    model = RecursiveForecaster(regressor, [7]).fit(X[:286], y[:286])
    names = np.array(model.estimator_.feature_names_)[model.estimator_.get_cat_feature_indices()]
    assert set(names) == {"sky", *declared.get("cat_features", ())}
    assert np.abs(model.predict(X[286:]) - y[286:]).mean() < 4


@pytest.mark.parametrize("chosen", [None, ["promo"], ["sky"], "from_dtype"])
def test_histogram_boosting_with_any_choice_of_categories(sales, chosen):
    X, y = sales()
    y = y + 30 * (X["sky"] == "snow")
    regressor = HistGradientBoostingRegressor(max_iter=30, categorical_features=chosen)
    model = RecursiveForecaster(regressor, [7], engine="compiled").fit(X[:286], y[:286])
    assert np.abs(model.predict(X[286:]) - y[286:]).mean() < 4


@pytest.mark.parametrize(
    "make",
    [
        lambda: MultiOutputRegressor(Ridge()),
        lambda: xgboost(objective="reg:quantileerror", quantile_alpha=[0.1, 0.9], n_estimators=2),
    ],
)
def test_several_outputs_are_explained(sales, make):
    with pytest.raises(ValueError, match=r"outputs.*one"):
        DirectForecaster(make(), 2, 3).fit(None, sales()[1])


def test_a_random_sample_of_the_rows_is_recognised(sales):
    with pytest.warns(FallbackWarning, match="HalvingGridSearchCV"):
        RecursiveForecaster(Ridge(), 1).fit(None, sales()[1].sample(120, random_state=0))


def noise_with_labels(n=700):
    rng = np.random.default_rng(0)
    days = pd.date_range("2020", periods=n)
    X = pd.DataFrame({"label": rng.integers(300, size=n).astype(str)}, days)
    return X, pd.Series(rng.normal(100, 5, n).round(), days)


ENCODED = [
    make_pipeline(TargetEncoder(), LagFeatures(2), LinearRegression()),
    make_pipeline(
        LagFeatures(2),
        ColumnTransformer([("label", TargetEncoder(), ["label"])], remainder="passthrough"),
        LinearRegression(),
    ),
]


@pytest.mark.filterwarnings("ignore::skts.FallbackWarning")
@pytest.mark.parametrize("pipeline", ENCODED)
def test_a_target_encoder_is_cross_fitted_and_shown_as_it_was_used(pipeline):
    X, y = noise_with_labels()
    model = RecursiveForecaster(pipeline).fit(X, y.mask(np.arange(700) == 9))
    assert np.abs(model.estimator_.coef_).max() < 0.3
    assert_allclose(LinearRegression().fit(*model.training_matrix()).coef_, model.estimator_.coef_)


@pytest.mark.parametrize(
    "pipeline",
    [
        *ENCODED,
        make_pipeline(LagFeatures(40), SelectKBest(f_regression, k=3), LinearRegression()),
    ],
)
def test_no_step_has_seen_the_rows_that_measure_the_errors(pipeline):
    X, y = noise_with_labels(2200)
    X = X[[]] if "selectkbest" in pipeline.named_steps else X
    changed = y.copy()
    changed.iloc[-100:] = np.tile([0, 50, 500, 100], 25)
    errors = [RecursiveForecaster(pipeline).fit(X, target)._errors() for target in (y, changed)]
    assert_allclose(*(item.values[:300] * item.scales for item in errors), atol=1e-9)


def test_a_frozen_regressor_is_left_alone_and_its_intervals_are_questioned(sales, lightgbm):
    _, y = sales()
    lightgbm.set_params(verbose=-1).fit(
        *RecursiveForecaster(Ridge(), 2).fit(None, y).training_matrix()
    )
    model = RecursiveForecaster(FrozenEstimator(lightgbm), 2).fit(None, y)
    with pytest.warns(FallbackWarning, match="FrozenEstimator.*too narrow"):
        model.forecast(2, level=80)
    latest = pd.DataFrame({"lag_1": [y.iloc[-1]], "lag_2": [y.iloc[-2]]})
    assert_array_equal(model.forecast(1).iloc[0], lightgbm.predict(latest))


def test_a_refit_that_fails_is_reported(sales):
    _, y = sales(61)
    with pytest.warns(FallbackWarning, match="fewer held-out errors.*n_neighbors"):
        RecursiveForecaster(KNeighborsRegressor(35), 1).fit(None, y).forecast(1, level=80)
    with pytest.raises(ValueError, match=r"too few.*n_neighbors"):
        RecursiveForecaster(KNeighborsRegressor(55), 1).fit(None, y).forecast(1, level=80)


def test_a_linear_model_with_more_features_than_rows_is_reported(sales):
    with pytest.warns(FallbackWarning, match="5 features and only 4 training rows"):
        RecursiveForecaster(Ridge(), 5).fit(None, sales(9)[1])
