"""Dates, numbers, time zones and aggregation, each through `read`."""

import io

import numpy as np
import pandas as pd
import pytest

import skts


def read(text, **options):
    return skts.read(io.StringIO(text), verbose=False, **options)[1]


def dates(cells, header="date", **options):
    text = f"{header};y\n" + "".join(f"{cell};{i + 5}\n" for i, cell in enumerate(cells))
    return read(text, **options).sort_values().index.tolist()


def numbers(cells, separator=";", **options):
    stamps = pd.date_range("2024-01-01", periods=len(cells)).strftime("%Y-%m-%d")
    rows = [f'{stamp}{separator}"{cell}"\n' for stamp, cell in zip(stamps, cells, strict=True)]
    return read(f"date{separator}y\n" + "".join(rows), **options).tolist()


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("2025M11|2025M12", "2025-11|2025-12"),
        ("2020-Q1|2020-Q4", "2020-01|2020-10"),
        ("Q1 2020|2020T2|3. Quartal 2020|4Q20", "2020-01|2020-04|2020-07|2020-10"),
        ("2020-S1|2020-S2", "2020-01|2020-07"),
        ("2020-W53|2021W01|KW 2 2021", "2020-12-28|2021-01-04|2021-01-11"),
        ("2020-W53-5|2020-W53-6", "2021-01-01|2021-01-02"),
        ("1999|2000", "1999|2000"),
        ("202311|202312", "2023-11|2023-12"),
        ("20231130|20231201", "2023-11-30|2023-12-01"),
        ("11.2023|12.2023", "2023-11|2023-12"),
        ("January 2024|febrero de 2024|MÄRZ 2024|avr. 2024", "2024-01|2024-02|2024-03|2024-04"),
        ("juin 2024|juil. 2024|août 2024|Dez 2024", "2024-06|2024-07|2024-08|2024-12"),
        ("Dec-99|Jan-00|Feb-00", "1999-12|2000-01|2000-02"),
        ("01-JAN-2009|02-Jan-2009", "2009-01-01|2009-01-02"),
        ("30-Jan-24|31-Jan-24", "2024-01-30|2024-01-31"),
        ("Friday, March 1st, 2024|Sat 2 Mar 2024", "2024-03-01|2024-03-02"),
        ("mar. 5 mars 2024|1er avril 2024|Mar 6 2024", "2024-03-05|2024-04-01|2024-03-06"),
        ("2024年1月5日|2024年1月6日", "2024-01-05|2024-01-06"),
        ("12/01/2024|13/01/2024", "2024-01-12|2024-01-13"),
        ("1/12/2024|1/13/2024", "2024-01-12|2024-01-13"),
        ("01.02.2024|02.02.2024", "2024-02-01|2024-02-02"),
        ("30/01/24|31/01/24|01/02/24", "2024-01-30|2024-01-31|2024-02-01"),
        ("11/1/2023|12/1/2023|1/1/2024|2/1/2024", "2023-11|2023-12|2024-01|2024-02"),
        ("1/11/2023|1/12/2023|1/1/2024|1/2/2024", "2023-11|2023-12|2024-01|2024-02"),
        ("45292|45293", "2024-01-01|2024-01-02"),
        ("45292.0417|45292.0833", "2024-01-01 01:00|2024-01-01 02:00"),
        ("1704067200|1704070800", "2024-01-01 00:00Z|2024-01-01 01:00Z"),
        ("1/13/2024 12:30 AM|1/13/2024 12:30 PM", "2024-01-13 00:30|2024-01-13 12:30"),
        ("2024-01-01 23:00|2024-01-01 24:00", "2024-01-01 23:00|2024-01-02"),
        ("2024-03-31T01:00+01:00|2024-03-31T03:00+02:00", "2024-03-31 00:00Z|2024-03-31 01:00Z"),
        ("2024-01-01/2024-01-07|2024-01-08/2024-01-14", "2024-01-01|2024-01-08"),
    ],
)
def test_date_spellings(cells, expected):
    assert dates(cells.split("|")) == [pd.Timestamp(text) for text in expected.split("|")]


@pytest.mark.parametrize(
    ("header", "cells", "expected"),
    [
        ("Año;Mes", "2023;diciembre|2024;enero", "2023-12|2024-01"),
        ("month;year", "12;2023|1;2024", "2023-12|2024-01"),
        ("year;quarter", "2023;4|2024;1", "2023-10|2024-01"),
        ("Jahr;KW", "2020;53|2021;1", "2020-12-28|2021-01-04"),
        ("yearweek;week", "x;202053|x;202101", "2020-12-28|2021-01-04"),
        ("year;month;day;hour", "2024;2;29;23|2024;3;1;0", "2024-02-29 23:00|2024-03-01"),
        ("Date;Time", "13/01/2024;23:30|14/01/2024;00:00", "2024-01-13 23:30|2024-01-14"),
        ("date;hour", "2024-01-01;24|2024-01-02;1", "2024-01-01 23:00|2024-01-02"),
        ("exported;year", "2024-05-05;2001|2024-05-05;2002", "2001|2002"),
    ],
)
def test_time_in_several_columns(header, cells, expected):
    assert dates(cells.split("|"), header) == [pd.Timestamp(text) for text in expected.split("|")]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ("01/02/2024|01/03/2024", 'date_order="dmy"` for 2024-02-01 or .*"mdy"` for 2024-01-02'),
        ("13/01/2024|14/01/2024|01/15/2024", "row 4.*not a date when read day first"),
        ("24-01-30|24-01-31", "ambiguous"),
        ("Jan-01|Jan-02|Jan-03", "without its year"),
        ("2024-01|2024-02|2024-Q1", "different kinds"),
        ("2020-W52|2020-W53|2021-W53", "row 4.*not a date"),
        ("2024-01-01 10:00|2024-01-01 25:00", "time of day.*row 3"),
        ("2024-01-01 10:00Z|2024-01-01 11:00", "row 3.*no offset"),
    ],
)
def test_doubtful_dates_are_refused(cells, message):
    with pytest.raises(ValueError, match=message):
        dates(cells.split("|"))


def test_date_guesses_can_be_overridden():
    assert dates(["01.02.2024", "01.03.2024"], date_order="mdy")[1] == pd.Timestamp("2024-01-03")
    assert dates(["24-01-30", "24-01-31"], date_order="ymd")[1] == pd.Timestamp("2024-01-31")
    assert dates(["2024#060", "2024#061"], date_format="%Y#%j")[0] == pd.Timestamp("2024-02-29")
    assert dates(["45292", "45293"], "n", date_format="excel")[0] == pd.Timestamp("2024-01-01")


def test_random_dates_are_read_rightly_or_called_ambiguous():
    rng = np.random.default_rng(0)
    patterns = ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m/%d/%y", "%d-%m-%y", "%Y/%m/%d", "%Y%m%d"]
    patterns += ["%d %b %Y", "%B %d, %Y", "%d-%b-%y", "%a %d %B %Y", "%m/%d/%Y %I:%M %p"]
    right = 0
    for _ in range(150):
        start = pd.Timestamp("1995-01-01") + pd.Timedelta(days=int(rng.integers(10_000)))
        freq = str(rng.choice(["D", "B", "W", "MS", "ME", "QS", "YS", "YE"]))
        truth = pd.date_range(start, periods=int(rng.integers(2, 16)), freq=freq)
        cells = truth.strftime(str(rng.choice(patterns))).tolist()
        try:
            assert dates(cells) == truth.tolist(), cells
            right += 1
        except ValueError as error:
            assert "date_order=" in str(error), cells
    assert right > 125


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,5", "1.234"], [1.5, 1234]),
        (["1.5", "1,234"], [1.5, 1234]),
        (["1.234", "1.234.567"], [1234, 1234567]),
        (["0.125", "1.234"], [0.125, 1.234]),
        (["1\u202f234,5", "1'234", "1 000"], [1234.5, 1234, 1000]),
        (["4.158E+03", "12"], [4158, 12]),
        (["12,34,567", "1e3"], [1234567, 1000]),
        (["(12.5)", "3-", "\u22124", "+5"], [-12.5, -3, -4, 5]),
        (["$1,200.50", "-$3", "($4)"], [1200.5, -3, -4]),
        (["12,5 %", "\uff11\uff12"], [12.5, 12]),
        (["12.5 e", "13 p"], [12.5, 13]),
    ],
)
def test_number_spellings(cells, expected):
    assert numbers(cells) == expected


@pytest.mark.parametrize(
    ("cells", "separator", "message"),
    [
        (["1.234", "2.345"], ";", "decimals or for thousands"),
        (["1,234", "987"], "\t", "decimals or for thousands"),
        (["1.234", "987"], ",", "decimals or for thousands"),
        (["1.5", "2,5"], ";", "marks are mixed"),
        (["$1", "€2"], ";", "mixes the units"),
        (["1", "2", "3 k"], ";", "'3 k'"),
        (["1", "2", "12²"], ";", "'12²'"),
        (["1", "2", "1,23,4"], ";", "'1,23,4'"),
    ],
)
def test_doubtful_numbers_are_refused(cells, separator, message):
    with pytest.raises(ValueError, match=message):
        numbers(cells, separator)


def test_number_guesses_can_be_overridden():
    assert numbers(["1.234", "2.345"], ",") == [1.234, 2.345]
    assert numbers(["1.234", "2.345"], ",", thousands=".") == [1234, 2345]
    assert numbers(["1,234", "2,345"], decimal=",") == [1.234, 2.345]
    np.testing.assert_array_equal(numbers(["1", "-999", "3"], missing=-999), [1, np.nan, 3])


def test_another_column_settles_the_decimal_mark():
    assert read("date;y;price\n2024-01-01;1.234;2,5\n2024-01-02;2.345;3\n").tolist() == [1234, 2345]


def test_random_numbers_are_read_rightly_or_called_ambiguous():
    rng = np.random.default_rng(0)
    styles = [(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", "\xa0")]
    right = 0
    for _ in range(150):
        decimal, thousands = styles[rng.integers(len(styles))]
        places = int(rng.integers(5))
        values = rng.normal(size=rng.integers(2, 6)) * 10.0 ** rng.integers(8)
        marks = {ord("."): decimal, ord(","): thousands}
        cells = [f"{value:,.{places}f}".translate(marks) for value in values]
        try:
            assert numbers(cells) == [float(f"{value:.{places}f}") for value in values], cells
            right += 1
        except ValueError as error:
            assert "decimals or for thousands" in str(error), cells
    assert right > 120


def local_hours():
    """A year of hours as a grid operator writes them, with the skipped hour left blank."""
    truth = pd.date_range("2023-01-01", "2023-12-31 23:00", freq="h", tz="Europe/Zurich")
    wall = truth.tz_localize(None)
    spans = wall.strftime("%d.%m.%Y %H:%M - ") + (wall + pd.Timedelta(hours=1)).strftime("%H:%M")
    rows = [f"{span},{i}\n" for i, span in enumerate(spans)]
    rows.insert(84 * 24 + 2, "26.03.2023 02:00 - 03:00,\n")
    return truth, rows


def test_local_time_needs_its_zone():
    truth, rows = local_hours()
    with pytest.raises(ValueError, match=r"2023-10-29 02:00:00 appears twice.*timezone="):
        read("Time,Load\n" + "".join(rows))
    for order in (1, -1):
        y = read("Time,Load\n" + "".join(rows[::order]), timezone="Europe/Zurich")
        assert y.index.tolist() == truth.tolist()
        assert y.tolist() == list(range(8760))


@pytest.mark.parametrize("frequency", ["h", "D", "W-SUN", "MS", "ME", "QS", "YE"])
def test_aggregation_matches_resample_across_clock_changes(frequency):
    truth, rows = local_hours()
    options = {"timezone": "Europe/Zurich", "frequency": frequency, "keep_partial": True}
    expected = pd.Series(np.arange(8760.0), truth).resample(frequency).sum()
    assert read("Time,Load\n" + "".join(rows), **options).to_dict() == expected.to_dict()


def test_a_value_in_the_skipped_hour_is_refused():
    with pytest.raises(ValueError, match=r"Row 3 .* skipped"):
        dates(["2023-03-26 01:00", "2023-03-26 02:00"], timezone="Europe/Zurich")


def test_repeated_dates_ask_how_to_aggregate():
    text = "DATE,PERIOD,ND\n" + "".join(
        f"0{day}-JAN-2009,{half},{day * 10 + half}\n" for day in (1, 2) for half in (1, 2, 3)
    )
    with pytest.raises(ValueError, match=r"Dates repeat.*'2009-01-01'.*aggregate=\"sum\""):
        read(text)
    assert read(text, target="ND", aggregate="sum").tolist() == [36, 66]
    assert read(text, target="ND", frequency="day").tolist() == [36, 66]
    assert read(text, target="ND", aggregate="mean").tolist() == [12, 22]


def test_incomplete_periods_are_not_passed_off_as_low_sums():
    frame = pd.DataFrame({"date": pd.date_range("2024-01-20", "2024-04-10"), "store": "A", "y": 1})
    text = pd.concat([frame, frame[12:].assign(store="B")]).to_csv(index=False)
    assert read(text, frequency="month").tolist() == [29, 31, 29, 31]
    assert read(text, frequency="month", keep_partial=True)["A"].tolist() == [12, 29, 31, 10]
    assert read(text, frequency="month", aggregate="mean")["A"].tolist() == [1, 1, 1, 1]
    with pytest.raises(ValueError, match="finer than the file"):
        read(text, frequency="hour")
