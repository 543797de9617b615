import numpy as np
import pandas as pd
import pytest
from pandas.tseries.offsets import LastWeekOfMonth

import skts


def future_of(index, horizon=6):
    return skts.Naive().fit(None, pd.Series(1.0, index)).forecast(horizon).index


def without_freq(index):
    return pd.DatetimeIndex(list(index))


FREQUENCIES = [
    *["s", "15min", "30min", "h", "6h", "D", "2D", "B", "W-SUN", "W-WED", "2W-MON", "4W-FRI"],
    *["SMS", "SME", "MS", "ME", "2MS", "BMS", "BME", "WOM-3FRI", LastWeekOfMonth(weekday=0)],
    *["QS", "QE", "QS-FEB", "BQE", "YS", "YE", "YS-JUL", "5YS"],
]


@pytest.mark.parametrize("freq", FREQUENCIES)
@pytest.mark.parametrize("tz", [None, "America/New_York"])
def test_future_dates_are_those_of_pandas(freq, tz):
    rng = np.random.default_rng(0)
    for _ in range(3):
        start = pd.Timestamp("1960-01-01") + pd.Timedelta(days=int(rng.integers(20_000)))
        index = pd.date_range(start, periods=36, freq=freq, tz=tz)
        assert future_of(index[:30]).equals(index[30:])
        gappy = without_freq(index[:30].delete(rng.integers(1, 29, size=4)))
        assert future_of(gappy).equals(index[30:])


@pytest.mark.parametrize("freq", ["min", "h", "D", "W", "W-TUE", "M", "Q", "Q-MAR", "Y", "Y-JUN"])
def test_periods(freq):
    index = pd.period_range("2001-03-05", periods=16, freq=freq)
    assert future_of(index[:10].delete([2, 3])).equals(index[10:])
    assert future_of(index[:1], 2).equals(index[1:3])


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("2021-01-01 2021-02-01 2021-03-01 2021-04-01", "2021-05-01 2021-06-01"),
        ("2021-02-01 2021-03-01", "2021-04-01 2021-05-01"),
        ("2020-11-30 2020-12-31 2021-01-31", "2021-02-28 2021-03-31"),
        ("2020-11-15 2020-12-15 2021-02-15", "2021-03-15 2021-04-15"),
        ("2020-12-30 2021-01-30 2021-02-28", "2021-03-30 2021-04-30"),
        ("2021-12-22 2021-12-23 2021-12-28 2021-12-29 2021-12-31", "2022-01-03 2022-01-04"),
        ("2021-03-01 2021-03-02 2021-03-03 2021-03-05", "2021-03-06 2021-03-07"),
    ],
)
def test_few_dates(given, expected):
    assert list(future_of(pd.to_datetime(given.split()), 2)) == list(
        pd.to_datetime(expected.split())
    )


def test_a_shop_closed_on_sundays_has_a_six_day_week():
    days = pd.date_range("2021-03-01", periods=40)
    days = days[days.day_of_week < 6]
    model = skts.SeasonalNaive().fit(None, pd.Series(days.day_of_week[:-5], days[:-5]))
    assert model.season_length_ == 6
    assert model.forecast(5)["forecast"].to_dict() == {day: day.day_of_week for day in days[-5:]}


def test_declared_holidays_are_skipped():
    freq = pd.offsets.CustomBusinessDay(holidays=["2021-12-24", "2021-12-31"])
    index = pd.date_range("2021-12-13", periods=18, freq=freq)
    assert future_of(index[:12]).equals(index[12:])


def test_six_hourly_readings_stay_on_the_wall_clock():
    index = pd.date_range("2021-03-25", periods=26, freq="6h").tz_localize("Europe/London")
    assert future_of(index[:20]).equals(index[20:])


@pytest.mark.parametrize(
    ("freq", "length"),
    [("30min", 48), ("h", 24), ("D", 7), ("B", 5), ("W", 52), ("MS", 12), ("QE", 4), ("YS", 1)],
)
def test_season_length(freq, length):
    y = pd.Series(1.0, pd.date_range("1950-01-01", periods=60, freq=freq))
    assert skts.SeasonalNaive().fit(None, y).season_length_ == length


@pytest.mark.parametrize(
    ("freq", "stray"),
    [
        ("D", "2021-01-09 13:27"),
        ("MS", "2021-06-17"),
        ("W-SUN", "2021-02-03"),
        ("h", "2021-01-01 05:01"),
    ],
)
def test_a_stray_time_is_named(freq, stray):
    index = pd.date_range("2021-01-01", periods=24, freq=freq).insert(0, pd.Timestamp(stray))
    with pytest.raises(ValueError, match=stray):
        future_of(index)


def test_series_on_different_weekdays_are_refused():
    weeks = {day: pd.date_range("2021-01-01", periods=9, freq=f"W-{day}") for day in ("MON", "SUN")}
    y = pd.concat({day: pd.Series(1.0, index) for day, index in weeks.items()})
    with pytest.raises(ValueError, match="every week"):
        skts.Naive().fit(None, y)


def test_a_date_that_stretches_the_grid_over_centuries_is_refused():
    index = pd.date_range("2021-01-01", periods=50, freq="s").insert(0, pd.Timestamp("1721-01-01"))
    with pytest.raises(ValueError, match=r"limit.*1721-01-01"):
        future_of(index)


def test_dates_past_the_index_range_are_refused():
    with pytest.raises(ValueError, match="past the year 2261"):
        future_of(pd.date_range("2000", periods=5, freq="YS", unit="ns"), 500)


@pytest.mark.parametrize("length", [10, 14, 30])
def test_days_whose_midnight_the_clocks_skip(length):
    hours = pd.date_range("2023-08-21", "2023-10-01", freq="h", tz="America/Santiago")
    days = pd.Series(1.0, hours).resample("D").sum().index
    assert days[13].hour == 1
    for index in (days[:length], without_freq(days[:length])):
        model = skts.Drift().fit(None, pd.Series(np.arange(float(length)), index))
        assert model.forecast(6).index.equals(days[length : length + 6])
        assert model.predict(days[length : length + 6]).tolist() == [*range(length, length + 6)]


@pytest.mark.parametrize("offset", [pd.offsets.SemiMonthBegin, pd.offsets.SemiMonthEnd])
def test_half_months_split_on_any_day(offset):
    index = pd.date_range("2021-01-01", periods=16, freq=offset(day_of_month=20))
    assert future_of(index[:10]).equals(index[10:])


@pytest.mark.parametrize(
    "index",
    [
        pd.Timestamp("2020-01-04") + pd.to_timedelta(np.cumsum([28, 28, 35] * 8), "D"),
        pd.to_datetime([f"2021-{m:02}-{d:02}" for m in range(1, 13) for d in (5, 20)]),
    ],
    ids=["4-4-5 weeks", "the 5th and the 20th"],
)
def test_uneven_periods_are_not_a_fine_grid_with_gaps(index):
    with pytest.raises(ValueError, match="follow no frequency"):
        future_of(index)


@pytest.mark.parametrize("form", ["%Y%m", "%Y%m%d"])
def test_dates_written_as_integers_are_refused(form):
    months = pd.date_range("2020-01-01", periods=15, freq="MS")
    table = pd.DataFrame({"month": months.strftime(form).astype(int), "sales": 1.0})
    with pytest.raises(ValueError, match="dates written as integers"):
        skts.to_xy(table, time="month")
    assert len(skts.to_xy(table.assign(month=range(202_090, 202_105)), time="month")[1]) == 15


def test_periods_of_another_length_are_refused():
    months = pd.Series(1.0, pd.period_range("2021-01", periods=6, freq="M"))
    quarter = pd.Series(3.0, pd.period_range("2021Q3", periods=1, freq="Q"))
    with pytest.raises(ValueError, match="periods"):
        skts.Naive().fit(None, months).update(None, quarter)
