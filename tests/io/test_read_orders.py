"""Sums of order lines and of readings: absent rows, incomplete periods and whole orders."""

import io

import numpy as np
import pandas as pd
import pytest

import skts


def read(frame, **options):
    return skts.read(io.StringIO(frame.to_csv(index=False)), verbose=False, **options)


def notes(frame, **options):
    return " ".join(read(frame, **options)[0].attrs["assumptions"])


def order_lines(seed=0, n=150, days=70):
    rng = np.random.default_rng(seed)
    day = np.sort(np.r_[0, days - 1, rng.integers(days, size=n - 2)])
    return pd.DataFrame(
        {
            "Date": pd.Timestamp("2024-01-01") + pd.to_timedelta(day, "D"),
            "Product": rng.choice(["Cap", "Mug", "Pen"], n),
            "Sales": rng.integers(5, 90, n),
        }
    )


def daily(first, last, freq="D"):
    return pd.DataFrame({"date": pd.date_range(first, last, freq=freq), "y": 1})


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("frequency", ["D", "W-SUN", None])
def test_no_order_is_zero_from_the_first_sale_to_the_end_of_the_file(seed, frequency):
    lines = order_lines(seed)
    lines = lines[(lines["Product"] != "Pen") | lines["Date"].between("2024-01-17", "2024-02-10")]
    options = {"frequency": frequency, "aggregate": "sum", "keep_partial": True}
    y = read(lines, series="Product", **options)[1]
    for product, own in lines.groupby("Product"):
        days = pd.date_range(own["Date"].min(), lines["Date"].max())
        expected = own.groupby("Date")["Sales"].sum().reindex(days, fill_value=0)
        assert y[product].to_dict() == expected.resample(frequency or "D").sum().to_dict()


def test_what_was_assumed_is_said_and_can_be_overridden():
    lines = order_lines()[["Date", "Sales"]]
    assert "as zero" in notes(lines, frequency="day")
    assert len(read(lines, frequency="day", absent_rows="fill")[1]) == lines["Date"].nunique() < 70
    assert len(read(lines, frequency="day", aggregate="mean")[1]) == lines["Date"].nunique()
    sold = daily("2024-01-01", "2024-01-09").drop([3, 4])
    assert "as missing, not zero" in notes(sold)
    assert read(sold, absent_rows="zero")[1].tolist() == [1, 1, 1, 0, 0, 1, 1, 1, 1]


def test_orders_at_any_time_of_day():
    lines = order_lines(n=40)
    lines["Date"] += pd.to_timedelta(np.random.default_rng(0).integers(30_000, 70_000, 40), "s")
    y = read(lines[["Date", "Sales"]], frequency="day")[1]
    assert y.to_dict() == lines.set_index("Date")["Sales"].resample("D").sum().to_dict()


def test_a_day_ends_at_local_midnight_in_both_seasons():
    times = pd.date_range("2024-03-08 22:00", periods=5, tz="America/New_York")
    y = read(pd.DataFrame({"Order date": times, "Sales": range(5)}), frequency="day")[1]
    assert y.to_dict() == dict(zip(pd.date_range("2024-03-08", periods=5), range(5), strict=True))


@pytest.mark.parametrize("shape", ["hours", "jitter", "numbered hours", "two meters"])
def test_a_meters_missing_day_stays_a_gap(shape):
    hours = daily("2024-01-01", "2024-01-09 23:00", "h")
    hours = hours[hours["date"].dt.day != 4]
    late = pd.to_timedelta(np.random.default_rng(0).integers(20, size=len(hours)), "s")
    frame = {
        "hours": hours,
        "jitter": hours.assign(date=hours["date"] + late),
        "numbered hours": hours.assign(date=hours["date"].dt.date, slot=hours["date"].dt.hour),
        "two meters": pd.concat([hours.assign(unit="a", y=0.5), hours.assign(unit="b", y=0.5)]),
    }[shape]
    X, y = read(frame, frequency="day", target="y", series=[])
    assert y.tolist() == [24] * 8
    assert "1 step with no row as missing" in " ".join(X.attrs["assumptions"])


def test_a_sum_over_too_few_readings_is_pointed_out():
    hours = daily("2024-01-01", "2024-01-09 23:00", "h")
    assert "lacking" not in notes(hours, frequency="day")
    assert "lacking in the period of 2024-01-03" in notes(
        hours.drop(range(50, 60)), frequency="day"
    )


def test_added_rows_keep_a_static_covariate_static():
    lines = order_lines().assign(
        Weight=lambda frame: frame["Product"].map({"Cap": 1, "Mug": 3, "Pen": 2})
    )
    X, _ = read(lines, frequency="day", series="Product")
    assert X.loc["Mug", "Weight"].eq(3).all()


@pytest.mark.parametrize(
    ("frame", "frequency", "sums"),
    [
        # An earlier week that also ends on Wednesday does not excuse the last.
        (daily("2024-01-01", "2024-02-07").drop(range(10, 14)), "week", [7, 3, 7, 7, 7]),
        (daily("2024-01-03", "2024-01-27"), "week", [7, 7]),
        (daily("2024-01-01", "2024-01-10"), "week", [7]),
        (daily("2024-01-01", "2024-03-30"), "month", [31, 29]),
        # Closed days and hours are not missing.
        (daily("2024-01-01", "2024-01-19", "B"), "week", [5, 5, 5]),
        (daily("2024-01-01", "2024-03-29", "B"), "month", [23, 21, 21]),
        (daily("2024-01-01 09:00", "2024-01-10 16:00", "bh"), "day", [8] * 8),
        (daily("2024-01-01 09:00", "2024-01-10 12:00", "bh"), "day", [8] * 7),
        (daily("2024-01-01", "2024-01-03 22:00", "h"), "day", [24, 24]),
        (daily("2024-01-01 00:15", "2024-01-01 03:30", "15min"), "hour", [4, 4]),
        (daily("2023-02-01", "2023-11-01", "MS"), "quarter", [3, 3]),
        (daily("2023-01-31", "2023-06-30", "ME"), "quarter", [3, 3]),
        (daily("2023-01-31", "2023-05-31", "ME"), "quarter", [3]),
        (daily("2024-01-01", "2024-03-25", "7D"), "month", [5, 4, 4]),
        (daily("2024-01-08", "2024-03-18", "7D"), "month", [4]),
    ],
)
def test_incomplete_periods_are_left_out(frame, frequency, sums):
    assert read(frame, frequency=frequency)[1].tolist() == sums
    assert read(frame, frequency=frequency, keep_partial=True)[1].sum() == len(frame)


def test_an_export_at_noon_has_an_incomplete_last_day():
    seconds = np.sort(np.random.default_rng(0).integers(20 * 86400 + 43200, size=600))
    times = pd.Timestamp("2024-01-01") + pd.to_timedelta(seconds, "s")
    y = read(pd.DataFrame({"time": times, "amount": 1}), frequency="day")[1]
    assert (y.index[0].day, y.index[-1].day) == (1, 20)


def test_a_period_that_may_be_incomplete_is_kept_with_a_word():
    lines = order_lines(n=60, days=90)[["Date", "Sales"]]  # to 30 March
    assert len(read(lines, frequency="month")[1]) == 3
    assert "2024-03-01, which may be incomplete" in notes(lines, frequency="month")
    assert "Kept the incomplete" in notes(daily("2024-01-01", "2024-01-03"), frequency="week")


@pytest.mark.parametrize("on_every_line", [False, True])
def test_an_orders_total_counts_once_and_for_no_item(on_every_line):
    lines = pd.DataFrame(
        [
            (f"SO-{order}", f"2024-03-{10 + order // 2}", item, 1 + line, 40 + order, line)
            for order in range(12)
            for line, item in enumerate(np.roll(["Cap", "Mug", "Pen"], order)[: 1 + order % 3])
        ],
        columns=["Order ID", "Date", "Item", "Quantity", "Total", "line"],
    )
    lines["Total"] = lines["Total"].where(on_every_line | (lines.pop("line") == 0))
    y = read(lines, target="Total", frequency="day")[1]
    assert y.tolist() == [81, 85, 89, 93, 97, 101]
    with pytest.raises(ValueError, match=r"whole order.*cannot be split by 'Item'"):
        read(lines, target="Total", series="Item", frequency="day")
    if on_every_line:
        renamed = lines.rename(columns={"Total": "Sales"})
        assert "each line counts" in notes(renamed, series=[], frequency="day")
    by_item = read(lines, target="Quantity", series="Item", frequency="day")[1]
    assert by_item.sum() == lines["Quantity"].sum()
    ones = read(lines.assign(Quantity=1), target="Quantity", series=[], frequency="day")[1]
    assert ones.sum() == len(lines)


def test_order_lines_are_not_split_by_every_attribute():
    lines = order_lines(n=300).assign(Invoice=range(300))
    rng = np.random.default_rng(1)
    for name in ("Segment", "Region", "Carrier"):
        lines[name] = rng.choice(["one", "other"], 300)
    X, y = read(lines, frequency="day")
    assert (len(y), y.sum()) == (70, lines["Sales"].sum())
    assert "`series=` would keep them apart" in " ".join(X.attrs["assumptions"])


def test_zeros_past_the_limit_are_refused_quickly():
    times = pd.Timestamp("2000-01-01") + pd.to_timedelta(np.arange(9) ** 2 * 1000, "h")
    with pytest.raises(ValueError, match="past the limit"):
        read(pd.DataFrame({"time": times, "y": 1}), frequency="s", absent_rows="zero")
