"""Empty cells, past-only covariates and values outside the training range."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

import skts
from skts.base import BaseForecaster
from skts.core._rounding import is_constant
from skts.testing._data import daily, panel, split


class CountsEmptyCells(BaseForecaster):
    """Forecasts the number of empty cells in each future row."""

    _allows_missing_covariates = True

    def __init__(self, past_covariates=None):
        self.past_covariates = past_covariates

    def _fit(self, history):
        pass

    def _forecast(self, history, future):
        return future.X.isna().sum(axis=1)

    def _quantiles(self, history, future, quantiles):
        return self._forecast(history, future)[:, None] + quantiles


def warnings_of(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call()
    return result, [str(w.message) for w in caught if w.category is skts.FallbackWarning]


def behind_dates(model):
    return make_pipeline(skts.CalendarFeatures(), model)


def behind_a_scaler(model):
    scale = make_column_transformer(
        (StandardScaler(), ["price"]), remainder="passthrough", verbose_feature_names_out=False
    )
    return make_pipeline(scale, model).set_output(transform="pandas")


def in_an_ensemble(model):
    return skts.EnsembleForecaster([model, behind_dates(model)])


AROUND = [lambda model: model, behind_dates, behind_a_scaler, in_an_ensemble]
each_wrapping = pytest.mark.parametrize("around", AROUND, ids=lambda f: f.__name__)


@each_wrapping
def test_empty_cells_give_one_warning_for_each_call(around):
    X, y = panel()
    X["sky"] = np.where(np.arange(len(X)) % 3 == 0, None, "sun")
    X["price"] = X["price"].mask(X.index.get_level_values(-1).day == 25)
    X, y, future, actual = split(X, y)
    model = around(CountsEmptyCells())
    for call in (
        lambda: model.fit(X, y),
        lambda: skts.forecast(model, 6, future, level=80),
        lambda: skts.update(model, future, actual),
    ):
        result, messages = warnings_of(call)
        assert len(messages) == 1
        assert "'price' and 'sky'" in messages[0]
        if isinstance(result, pd.DataFrame):
            assert_allclose(result["forecast"], future.isna().sum(axis=1))


@each_wrapping
def test_absent_columns_and_rows_stay_errors(around):
    X, y, future, _ = split(*daily())
    model = around(CountsEmptyCells()).fit(X, y)
    with pytest.raises(ValueError, match=r"missing.*'promo'.*2021-03-23"):
        skts.forecast(model, 6, future.drop(columns="promo"))
    with pytest.raises(ValueError, match=r"missing.*2021-03-28"):
        skts.forecast(model, 6, future[:-1])
    with pytest.raises(ValueError, match=r"missing.*2021-03-23"):
        model.predict(future[1:])
    with pytest.raises(ValueError, match="promo"):
        model.predict(future.drop(columns="promo"))
    with pytest.raises(ValueError, match="'promo'"):
        model.predict(future.assign(promo=np.inf))


@pytest.mark.filterwarnings("ignore::skts.FallbackWarning")
def test_a_static_column_may_be_empty_for_some_series():
    X, y = panel()
    shop = X.index.get_level_values("shop")
    X = X[[]].assign(distance=shop.map({"a": 2.0, "b": np.nan, "c": 2.0}), kind=shop)
    table = CountsEmptyCells().fit(X, y).forecast(1)
    assert table["forecast"].tolist() == [0, 1, 0]
    assert np.isfinite(skts.SARIMA((1, 0, 0)).fit(X, y).forecast(1)).all(axis=None)


@each_wrapping
def test_the_future_of_a_past_covariate_is_never_needed_or_shown(around):
    X, y, future, actual = split(*panel())
    model = around(CountsEmptyCells(["price"])).fit(X, y)
    for given in (future, future.drop(columns="price")):
        table, messages = warnings_of(lambda given=given: skts.forecast(model, 6, given))
        assert (table["forecast"] == 1).all()
        assert not messages
        assert_allclose(skts.predict_quantiles(model, given, [0.5]), 1.5)
    for refit in (True, False):
        result = skts.backtest(model, X, y, skts.RollingOriginSplit(4, 3), refit=refit)
        assert (result.predictions["forecast"] == 1).all()
    with pytest.raises(ValueError, match="price"):
        skts.update(model, future.drop(columns="price"), actual)


def test_a_pipeline_predicts_without_the_past_covariates():
    X, y, future, _ = split(*daily())
    model = behind_dates(CountsEmptyCells(["price"])).fit(X, y)
    assert (model.predict(future[["promo"]]) == 1).all()
    renamed = make_column_transformer((StandardScaler(), ["price"]), remainder="passthrough")
    model = make_pipeline(renamed, CountsEmptyCells(["standardscaler__price"]))
    model.set_output(transform="pandas").fit(X, y)
    assert (skts.forecast(model, 6, future[["promo"]])["forecast"] == 1).all()


def test_a_past_covariate_passes_an_encoder():
    X, y = daily()
    X = X[[]].assign(sky=np.where(X["promo"], "sun", "rain"))
    encoder = OneHotEncoder(sparse_output=False)
    model = make_pipeline(encoder, CountsEmptyCells(["sky_rain", "sky_sun"]))
    model.set_output(transform="pandas").fit(X, y)
    assert (skts.forecast(model, 6)["forecast"] == 2).all()


def test_a_past_covariate_is_not_static_and_must_exist():
    X, y = panel()
    X = X[[]].assign(size=X.index.codes[0])
    assert (CountsEmptyCells(["size"]).fit(X, y).forecast(1)["forecast"] == 1).all()
    with pytest.raises(ValueError, match="past_covariates names 'sise', but X has 'size'"):
        CountsEmptyCells(["sise"]).fit(X, y)


@pytest.mark.parametrize(
    "model",
    [
        skts.RecursiveForecaster(Ridge(), lags=2),
        skts.AdditiveForecaster(),
        skts.ConformalForecaster(Ridge()),
        skts.EnsembleForecaster([skts.AdditiveForecaster(), behind_dates(skts.GAMForecaster())]),
    ],
    ids=lambda model: type(model).__name__,
)
def test_a_value_far_outside_the_training_range_gets_one_warning(model):
    X, y, future, _ = split(*daily())
    model.fit(X, y)
    nearby = future.assign(price=X["price"].max() * 1.5)
    assert not any("training range" in m for m in warnings_of(lambda: model.predict(nearby))[1])
    _, messages = warnings_of(lambda: model.forecast(6, future.assign(price=500), level=80))
    assert sum("training range: 'price'" in message for message in messages) == 1


def test_the_range_of_a_local_model_is_that_of_each_series():
    X, y = panel()
    X.loc["b", "price"] = 9.99 + 1e-4 * X.loc["b", "price"].to_numpy()
    X, y, future, _ = split(X, y)
    future = future.assign(price=np.where(future.index.codes[0] == 1, 10.99, 0))
    with pytest.warns(skts.FallbackWarning, match=r"'price' is 10.99 at .* of series 'b'"):
        skts.AdditiveForecaster().fit(X, y).predict(future)
    pooled = skts.RecursiveForecaster(Ridge(), lags=2).fit(X, y)
    assert not warnings_of(lambda: pooled.predict(future))[1]


def test_a_trend_feature_grows_without_a_warning():
    model = make_pipeline(skts.TrendFeatures(), skts.RecursiveForecaster(Ridge(), lags=2))
    model.fit(None, daily(30)[1])
    assert not warnings_of(lambda: skts.forecast(model, 500))[1]


def test_constant_up_to_rounding():
    units = np.arange(1.0, 200)
    single = units.astype(np.float32)
    columns = [
        units * 9.99 / units,
        single * np.float32(9.99) / single,
        units * np.nan,
        9.99 + units * 1e-9,
        1e7 + units % 2,
    ]
    assert is_constant(np.column_stack(columns)).tolist() == [True, True, True, False, False]
