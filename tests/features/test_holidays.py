import holidays
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from skts import FallbackWarning, HolidayFeatures
from skts.features import _holiday_calendar


def frame(start, end, freq="D", **kwargs):
    return pd.DataFrame(index=pd.date_range(start, end, freq=freq, **kwargs))


def flagged(column):
    return [str(time)[:10] for time in column.index[column > 0]]


@pytest.mark.parametrize(
    ("arguments", "code", "subdivision"),
    [
        ({"country": "US"}, "US", None),
        ({"country": "gb", "subdivision": "SCT"}, "GB", "SCT"),
        ({"country": "ES-CT"}, "ES", "CT"),
        ({"country": "NYSE"}, "NYSE", None),
    ],
)
def test_flags_equal_the_holidays_package(arguments, code, subdivision):
    X = frame("2020", "2023-01-05")
    calendar = holidays.country_holidays(code, subdiv=subdivision)
    result = HolidayFeatures(**arguments).fit(X[:30]).transform(X)
    assert list(result) == ["holiday"]
    assert result["holiday"].tolist() == [day in calendar for day in X.index.date]


def test_hours_are_flagged_by_their_local_day():
    X = frame("2021-12-24", "2021-12-27", "h", tz="Australia/Sydney")
    result = HolidayFeatures("DE").fit_transform(X)
    assert_array_equal(result["holiday"], np.isin(X.index.day, [25, 26]))


def test_windows_reach_across_the_turn_of_the_year():
    fitted = HolidayFeatures("FR", before=2, after=1).fit(frame("2018", "2018-02"))
    result = fitted.transform(frame("2019-12-26", "2019-12-31"))
    assert flagged(result["holiday_after_1"]) == ["2019-12-26"]
    assert flagged(result["holiday_before_2"]) == ["2019-12-30"]
    assert flagged(result["holiday_before_1"]) == ["2019-12-31"]


def test_unseen_years_and_new_holidays_use_the_columns_of_fit():
    fitted = HolidayFeatures("US", per_holiday=True).fit(frame("2018", "2019-06-30"))
    result = fitted.transform(frame("2022-06-01", "2022-12-31"))
    assert list(result) == list(fitted.get_feature_names_out())
    assert flagged(result["holiday_christmas_day"]) == ["2022-12-25", "2022-12-26"]
    juneteenth = result.loc["2022-06-19"]
    assert list(juneteenth.index[juneteenth > 0]) == ["holiday"]


def test_column_names_ignore_the_locale(monkeypatch):
    monkeypatch.setenv("LANGUAGE", "uk")
    _holiday_calendar._holidays_of_year.cache_clear()
    result = HolidayFeatures("DE", per_holiday=True).fit_transform(frame("2020", "2020-02"))
    assert "holiday_good_friday" in result


@pytest.mark.parametrize(
    ("freq", "label", "row"),
    [
        ("W-SUN", "auto", "2019-07-07"),
        ("W-MON", "auto", "2019-07-01"),
        ("W-SUN", "start", "2019-06-30"),
        ("W-MON", "end", "2019-07-08"),
        ("MS", "auto", "2019-07-01"),
        ("ME", "auto", "2019-07-31"),
        ("BME", "auto", "2019-07-31"),
        ("MS", "end", "2019-08-01"),
        ("SMS", "auto", "2019-07-01"),
        ("SME", "auto", "2019-07-15"),
        ("QS", "auto", "2019-07-01"),
        ("QE", "auto", "2019-09-30"),
        ("YE-JUN", "auto", "2020-06-30"),
    ],
)
def test_the_row_whose_period_holds_a_day_counts_it(freq, label, row):
    X = frame("2018", "2021", freq)
    result = HolidayFeatures(events=["2019-07-04"], label=label).fit_transform(X)
    assert flagged(result["event"]) == [row]


@pytest.mark.parametrize("freq", ["W-SUN", "M", "Q", "Y"])
def test_periods_count_holidays_and_working_days(freq):
    periods = pd.period_range("2019", "2022", freq=freq)
    result = HolidayFeatures("GB-ENG").fit_transform(pd.DataFrame(index=periods))
    days_off = list(holidays.country_holidays("GB", subdiv="ENG", years=range(2018, 2024)))
    starts = periods.start_time.to_numpy("M8[D]")
    stops = (periods + 1).start_time.to_numpy("M8[D]")
    assert_array_equal(result["working_days"], np.busday_count(starts, stops, holidays=days_off))
    every_day = np.busday_count(starts, stops, weekmask="1111111", holidays=days_off)
    assert_array_equal(result["holiday"], (stops - starts).astype(int) - every_day)


def test_mid_month_dates_stand_for_their_month():
    index = pd.date_range("2019", periods=12, freq="MS")
    on_the_first = HolidayFeatures("US").fit_transform(pd.DataFrame(index=index))
    later = HolidayFeatures("US").fit_transform(pd.DataFrame(index=index + pd.Timedelta(days=14)))
    assert_array_equal(later, on_the_first)


def test_easter_moves_between_months():
    result = HolidayFeatures(easter=True, before=2).fit_transform(frame("2018", "2020", "MS"))
    assert flagged(result["easter"]) == ["2018-04-01", "2019-04-01"]
    assert flagged(result["easter_before_2"]) == ["2018-03-01", "2019-04-01"]


def test_working_days_follow_the_countrys_weekend():
    X = frame("2023-07-06", "2023-07-09")  # Thursday to Sunday
    result = HolidayFeatures(["SA", "US"], working_days=True).fit_transform(X)
    assert result["sa_working_days"].tolist() == [1, 0, 0, 1]
    assert result["us_working_days"].tolist() == [1, 1, 0, 0]


def test_observed_days_can_be_left_out():
    X = frame("2021-07-01", "2021-07-09")
    result = HolidayFeatures("US", observed=False).fit_transform(X)
    assert flagged(result["holiday"]) == ["2021-07-04"]


def test_events_get_their_own_columns():
    events = {"sale": pd.date_range("2020-02-03", periods=2), "strike": "2020-02-10"}
    result = HolidayFeatures("US", events=events).fit_transform(frame("2020-02", "2020-02-12"))
    assert {name: flagged(result[name]) for name in result} == {
        "holiday": [],
        "sale": ["2020-02-03", "2020-02-04"],
        "strike": ["2020-02-10"],
    }


def test_years_the_package_does_not_cover_are_reported():
    with pytest.warns(FallbackWarning, match="are known for"):
        HolidayFeatures("DE").fit_transform(frame("1900", "1900-02"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "needs a country"),
        ({"country": "Narnia"}, "ISO 3166"),
        ({"country": "US", "subdivision": "XX"}, "subdivisions are: AK"),
        ({"country": ["US", "CA"], "subdivision": "ON"}, "US-CA"),
        ({"country": "US", "categories": "lunar"}, "categories of 'US' are"),
        ({"events": {"sale": ["03/04/2020"]}}, "event 'sale'"),
        ({"events": [20200304]}, "is a number"),
        ({"country": "US", "events": {"holiday": ["2020-01-01"]}}, "Rename the event"),
    ],
)
def test_errors_name_the_fix(arguments, message):
    with pytest.raises(ValueError, match=message):
        HolidayFeatures(**arguments).fit(frame("2020", "2020-02"))


@pytest.mark.parametrize(("country", "categories"), [("AT", "bank"), ("AT", ["public", "bank"])])
def test_categories_do_not_change_the_working_days(country, categories):
    X = pd.DataFrame(index=pd.date_range("2024-12-23", periods=5))
    features = HolidayFeatures(country, categories=categories, working_days=True)
    columns = features.fit_transform(X)
    assert columns["working_days"].tolist() == [1, 1, 0, 0, 1]
    assert columns.loc["2024-12-24", "holiday"] == 1
