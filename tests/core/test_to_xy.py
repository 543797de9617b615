import numpy as np
import pandas as pd
import pytest

import skts

TABLE = pd.DataFrame(
    {
        "shop": ["b", "a", "b", "a"],
        "day": pd.to_datetime(["2021-01-02", "2021-01-02", "2021-01-01", "2021-01-01"]),
        "sales": [4, 2, 3, 1],
        "promo": [True, False, False, True],
    }
)


@pytest.mark.parametrize("form", ["columns", "index", "text", "polars"])
def test_a_panel_in_any_form(form):
    table, series = TABLE, "shop"
    if form == "index":
        table, series = TABLE.set_index(["day", "shop"]), None
    elif form == "text":
        table = TABLE.astype({"day": str})
    elif form == "polars":
        table = pytest.importorskip("polars").from_pandas(TABLE)
    X, y = skts.to_xy(table, series=series)
    assert y.index.names == ["shop", "day"]
    assert X.index.equals(y.index)
    assert y.tolist() == [1, 2, 3, 4]
    assert X.to_dict("list") == {"promo": [True, False, False, True]}


def test_a_series_keeps_its_index():
    series = pd.Series([1, 2], pd.period_range("2021", periods=2, freq="Q"))
    assert skts.to_xy(series)[1].index.identical(series.index)


def test_missing_years_become_missing_values():
    _, y = skts.to_xy(pd.DataFrame({"year": [2003, 2000, 2001], "v": [4, 1, 2]}), time="year")
    np.testing.assert_array_equal(y, [1, 2, np.nan, 4])
    assert skts.Drift().fit(None, y).forecast(1)["forecast"].to_dict() == {2004: 5}


def test_five_yearly_data_continues_five_yearly():
    _, y = skts.to_xy(pd.DataFrame({"year": [2000, 2005, 2010], "v": [1, 2, 3]}), time="year")
    assert skts.Drift().fit(None, y).forecast(1)["forecast"].to_dict() == {2015: 4}


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (TABLE, {"target": "Sales"}, "no column 'Sales'.*'sales'"),
        (TABLE.assign(price=1.0), {}, "'sales', 'price'.*target="),
        (TABLE.assign(due=TABLE["day"]), {}, "'day', 'due'.*time="),
        (TABLE.drop(columns="day"), {}, "No column holds dates"),
        (TABLE.assign(day="01/02/2021"), {}, "can be misread"),
        (TABLE.assign(sales=["1", "2", "1,5", "4"]), {"target": "sales"}, "'1,5'"),
    ],
)
def test_what_cannot_be_guessed_is_asked(table, options, message):
    with pytest.raises(ValueError, match=message):
        skts.to_xy(table, **options)
