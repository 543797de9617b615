import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import skts

_, AIRLINE = skts.datasets.load_airline()


def test_guerrero_equals_r():
    assert skts.BoxCox().fit(AIRLINE).lmbda_ == pytest.approx(-0.2947, abs=1e-4)


def test_likelihood_equals_scipy():
    values, lmbda = stats.boxcox(AIRLINE)
    transformer = skts.BoxCox("likelihood").fit(AIRLINE)
    assert transformer.lmbda_ == pytest.approx(lmbda, abs=1e-4)
    assert_allclose(transformer.transform(AIRLINE), values, rtol=1e-3)


def test_each_series_has_its_own_lambda():
    fitted = skts.BoxCox("likelihood").fit(pd.concat({"a": AIRLINE, "b": AIRLINE**0.5}))
    assert fitted.lmbda_["b"] == pytest.approx(2 * fitted.lmbda_["a"], abs=1e-3)


def test_zeros_need_a_shift():
    y = AIRLINE - AIRLINE.min()
    with pytest.raises(ValueError, match=r"Zeros.*shift"):
        skts.BoxCox(0).fit(y)
    assert_allclose(skts.BoxCox(0, shift="auto").fit_transform(y), np.log1p(y))


def test_a_new_value_out_of_range_leaves_the_model_as_it_was():
    model = skts.Naive(target_transformer=skts.BoxCox(0)).fit(None, AIRLINE[:-1])
    with pytest.raises(ValueError, match="1960-12-01"):
        model.update(None, -AIRLINE[-1:])
    assert model.cutoff_ == AIRLINE.index[-2]


def test_bias_adjustment_gives_the_mean():
    median, mean = (
        skts.Naive(target_transformer=skts.BoxCox(0, bias_adjust=adjust)).fit(None, AIRLINE)
        for adjust in (False, True)
    )
    variance = (np.log(AIRLINE).diff() ** 2).mean() * np.arange(1, 7)
    assert_allclose(median.forecast(6)["forecast"], 432)
    assert_allclose(mean.forecast(6)["forecast"], 432 * (1 + variance / 2))
    bounds = [model.forecast(6, level=90)["upper_90"] for model in (median, mean)]
    assert_allclose(*bounds)


@pytest.mark.parametrize("lmbda", [-1, 0.5, 2])
def test_wide_intervals_stay_finite_and_ordered(lmbda):
    model = skts.Naive(target_transformer=skts.BoxCox(lmbda)).fit(None, [1.0, 9, 0.5, 20, 1])
    frame = model.forecast(40, level=99)
    assert np.isfinite(frame).all(axis=None)
    assert (frame["lower_99"] >= 0).all()
    assert (frame["upper_99"] > frame["forecast"]).all()


@pytest.mark.parametrize("method", ["guerrero", "likelihood"])
def test_a_chosen_power_does_not_explode_on_lumpy_series(method):
    sales = np.maximum(1, np.random.default_rng(2).gamma(0.9, 90, (300, 26))).round()
    transformer = skts.BoxCox(method, bias_adjust=True, season_length=12)
    model = skts.AutoETS(12, target_transformer=transformer).fit(None, pd.DataFrame(sales).stack())
    highest = model.forecast(12, level=80).groupby(level=0).max().div(sales.max(axis=1), axis=0)
    assert highest["forecast"].max() < 5
    assert highest["upper_80"].max() < 100


def test_a_trend_passes_the_pole_of_a_chosen_power_along_a_straight_line():
    y = skts.datasets.load_airline()[1]
    model = skts.Drift(target_transformer=skts.BoxCox()).fit(None, y)
    forecast = model.forecast(600)["forecast"].rename(y.name)
    assert_allclose(np.diff(forecast[400:], 2), 0, atol=1e-6)
    assert forecast.is_monotonic_increasing and forecast.max() < 200 * y.max()
    transformer = skts.BoxCox().fit(y)
    assert_allclose(transformer.inverse_transform(transformer.transform(forecast)), forecast)


@pytest.mark.parametrize("lmbda", [-0.5, 0, 0.25, 1.5])
def test_linear_tails_follow_the_tangents(lmbda):
    transformer = skts.BoxCox(lmbda, linear_tails=True).fit(pd.Series([0.0, 5, 10, 20, 50]))
    y = np.array([-30, 0, 1, 7, 100, 400.0])
    on_curve = np.clip(y, 1, 50)
    expected = stats.boxcox(on_curve, lmbda) + (y - on_curve) * on_curve ** (lmbda - 1)
    values = transformer.transform(pd.Series(y, range(5, 11)))
    assert_allclose(values, expected, atol=1e-12)
    assert_allclose(transformer.inverse_transform(values), y, atol=1e-9)


def test_linear_tails_mirror_a_root_of_mostly_zeros():
    transformer = skts.BoxCox(0.5, linear_tails=True).fit(pd.Series([0.0, 0, 0, 9]))
    values = transformer.transform(pd.Series([-4.0, 0, 4], range(4, 7)))
    assert_allclose(values, [-6, -2, 2])
    assert_allclose(transformer.inverse_transform(values), [-4, 0, 4])


@pytest.mark.parametrize("lmbda", [0, "likelihood"])
def test_linear_tails_leave_a_series_with_negative_values_as_it_is(lmbda):
    frame = pd.DataFrame({"signed": [-1.0, 2, 3, 4], "sparse": [0.0, 0, 0, 4], "zeros": 0.0})
    transformer = skts.BoxCox(lmbda, linear_tails=True).fit(frame)
    values = transformer.transform(frame)
    assert np.isfinite(values).all(axis=None)
    assert_allclose(values[["signed", "zeros"]], frame[["signed", "zeros"]])
    assert transformer.lmbda_["signed"] == 1
