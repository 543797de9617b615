import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.preprocessing import FunctionTransformer

import skts

DAYS = pd.date_range("2021-01-01", periods=30, name="date")
LINE = pd.Series(np.arange(30.0), DAYS)


def test_rows_without_time_are_the_next_steps():
    model = skts.Drift().fit(np.zeros((5, 1)), np.arange(5.0))
    assert_allclose(model.predict(np.zeros((3, 1))), [5, 6, 7])
    years = pd.Series(np.arange(5.0), index=range(2001, 2006))
    assert list(skts.Drift().fit(None, years).forecast(2).index) == [2006, 2007]


def test_a_panel_may_count_integer_steps():
    y = pd.concat({"a": pd.Series([1.0, 2, 4], [0, 1, 3]), "b": pd.Series([9.0, 7], [5, 6])})
    frame = skts.Drift().fit(None, y).forecast(1)
    assert frame["forecast"].to_dict() == {("a", 4): 5, ("b", 7): 5}


def test_index_levels_match_by_name():
    y = pd.concat({("x", "a"): LINE, ("y", "a"): 2 * LINE}, names=["brand", "size"])
    model = skts.Drift().fit(None, y.reorder_levels(["date", "brand", "size"]))
    assert model.cutoff_.to_dict() == {("x", "a"): DAYS[-1], ("y", "a"): DAYS[-1]}
    rows = model.forecast(1).reorder_levels(["size", "date", "brand"])
    assert_allclose(model.predict(rows[[]]), [30, 60])


def test_another_time_zone_is_converted_and_none_is_refused():
    y = pd.Series(np.arange(9.0), pd.date_range("2021", periods=9, freq="h", tz="Asia/Kolkata"))
    model = skts.Drift().fit(None, y[:6])
    assert_allclose(model.predict(y.index[6:].tz_convert("UTC")), y[6:])
    with pytest.raises(ValueError, match="tz_localize"):
        model.predict(y.index[6:].tz_localize(None))


@pytest.mark.parametrize("change", ["2021-03-28", "2021-10-31"])
@pytest.mark.parametrize("hours_before", [30, -30])
def test_daily_patterns_stay_on_the_wall_clock(change, hours_before):
    end = pd.Timestamp(change, tz="Europe/London") - pd.Timedelta(hours=hours_before)
    index = pd.date_range(end=end, periods=100, freq="h")
    model = skts.SeasonalNaive().fit(None, pd.Series(index.hour, index))
    frame = model.forecast(72)
    assert_array_equal(frame["forecast"], frame.index.hour)
    assert (frame.index.to_series().diff()[1:] == pd.Timedelta(hours=1)).all()
    assert model.residuals_.index.equals(index)


@pytest.mark.parametrize(
    ("X", "y", "message"),
    [
        (LINE.to_frame().shift(freq="D"), LINE, "different time indexes"),
        (None, LINE.set_axis(DAYS.astype(str)), "dates as text"),
        (pd.DataFrame({"day": DAYS.astype(str)}), LINE.to_numpy(), "'day' holds dates as text"),
        (pd.DataFrame({"a": DAYS, "b": DAYS}), LINE.to_numpy(), "several datetime columns"),
        (None, LINE.replace(3, np.inf), "infinity"),
        (None, LINE.astype(object).replace(3, "n/a"), "real numbers"),
        (None, LINE * np.nan, "Every value of y is NaN"),
        (None, LINE.set_axis(DAYS.where(DAYS.day != 4)), "time of row 3 is missing"),
    ],
)
def test_bad_training_data(X, y, message):
    with pytest.raises(ValueError, match=message):
        skts.Naive().fit(X, y)


@pytest.mark.parametrize(
    ("time", "message"),
    [("2020-12-31", "before the training"), ("2021-02-03 12:00", "between its steps")],
)
def test_rows_that_cannot_be_answered(time, message):
    with pytest.raises(ValueError, match=message):
        skts.Naive().fit(None, LINE).predict(pd.to_datetime([time]))


def test_level_is_in_percent():
    with pytest.raises(ValueError, match="write 95"):
        skts.Naive().fit(None, LINE).forecast(1, level=0.95)


def test_warm_up_rows_are_reported():
    model = skts.SeasonalNaive().fit(None, LINE)
    with pytest.warns(skts.FallbackWarning, match="no fitted value for 7"):
        assert_allclose(model.predict(DAYS[:9]), [0, 0, 1, 2, 3, 4, 5, 0, 1])
    assert model.residuals_.isna().sum() == 7


def test_refused_series_get_one_warning_and_the_naive_forecast():
    y = pd.concat({"fine": LINE + 1, "zeros": LINE, "empty": LINE * np.nan})
    with pytest.warns(skts.FallbackWarning, match="2 of 3 series") as caught:
        model = skts.Drift(target_transformer=skts.BoxCox(0)).fit(None, y)
    assert len(caught) == 1
    assert model.failures_["fallback"].to_dict() == {"empty": "none", "zeros": "Naive"}
    assert "positive" in model.failures_.loc["zeros", "reason"]
    forecast = model.forecast(1)["forecast"].droplevel(-1)
    assert forecast["zeros"] == 29
    assert forecast["fine"] == pytest.approx(30 * 30 ** (1 / 29))


def test_a_series_that_was_empty_is_taken_once_it_has_values():
    y = pd.concat({"fine": LINE, "late": LINE.where(LINE > 24)})
    early = y.index.get_level_values(-1) <= DAYS[24]
    with pytest.warns(skts.FallbackWarning):
        model = skts.Drift(target_transformer=skts.SeriesScaler()).fit(None, y[early])
    assert model.update(None, y[~early]).failures_["fallback"].to_dict() == {"late": "Naive"}
    assert model.forecast(1)["forecast"].tolist() == pytest.approx([30, 29])


def test_update_brings_new_series_and_fills_gaps():
    model = skts.Drift(target_transformer=skts.SeriesScaler())
    model.fit(None, pd.concat({"m": LINE.drop(DAYS[5]), "n": LINE}))
    with pytest.raises(ValueError, match=r"not in the training data: a.*update"):
        model.predict(pd.concat({"a": LINE}).index)
    model.update(None, pd.concat({"a": 3 * LINE[:10], "m": LINE[4:7]}))
    expected = {"m": 30, "n": 30, "a": 30}
    assert model.forecast(1)["forecast"].droplevel(-1).to_dict() == pytest.approx(expected)
    assert len(model.residuals_["m"]) == 30


def test_a_scikit_learn_transformer_can_transform_the_target():
    log = FunctionTransformer(np.log, np.exp)
    model = skts.Drift(target_transformer=log).fit(None, [1.0, 2.0, 4.0])
    assert_allclose(model.forecast(2)["forecast"], [8, 16])


@pytest.mark.filterwarnings("ignore::skts.FallbackWarning")
@pytest.mark.parametrize("transformer", [None, [skts.BoxCox(0.5), skts.Differencer([1, 3])]])
def test_forecasts_from_many_origins_equal_updates(transformer):
    y = pd.Series(np.random.default_rng(0).uniform(1, 9, 30), DAYS).drop(DAYS[[19, 22]])
    model = skts.SeasonalNaive(4, target_transformer=transformer)
    batched = skts.SeasonalNaive(4, target_transformer=transformer).fit(None, y[:15])
    batched.update(None, y[15:])
    model.fit(None, y[:15])
    for origin in DAYS[15:26]:
        model.update(None, y[:origin])
        rows = y.index[y.index > origin][:3]
        origins = pd.DatetimeIndex([origin] * 3)
        assert_allclose(batched._predict_from(rows, origins)[:, 0], model.predict(rows))
        assert_allclose(
            batched._predict_from(rows, origins, [0.2]), model.predict_quantiles(rows, [0.2])
        )


@pytest.mark.filterwarnings("ignore::skts.FallbackWarning")
@pytest.mark.parametrize(
    "model",
    [skts.Theta(1), skts.Drift(target_transformer=skts.SeriesScaler("robust"))],
    ids=["local", "scaled"],
)
def test_a_series_that_came_without_values_is_learned_when_it_gets_some(model):
    days = pd.date_range("2024-01-01", periods=9)
    index = pd.MultiIndex.from_product([["old", "new"], days])
    y = pd.Series(np.arange(18.0) ** 1.5, index)
    y.loc["new", days[0]] = np.nan
    expected = model.fit(None, y).forecast(2)

    model.fit(None, y.iloc[:9]).update(None, y.iloc[9:10])
    assert model.failures_.index.tolist() == ["new"]
    model.update(None, y.iloc[10:])
    assert model.failures_.empty
    np.testing.assert_allclose(model.forecast(2).loc[expected.index], expected)

    model.fit(None, y.iloc[:10]).update(None, y.iloc[10:])
    assert "Fit again" in model.failures_.loc["new", "reason"]
