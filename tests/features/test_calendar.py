import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skts import CalendarFeatures


def frame(start, periods, freq, **kwargs):
    return pd.DataFrame(index=pd.date_range(start, periods=periods, freq=freq, **kwargs))


def test_every_field_equals_the_standard_librarys():
    seconds = np.sort(np.random.default_rng(0).choice(3_000_000_000, 400, replace=False))
    index = pd.DatetimeIndex((seconds - 1_000_000_000).astype("M8[s]"), tz="UTC")
    index = index.tz_convert("America/New_York")
    one_day = pd.Timedelta(days=1).to_pytimedelta()
    expected = {
        "second": lambda t: t.second,
        "minute": lambda t: t.minute,
        "hour": lambda t: t.hour,
        "day_of_week": lambda t: t.weekday(),
        "day_of_month": lambda t: t.day,
        "day_of_year": lambda t: t.timetuple().tm_yday,
        "week_of_year": lambda t: t.isocalendar().week,
        "month": lambda t: t.month,
        "quarter": lambda t: (t.month + 2) // 3,
        "year": lambda t: t.year,
        "is_weekend": lambda t: t.weekday() > 4,
        "is_month_start": lambda t: t.day == 1,
        "is_month_end": lambda t: (t.date() + one_day).day == 1,
    }
    result = CalendarFeatures(list(expected)).fit_transform(pd.DataFrame(index=index))
    for field, read in expected.items():
        assert result[field].tolist() == [read(t) for t in index.to_pydatetime()], field


@pytest.mark.parametrize(
    ("freq", "fields"),
    [
        ("30min", ["minute", "hour", "day_of_week", "day_of_year", "month"]),
        ("h", ["hour", "day_of_week", "day_of_year", "month"]),
        ("D", ["day_of_week", "day_of_month", "day_of_year", "month"]),
        ("B", ["day_of_week", "day_of_month", "day_of_year", "month"]),
        ("W", ["week_of_year", "month"]),
        ("ME", ["month"]),
        ("QS", ["quarter"]),
        ("YS", ["year"]),
    ],
)
def test_fields_follow_the_frequency(freq, fields):
    assert list(CalendarFeatures().fit_transform(frame("2020", 30, freq))) == fields


def test_cyclic_period_does_not_depend_on_the_hours_seen():
    fitted = CalendarFeatures("hour", encoding="cyclic").fit(frame("2020", 10, "h"))
    result = fitted.transform(frame("2020-02-01", 24, "h"))
    assert_allclose(result["hour_sin"], np.sin(2 * np.pi * np.arange(24) / 24), atol=1e-12)
    assert_allclose(result["hour_cos"], np.cos(2 * np.pi * np.arange(24) / 24), atol=1e-12)


@pytest.mark.parametrize(
    ("field", "date", "share"),
    [
        ("day_of_month", "2021-02-28", 27 / 28),
        ("day_of_year", "2020-12-31", 365 / 366),
        ("week_of_year", "2021-01-03", 52 / 53),
        ("week_of_year", "2022-01-02", 51 / 52),
    ],
)
def test_cycles_of_varying_length_close(field, date, share):
    result = CalendarFeatures(field, encoding="cyclic").fit_transform(frame(date, 2, "D"))
    angles = 2 * np.pi * np.array([share, 0])
    assert_allclose(result, np.column_stack([np.sin(angles), np.cos(angles)]), atol=1e-12)


def test_flags_cover_what_the_frequency_can_reach():
    encoder = CalendarFeatures(["minute", "month"], encoding="onehot")
    result = encoder.fit(frame("2020-01-01 00:15", 4, "30min")).transform(
        frame("2020-12-01 00:45", 1, "30min")
    )
    assert list(result) == ["minute_15", "minute_45", *(f"month_{m}" for m in range(1, 13))]
    assert list(result.columns[result.iloc[0] == 1]) == ["minute_45", "month_12"]
    assert list(encoder.get_feature_names_out()) == list(result)


def test_drop_first_on_business_days():
    encoder = CalendarFeatures("day_of_week", encoding="onehot", drop_first=True)
    assert list(encoder.fit_transform(frame("2020", 9, "B"))) == [
        f"day_of_week_{day}" for day in (1, 2, 3, 4)
    ]


def test_hours_stay_on_the_wall_clock():
    spring = CalendarFeatures("hour").fit_transform(frame("2021-03-28", 3, "h", tz="Europe/London"))
    autumn = CalendarFeatures("hour").fit_transform(frame("2021-10-31", 4, "h", tz="Europe/London"))
    assert spring["hour"].tolist() == [0, 2, 3]
    assert autumn["hour"].tolist() == [0, 1, 1, 2]


def test_keeps_rows_index_and_columns_of_a_shuffled_panel():
    index = pd.MultiIndex.from_product([["a", "b"], pd.period_range("2020", periods=9, freq="M")])
    X = pd.DataFrame({"price": np.arange(18.0)}, index=index).sample(frac=1, random_state=0)
    result = CalendarFeatures().fit_transform(X)
    pd.testing.assert_series_equal(result["price"], X["price"])
    assert_array_equal(result["month"], X.index.get_level_values(1).month)


def test_an_unknown_field_lists_the_known_ones():
    with pytest.raises(ValueError, match="day_of_week"):
        CalendarFeatures(["weekday"]).fit(frame("2020", 3, "D"))
