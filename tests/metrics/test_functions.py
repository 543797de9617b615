import numpy as np
import pandas as pd
import pytest
from sklearn import metrics as sklearn_metrics
from sklearn.exceptions import UndefinedMetricWarning

import skts
from skts import metrics


def test_point_metrics_match_r():
    # accuracy(snaive(window(AirPassengers, end=c(1958, 12)), 24), window(AirPassengers, 1959))
    y = skts.datasets.load_airline()[1]
    train, test = y[:120], y[120:]
    forecast = np.tile(train[-12:], 2)
    assert metrics.me(test, forecast) == pytest.approx(71.25)
    assert metrics.mae(test, forecast) == pytest.approx(71.25)
    assert metrics.rmse(test, forecast) == pytest.approx(76.99458855)
    assert metrics.mape(test, forecast) == pytest.approx(15.52335516)
    assert metrics.mase(test, forecast, y_train=train) == pytest.approx(2.493519119)


@pytest.mark.parametrize("seed", range(3))
def test_against_scikit_learn_and_plain_formulas(seed):
    actual, forecast, train = np.random.default_rng(seed).normal(size=(3, 40))
    errors = np.abs(actual - forecast)
    assert metrics.mse(actual, forecast) == pytest.approx(
        sklearn_metrics.mean_squared_error(actual, forecast)
    )
    assert metrics.pinball(actual, forecast, 0.3) == pytest.approx(
        sklearn_metrics.mean_pinball_loss(actual, forecast, alpha=0.3)
    )
    assert metrics.wape(actual, forecast) == pytest.approx(100 * errors.sum() / abs(actual).sum())
    assert metrics.smape(actual, forecast) == pytest.approx(
        np.mean(200 * errors / (abs(actual) + abs(forecast)))
    )
    assert metrics.rmsse(actual, forecast, y_train=train, season_length=4) == pytest.approx(
        np.sqrt(np.mean(errors**2) / np.mean((train[4:] - train[:-4]) ** 2))
    )


def test_the_interval_score_is_the_scaled_pinball_loss_of_its_bounds():
    actual, middle = np.random.default_rng(0).normal(size=(2, 200))
    bounds = np.column_stack([middle - 1, middle + 0.5])
    assert metrics.interval_score(actual, *bounds.T, level=80) == pytest.approx(
        metrics.pinball(actual, bounds, [0.1, 0.9]) * 2 / 0.1
    )


def test_missing_actual_values_are_passed_over():
    assert metrics.mae([1, np.nan, 3], [2, np.nan, 6]) == 2
    assert metrics.coverage([1, np.nan, 3], [1, 0, 4], [2, 9, 5]) == 50


def test_the_scale_goes_by_time_across_gaps():
    train = pd.Series(np.arange(30.0) ** 2, pd.date_range("2020", periods=30))
    gappy = train.drop(train.index[[9, 10, 20]])
    scale = gappy.asfreq("D").diff(7).abs().mean()
    assert metrics.mase([5], [3], y_train=gappy[::-1]) == pytest.approx(2 / scale)


def panel(series, start="2020"):
    parts = {
        name: pd.Series(values, pd.date_range(start, periods=len(values), freq="QS"), dtype=float)
        for name, values in series.items()
    }
    return pd.concat(parts)


def test_each_series_of_a_panel_has_its_own_scale():
    # "short" has no two values a year apart; "small" follows values that would swamp it in a sum.
    train = panel({"large": np.arange(8) * 1e20, "short": [1, 4, 1], "small": np.arange(8) * 1e-3})
    test = panel({"small": [0, 0, 0], "large": [0], "short": [0]}, "2022")
    forecast = [4e-3, 8e-3, 12e-3, 16e20, 18]
    assert metrics.mase(test, forecast, y_train=train) == pytest.approx((2 + 4 + 6) / 3)


def test_a_constant_series_is_left_out_with_a_warning():
    train = panel({"flat": [2] * 8, "rising": range(8)})
    test = panel({"flat": [2], "rising": [8]}, "2022")
    with pytest.warns(UndefinedMetricWarning, match="1 of 2"):
        assert metrics.mase(test, [3, 6], y_train=train) == 0.5


DATED = pd.Series([1.0, 2.0], pd.date_range("2020", periods=2))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: metrics.mape([0, 1], [1, 1]), "1 of them is zero. Use 'wape'"),
        (lambda: metrics.wape([0, 0], [1, 1]), "which is zero"),
        (lambda: metrics.mase([1], [2], y_train=[3, 3, 3]), "never changes"),
        (lambda: metrics.mase([1], [2], y_train=panel({"a": [1, 2], "b": [1, 2]})), "is a panel"),
        (lambda: metrics.mae([1, 2], [1, np.nan]), "NaN or infinite, the first in row 1"),
        (lambda: metrics.mae([np.nan], [1]), "no actual value"),
        (lambda: metrics.mae([1, 2], [1]), "one value for each of the 2 rows"),
        (lambda: metrics.mae(DATED, DATED.shift(freq="D")), "different indexes"),
        (lambda: metrics.coverage([1], [2], [0]), "swapped"),
        (lambda: metrics.interval_score([1], [0], [2], 0.8), "percent"),
        (lambda: metrics.pinball([1], [[0, 2]], 0.5), "a column for each"),
        (lambda: metrics.pinball([1], [0], 90), "quantiles"),
    ],
)
def test_errors_name_the_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_labelled_rows_and_columns_are_matched_by_label():
    index = pd.MultiIndex.from_product(
        [["a", "b"], pd.date_range("2020", periods=2)], names=["s", "t"]
    )
    actual = pd.Series([1.0, 2.0, 3.0, 4.0], index)
    assert metrics.mae(actual, (actual + 1)[::-1]) == 1
    assert metrics.mae(actual, (actual + 1).swaplevel().sort_index()) == 1
    named = pd.Series([1.0, 5.0], ["x", "y"])
    assert metrics.mae(named, named[::-1]) == 0
    # Rows that are only numbered, as in pd.Series(model.predict(X)), go by position.
    assert metrics.mae(pd.Series([1.0, 5.0], [1, 0]), pd.Series([1.0, 5.0])) == 0
    bounds = pd.DataFrame({"upper_80": actual + 2, "lower_80": actual - 1})[::-1]
    assert metrics.pinball(actual, bounds, [0.1, 0.9]) == pytest.approx((0.1 + 0.2) / 2)
    with pytest.raises(ValueError, match=r"none for 0\.5"):
        metrics.pinball(actual, bounds, [0.1, 0.5])
