import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

import skts

DAYS = pd.date_range("2021-01-01", periods=60)
Y = pd.Series(np.random.default_rng(0).normal(size=60).cumsum(), DAYS)


def test_forth_and_back_is_exact():
    differencer = skts.Differencer([1, 7])
    changes = differencer.fit_transform(Y)
    pd.testing.assert_series_equal(changes, Y.diff().diff(7))
    pd.testing.assert_series_equal(differencer.inverse_transform(changes), Y, check_exact=True)
    array = Y.to_numpy()[:, None]
    assert (differencer.inverse_transform(differencer.fit_transform(array)) == array).all(axis=None)


@pytest.mark.parametrize("lags", [1, 7, [1, 1], [1, 7], [12, 2]])
def test_later_rows_continue_from_the_training_data(lags):
    expected = Y
    for lag in np.atleast_1d(lags):
        expected = expected.diff(lag)
    differencer = skts.Differencer(lags).fit(Y[:40])
    assert_allclose(differencer.transform(Y[40:]), expected[40:])
    assert_allclose(differencer.inverse_transform(expected[40:]), Y[40:])


def test_differences_do_not_slide_across_a_gap():
    changes = skts.Differencer(1).fit_transform(Y.drop(DAYS[10]))
    assert changes.index[changes.isna()].tolist() == [DAYS[0], DAYS[11]]


def test_fitted_values_are_predictions():
    model = skts.HistoricMean(target_transformer=skts.Differencer(1)).fit(None, Y)
    assert_allclose(model.predict(DAYS[1:]), (Y.shift() + Y.diff().mean())[1:])


def test_update_runs_the_fitted_parameters_over_the_whole_history():
    chain = [skts.BoxCox(0, shift=20), skts.Differencer(7)]
    model = skts.HistoricMean(target_transformer=chain).fit(None, Y[:40]).update(None, Y[40:])
    logs = np.log(Y + 20)
    assert_allclose(
        model.forecast(7)["forecast"], np.exp(logs[-7:] + logs[:40].diff(7).mean()) - 20
    )


def test_a_missing_anchor_is_filled_from_the_past_and_reported():
    model = skts.HistoricMean(target_transformer=skts.Differencer(7)).fit(None, Y.drop(DAYS[-7]))
    with pytest.warns(skts.FallbackWarning, match="2021-02-23"):
        forecast = model.forecast(1)["forecast"]
    assert_allclose(forecast, Y.iloc[-14] + Y.mask(Y.index == DAYS[-7]).diff(7).mean())


@pytest.mark.filterwarnings("ignore::skts.FallbackWarning")
def test_covariates_in_a_pipeline():
    X = pd.DataFrame({"price": Y, "level": Y**2})
    y = 3 * Y.diff() + Y**2
    model = make_pipeline(
        skts.Differencer(columns=["price"]), skts.RecursiveForecaster(LinearRegression(), lags=1)
    )
    model.fit(X[:50], y[:50])
    assert_allclose(skts.forecast(model, 5, X[50:55])["forecast"], y[50:55])
    assert_allclose(skts.update(model, X[50:55], y[50:55]).predict(X[55:]), y[55:])


def test_without_columns_it_points_to_target_transformer():
    with pytest.raises(ValueError, match="target_transformer="):
        skts.Differencer().fit(pd.DataFrame(index=DAYS), Y)
