"""Input that could be misread: it is understood, or refused."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skts

DAYS = pd.date_range("2021-01-01", periods=30, name="date")
LINE = pd.Series(np.arange(30.0), DAYS)


@pytest.mark.parametrize("dtype", ["boolean", "category", "Int64"])
def test_targets_of_pandas_dtypes_may_have_gaps(dtype):
    y = pd.Series([1, 0, 0, 1], DAYS[:4]).astype(dtype)
    assert_allclose(skts.HistoricMean().fit(None, y).predict(DAYS[4:5]), [1 / 2])
    y.iloc[1] = None
    assert_allclose(skts.HistoricMean().fit(None, y).predict(DAYS[4:5]), [2 / 3])


def test_categorical_dates_are_dates():
    days, values = pd.CategoricalIndex(DAYS[::-1]), LINE.to_numpy()[::-1]
    panel = pd.MultiIndex.from_arrays([[7] * 30, days])
    for X in (days, days.to_frame(index=False), panel):
        forecast = skts.Naive().fit(X, values).forecast(1)
        assert forecast.index.get_level_values(-1).tolist() == [pd.Timestamp("2021-01-31")]
        assert forecast["forecast"].tolist() == [29]


def test_y_in_another_order_than_x_is_matched_by_label():
    counted = pd.concat({shop: LINE.reset_index(drop=True) for shop in "ab"})
    numbered = DAYS.to_frame(index=False).set_axis(np.arange(len(DAYS)) + 100)
    cases = [
        (DAYS.to_frame(index=False), LINE),
        (pd.DataFrame(index=DAYS), LINE),
        (counted.index, counted),
        (numbered, LINE.set_axis(numbered.index)),
    ]
    for X, y in cases:
        forecast = skts.Naive().fit(X, y[::-1]).forecast(1)["forecast"]
        assert (forecast == LINE.iloc[-1]).all()


def test_row_numbers_in_another_order_are_matched_by_position_with_a_warning():
    y = LINE.reset_index(drop=True)[::-1]
    with pytest.warns(skts.FallbackWarning, match="matched by position"):
        model = skts.Naive().fit(DAYS.to_frame(index=False), y)
    assert model.forecast(1)["forecast"].item() == LINE.iloc[0]


def test_swapped_integer_levels_are_refused():
    index = pd.MultiIndex.from_product([[1, 2, 3], [1, 2, 3]], names=["shop", "week"])
    model = skts.Naive().fit(index, np.arange(9.0))
    with pytest.raises(ValueError, match="index levels"):
        model.predict(index.swaplevel())


def test_labels_that_turned_into_text_are_not_new_series():
    model = skts.Naive().fit(None, pd.concat({1: LINE[:-1], 2: LINE[:-1]}))
    with pytest.raises(ValueError, match="another type"):
        model.update(None, pd.concat({"1": LINE[-1:]}))


def test_columns_named_x0_match_by_name_too():
    X = pd.DataFrame(np.random.default_rng(0).random((30, 2)), DAYS, ["x0", "x1"])
    model = skts.SARIMA().fit(X[:-2], LINE[:-2])
    with pytest.raises(ValueError, match="missing or NaN: 'x0'"):
        model.predict(X[-2:][["x1"]].assign(other=1.0))


def test_columns_with_numbers_for_names_match_by_name():
    X = pd.DataFrame(np.random.default_rng(0).random((30, 2)), DAYS, [10, 20])
    model = skts.SARIMA().fit(X[:-2], (LINE + 50 * X[10])[:-2])
    assert_allclose(model.predict(X[-2:][[20, 10]]), model.predict(X[-2:]))


def test_a_failed_update_leaves_no_series_in_the_transformer():
    y = LINE + 1
    model = skts.Naive(target_transformer=skts.BoxCox(0)).fit(None, pd.concat({"a": y[:-1]}))
    with pytest.raises(ValueError, match="positive"):
        model.update(None, pd.concat({"a": -y[-1:], "b": y}))
    assert list(model.target_transformer_.lmbda_.index) == ["a"]
