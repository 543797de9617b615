"""Files in the shapes that statistics offices, finance departments and web services export."""

import io
import json
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import skts

MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split()  # noqa: SIM905
FROM_JULY = MONTHS[6:] + MONTHS[:6]


def read(data, **options):
    data = data.encode() if isinstance(data, str) else data
    return skts.read(io.BytesIO(data), verbose=False, **options)


def notes(data, **options):
    return " ".join(read(data, **options)[0].attrs["assumptions"])


def lines(*rows):
    return "".join(f"{r if isinstance(r, str) else ','.join(map(str, r))}\n" for r in rows)


def counting(header, labels):
    """A file whose values count its rows, so that their order in time can be checked."""
    return lines(header, *[(label, 100 + i) for i, label in enumerate(labels)])


def assert_counts_up(y, start, freq, n):
    assert y.tolist() == list(range(100, 100 + n))
    assert y.index.tolist() == pd.date_range(start, periods=n, freq=freq).tolist()


def grid(years, months=FROM_JULY):
    return [(year, *range(100 + 12 * i, 112 + 12 * i)) for i, year in enumerate(years)], months


@pytest.mark.parametrize(
    ("years", "start"),
    [
        (["2019", "2020"], "2019-07"),
        (["FY20", "FY21"], "2019-07"),
        (["FY 2020", "FY 2021"], "2019-07"),
        (["2019-20", "2020-21"], "2019-07"),
        (["2010/11", "2011/12"], "2010-07"),
        (["2019/2020", "2020/2021"], "2019-07"),
    ],
)
@pytest.mark.parametrize(
    "shape", ["grid", "newest first", "turned", "columns", "two rows", "outline"]
)
def test_fiscal_years_keep_their_order(years, start, shape):
    rows, months = grid(years)
    cells = [(y, m, v) for y, *values in rows for m, v in zip(months, values, strict=True)]
    text = {
        "grid": lines(("Year", *months, "Total"), *[(*row, sum(row[1:])) for row in rows]),
        "newest first": lines(("Year", *months), *rows[::-1]),
        "turned": lines(*zip(("Month", *months), *rows, strict=True), "Total,1266,1410"),
        "outline": lines(
            "Row Labels,Sales",
            *[row for y, *v in rows for row in [(y, sum(v)), *zip(months, v, strict=True)]],
        ),
        "columns": lines("Year,Month,Sales", *cells),
        "two rows": lines(*zip(("", "Item", "Tea"), *cells, strict=True)),
    }[shape]
    assert_counts_up(read(text)[1], start, "MS", 24)


def test_the_fiscal_year_can_be_stated():
    rows, months = grid(["2020", "2021"])
    text = lines(("Year", *months), *rows)
    assert '`fiscal_year="ends-jun"`' in notes(text)
    assert_counts_up(read(text, fiscal_year="ends-jun")[1], "2019-07", "MS", 24)
    quarters = counting("Quarter,Sales", ["Q3 FY24", "Q4 FY24", "Q1 FY25"])
    assert_counts_up(read(quarters, fiscal_year="ends-sep")[1], "2024-04", "QS", 3)
    assert_counts_up(read(quarters, fiscal_year="starts-April")[1], "2024-10", "QS", 3)
    with pytest.raises(ValueError, match="starts-apr"):
        read(quarters, fiscal_year="april")


def test_calendar_months_in_any_order_are_not_taken_for_a_fiscal_year():
    cells = [(2020 + i // 12, MONTHS[i % 12], 100 + i) for i in range(3, 30)]
    shuffled = [cells[i] for i in np.random.default_rng(0).permutation(len(cells))]
    for rows in (cells, cells[::-1], sorted(cells), sorted(cells, key=lambda c: c[1]), shuffled):
        y = read(lines("Year,Month,Sales", *rows))[1]
        assert y.tolist() == list(range(103, 130))
        assert y.index[0] == pd.Timestamp("2020-04")


@pytest.mark.parametrize(
    ("header", "labels", "start", "freq"),
    [
        ("Year", "2001-02|2002-03|2003-04", "2001", "YS"),
        ("Season", "1998/99|1999/00|2000/01", "1998", "YS"),
        ("Year", "2010-11|2011-12|2012-13*", "2010", "YS"),
        ("Month", "2023 Nov|Dec|2024 Jan|Feb|Mar", "2023-11", "MS"),
        ("Anno,Mese", "2024,maggio|2024,giugno", "2024-05", "MS"),
        ("YEAR,DOY", "2024,59|2024,60|2024,61", "2024-02-28", "D"),
        ("Period", "FY2021|FY2022|FY2023", "2021", "YS"),
        ("Period", "FY21/22|FY22/23", "2021", "YS"),
        ("Year", "2021|2022|2023 (p)|2024*", "2021", "YS"),
        ("Period", "FY21-Q4|FY22-Q1|FY22-Q2", "2021-10", "QS"),
        ("Period", "FY2021 Q4|FY2022 Q1", "2021-10", "QS"),
        ("Period", "Q4FY21|Q1FY22|2QFY22", "2021-10", "QS"),
        ("Quarter", "2011-12 Q4|2012-13 Q1|Q2 2012/13", "2011-10", "QS"),
        ("Fiscal Year,Quarter", "FY21,Q4|FY22,Q1|FY22,Q2", "2021-10", "QS"),
        ("Fiscal Year,Fiscal Quarter", "2021,4|2022,1|2022,2", "2021-10", "QS"),
        ("Fiscal Year,Fiscal Period", "2021,P11|2021,P12|2022,P01", "2021-11", "MS"),
        ("Month", "2001-01|2001-02|2001-03", "2001", "MS"),
        ("Month", "Nov 2024|Dec 2024 [r]|Jan 2025 p", "2024-11", "MS"),
        ("Year,Month", "2024,Nov|2024,Dec (r)|2025,Jan*", "2024-11", "MS"),
        ("Week", "2024-01|2024-02|2024-03", "2024-01-01", "7D"),
        ("KW", "01/2024|02/2024|03/2024", "2024-01-01", "7D"),
        ("Period", "2024-11|2024-12|2024-13|2024-14", "2024-03-11", "7D"),
        ("Period", "2024-51|2024-52|2025-01", "2024-12-16", "7D"),
        ("YearWeek", "2024-24|2024-25|2024-26", "2024-06-10", "7D"),
        ("Week", "2025-W52|2025-W53|2026-W01", "2025-12-21", "7D"),
        ("epiweek", "202052|202053|202101", "2020-12-20", "7D"),
        ("MMWR Year,MMWR Week", "2008,52|2008,53|2009,1", "2008-12-21", "7D"),
        ("Year,Week", "2024,Week 52|2025,Week 1", "2024-12-23", "7D"),
    ],
)
def test_labels_of_periods(header, labels, start, freq):
    labels = labels.split("|")
    assert_counts_up(read(counting(f"{header},Sales", labels))[1], start, freq, len(labels))


@pytest.mark.parametrize(
    ("labels", "start", "freq"),
    [
        (["Apr-Jun", "Jul-Sep", "Oct-Dec", "Jan-Mar"], "2021-04", "QS"),
        (range(1, 13), "2021", "MS"),
        ([f"W{week}" for week in range(1, 53)], "2021-01-04", "7D"),
    ],
)
def test_other_grids_of_a_year(labels, start, freq):
    values = np.arange(100, 100 + 2 * len(labels)).reshape(2, -1)
    text = lines(("Year", *labels), (2021, *values[0]), (2022, *values[1]))
    assert_counts_up(read(text)[1], start, freq, values.size)


def test_a_column_per_day_and_a_row_per_hour():
    rows = [(f"{hour}:00", 100 + hour, 124 + hour) for hour in range(24)]
    assert_counts_up(read(lines("Time,2024-03-01,2024-03-02", *rows))[1], "2024-03", "h", 48)


def test_weeks_across_a_header():
    y = read(lines("Store/Week,2024-01,2024-02,2024-03,2024-04", "A,100,101,102,103"))[1]
    assert_counts_up(y, "2024-01-01", "7D", 4)
    for dash in ("-", ""):
        labels = [f"2024{dash}{week}" for week in range(10, 20)]
        y = read(lines(("SKU", *labels), ("A", *range(100, 110))))[1]
        assert_counts_up(y, "2024-03-04", "7D", 10)


def test_years_quarters_and_months_in_one_file():
    labels = ["2023", "2024", "2024 Q3", "2024 Q4", "2024 OCT", "2024 NOV", "2024 DEC"]
    about = ["Title,Output", "CDID,K222", "Release date,18-02-2025", "Next release,25 March 2025"]
    down = lines(*about, "Important notes,", *zip(labels, range(96, 103), strict=True))
    across = lines(("Item", *labels), ("Output", *range(96, 103)))
    assert read(down)[1].name == "Output"
    for text in (down, across):
        assert_counts_up(read(text)[1], "2024-10", "MS", 3)
        assert read(text, frequency="quarter")[1].tolist() == [98, 99]
        assert read(text, frequency="year")[1].tolist() == [96, 97]


@pytest.mark.parametrize(
    "amounts",
    [
        (4310, 7820, 5150),
        (2001, 2002, 2003, 2004),
        (1999, 2010),
        (2001.11, 2002.12),
        (20100, 20200, 20300, 20400),
    ],
)
@pytest.mark.parametrize("row", [0, 2])
@pytest.mark.parametrize("times", [["2024-01-0%d", "D"], ["202%d", "YS"]])
def test_amounts_that_look_like_years_are_data(amounts, row, times):
    rows = [[times[0] % (i + 1), *[7 + i] * len(amounts)] for i in range(6)]
    rows[row][1:] = amounts
    header = ["date", "sales", "visits", "stock", "cost"][: len(amounts) + 1]
    assert read(lines(header, *rows))[1].tolist() == [row[1] for row in rows]


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("12.5*", 12.5),
        ("12.5 (p)", 12.5),
        ("12.5p", 12.5),
        ("12.5 [r]", 12.5),
        ("12.5 P", 12.5),
        ("<1", 0),
        ("< 0.5", 0),
        ("1.5K", 1500),
        ("****", np.nan),
        ("[x]", np.nan),
    ],
)
def test_marked_values(cell, value):
    text = lines("year,y", "2020,1.5", f"2021,{cell}", "2022,3", "2023,4")
    np.testing.assert_array_equal(read(text)[1], [1.5, value, 3, 4])
    assert len(read(text)[0].attrs["assumptions"]) > 3


@pytest.mark.parametrize(
    ("above", "below"),
    [
        ("Missing: -99", ""),
        ("# missing_value = -99.0", ""),
        ("No data value,-99", ""),
        ("", "Note: -99 indicates missing data"),
    ],
)
def test_a_declared_code_is_no_value(above, below):
    text = lines(above, "year,y", "2020,150", "2021,-99.00", "2022,-3", "2023,4", below)
    np.testing.assert_array_equal(read(text)[1], [150, np.nan, -3, 4])


def test_a_likely_code_is_pointed_out():
    text = lines("year,y", "2020,15", "2021,-999", "2022,3")
    assert read(text)[1].iloc[1] == -999 and '`missing="-999"`' in notes(text)
    assert "missing=" not in notes(text.replace("15", "-870"))


@pytest.mark.parametrize("slip", ["north", "North.", "Nroth", "Nort", "Norrth"])
def test_a_slip_in_a_name_is_pointed_out(slip):
    names = [slip] + ["North"] * 7 + ["Austria", "Australia", "Shop A", "Shop B", "South"] * 8
    rows = pd.DataFrame({"store": names})
    days = rows.replace(slip, "North").groupby("store").cumcount() + 1
    text = lines(
        "date,store,y", *[(f"2024-01-0{d}", n, 5) for d, n in zip(days, names, strict=True)]
    )
    assert f"typo: {slip!r} and 'North'. Each" in notes(text)
    assert "typo" not in notes(text.replace(f",{slip},", ",North,"))


def test_a_stray_date_is_refused_or_pointed_out():
    days = pd.date_range("2022-01-01", periods=500).strftime("%Y-%m-%d").tolist()
    with pytest.raises(ValueError, match="2032-05-16 in row 502 is 9 years"):
        read(counting("date,y", [*days, "2032-05-16"]))
    assert "2024-05-16 in row 502 is 367 days" in notes(counting("date,y", [*days, "2024-05-16"]))
    assert "2021-01-01 in row 2 is 365 days" in notes(counting("date,y", ["2021-01-01", *days]))
    assert "from the others" not in notes(counting("date,y", days[:200] + days[300:]))


@pytest.mark.parametrize("label", ["d_{}", "V{}", "Week {}", "t{}", "{}"])
def test_counted_steps(label):
    labels = [label.format(step) for step in range(1, 9)]
    wide = lines(("id", *labels), ("A", *range(100, 108)), ("B", *range(5), "", "", ""))
    for options in ({}, {"layout": "wide"}):
        y = read(wide, **options)[1]
        assert y["A"].to_dict() == dict(enumerate(range(100, 108), 1))
        assert y["B"].tolist() == [0, 1, 2, 3, 4]
    assert read(counting("d,y", labels))[1].to_dict() == y["A"].to_dict()


def test_numbered_columns_beside_dates_are_covariates():
    X, _ = read(lines("date,y,x1,x2,x3,x4", "2024-01-01,5,1,2,3,4", "2024-01-02,6,4,3,2,1"))
    assert list(X) == ["x1", "x2", "x3", "x4"]


def test_names_in_a_numbered_column():
    y = read(lines('"V1","V2","V3","V4","V5"', '"H1",5,6,7,8', '"H2",1,2,3,'))[1]
    assert (y["H1"].tolist(), y["H2"].tolist()) == ([5, 6, 7, 8], [1, 2, 3])


@pytest.mark.parametrize("place", [0, 4])
def test_a_total_without_a_label(place):
    rows = [(f"2024-01-0{i + 1}", 100 + i, 0.5) for i in range(4)]
    rows.insert(place, ("", 406, 0.5))
    assert_counts_up(read(lines("date,sales,rate", *rows))[1], "2024", "D", 4)
    with pytest.raises(ValueError, match="has no date"):
        read(lines("date,sales,rate", *rows).replace("406", "104"))
    rows = [(name, 1, 2, 3) for name in "ABCD"]
    rows.insert(place, ("", 4, 8, 12))
    assert read(lines("item,2021,2022,2023", *rows))[1].tolist() == [1, 2, 3] * 4


@pytest.mark.parametrize(
    ("labels", "freq"),
    [
        ([f"{i // 2:02}:{i % 2 * 30:02}" for i in range(48)], "30min"),
        ([f"{i // 2}:{i % 2 * 30:02}" for i in range(1, 49)], "30min"),
        ([f"{i % 24:02}:00:00" for i in range(1, 25)], "h"),
        ([f"{i:02}:00-{i + 1:02}:00" for i in range(24)], "h"),
        ([f"{(i + 11) % 12 + 1} {'AP'[i // 12]}M" for i in range(24)], "h"),
        ([f"HE{i:02}" for i in range(1, 25)], "h"),
        ([f"Hour {i}" for i in range(24)], "h"),
        (list(range(1, 49)), "30min"),
    ],
)
def test_a_row_per_day_and_a_column_per_time(labels, freq):
    n = len(labels)
    rows = [
        (meter, f"{13 + day}/06/2024", *range(100 + day * n, 100 + day * n + n), 0)
        for meter in ("M1", "M2")
        for day in range(3)
    ]
    y = read(lines(("Meter", "Date", *labels, "Total"), *rows))[1]
    assert_counts_up(y["M2"], "2024-06-13", freq, 3 * n)


@pytest.mark.parametrize("swap", [False, True])
@pytest.mark.parametrize("merged", [False, True])
def test_two_header_rows_of_fields_and_series(swap, merged):
    names = pd.MultiIndex.from_product([["Close", "Volume"], ["AAA", "BBB"]])
    days = pd.date_range("2024-01-01", periods=3, name="Date")
    frame = pd.DataFrame(np.arange(12.0).reshape(3, 4), days, names)
    written = frame.swaplevel(axis=1).sort_index(axis=1) if swap else frame
    top, rest = written.to_csv().split("\n", 1)
    top = ",{},,{},".format(*top.split(",")[1::2]) if merged else top
    X, y = read(f"{top}\n{rest}")
    assert y.index.names == ["series", "Date"]
    assert y["BBB"].tolist() == frame["Close", "BBB"].tolist()
    assert X.loc["AAA", "Volume"].tolist() == frame["Volume", "AAA"].tolist()


FRAME = pd.DataFrame({"date": ["2024-01-01", "2024-01-02", "2024-01-03"], "sales": [1.125, 2, 3]})
RECORDS = FRAME.to_dict("records")
DATED = FRAME.astype({"date": "M8[s]"}).set_index("date")
JSONS = {
    **{o: FRAME.to_json(orient=o) for o in ("records", "columns", "index", "split", "values")},
    **{f"dated {o}": DATED.to_json(orient=o, date_format="iso") for o in ("columns", "split")},
    "table": FRAME.to_json(orient="table"),
    "lines": FRAME.to_json(orient="records", lines=True),
    "indented": json.dumps(RECORDS, indent=2),
    "lists": json.dumps({"unit": "EUR", "daily": FRAME.to_dict("list")}),
    "envelope": json.dumps({"links": [{"next": None}], "result": {"rows": RECORDS}}),
    "pages": json.dumps([{"page": 1}, RECORDS]),
    "by date": json.dumps(dict(zip(FRAME["date"], FRAME["sales"], strict=True))),
    "nested": json.dumps([{"at": {"day": r["date"]}, "sum": {"net": r["sales"]}} for r in RECORDS]),
    "header": json.dumps([list(FRAME), *FRAME.to_numpy().tolist()]),
    "by series": json.dumps([{"store": "A", "data": RECORDS}]),
}


@pytest.mark.parametrize("shape", JSONS)
def test_json(shape):
    for encoding in ("utf-8", "utf-16"):
        y = read(JSONS[shape].encode(encoding))[1]
        assert y.to_dict() == DATED["sales"].to_dict()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (JSONS["lines"][:-5], "cut short"),
        ('{"error": "no access"}', "no table"),
        ('{"a":' * 5000 + "1" + "}" * 5000, "nested too deeply"),
        (json.dumps({"a": RECORDS, "b": [{"day": "2024-01-01"}] * 3}), "several tables"),
    ],
    ids=["cut", "no table", "deep", "two tables"],
)
def test_json_that_is_no_table(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_json_keeps_a_short_series_beside_a_long_one():
    shops = {"north": {"sales": RECORDS}, "south": {"sales": RECORDS[:1]}}
    y = read(json.dumps({"shops": shops}))[1]
    assert y.groupby(level=0).sum().to_dict() == {"north": 6.125, "south": 1.125}


def test_json_keeps_every_page():
    days = pd.date_range("2024-01-01", periods=24).strftime("%Y-%m-%d")
    records = [{"date": day, "sales": 100 + i} for i, day in enumerate(days)]
    pages = [records[i : i + 2] for i in range(0, 24, 2)]
    assert_counts_up(read(json.dumps(pages))[1], "2024-01-01", "D", 24)


def test_json_lines_of_one_line():
    assert read(json.dumps(RECORDS[0]))[1].tolist() == [1.125]


@pytest.mark.parametrize("remark", ["COVID-19 missing from the model", "No data for Jan-19"])
def test_a_hyphen_in_a_remark_declares_no_missing_value(remark):
    text = lines(remark, "date,value", "2024-01-01,-18", "2024-01-02,-19", "2024-01-03,-20")
    assert read(text)[1].tolist() == [-18, -19, -20]


def test_pence_are_not_read_as_pounds():
    with pytest.raises(ValueError, match="mixes the units"):
        read(lines("date,sales", "2024-01-01,£1.20", "2024-01-02,80p", "2024-01-03,£1.10"))


def test_day_366_needs_a_leap_year():
    rows = ["year,day of year,sales", "{0},364,1", "{0},365,2", "{0},366,3"]
    assert read(lines(*rows).format(2024))[1].index[-1] == pd.Timestamp("2024-12-31")
    with pytest.raises(ValueError, match="365 days"):
        read(lines(*rows).format(2023))


def test_an_old_excel_workbook():
    """xlwt wrote the file: a sheet of notes, and one with a title, dates and an empty cell."""
    pytest.importorskip("python_calamine")
    X, y = skts.read(Path(__file__).with_name("sales.xls"), verbose=False)
    months = pd.date_range("2024-01-01", periods=4, freq="MS")
    assert y.index.tolist() == [(shop, month) for shop in ("Köln", "Wien") for month in months]
    np.testing.assert_array_equal(y, [1200.5, 980, np.nan, 1.234, 10, 20, 30, 40])
    assert "The data is on sheet 'Sales' (`sheet=`)." in X.attrs["assumptions"]


def test_an_opendocument_workbook():
    pytest.importorskip("python_calamine")
    text = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
    date = '<table:table-cell office:value-type="date" office:date-value="{date}"/>'
    number = '<table:table-cell office:value-type="float" office:value="{sales}"/>'
    rows = [text.format("Report"), text.format("date") + text.format("sales")]
    rows += [(date + number).format(**record) for record in RECORDS]
    body = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr(
            "content.xml",
            "<office:document-content><office:body><office:spreadsheet>"
            f'<table:table table:name="Data">{body}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    assert read(file.getvalue())[1].to_dict() == DATED["sales"].to_dict()


@pytest.mark.skipif(sys.platform != "linux", reason="limits the address space")
def test_many_columns_fit_in_memory(tmp_path):
    days = pd.date_range("1970-01-01", periods=12_000).strftime("%Y-%m-%d")
    (tmp_path / "wide.csv").write_text(lines(("id", *days), *[(n, *[1] * 12_000) for n in "AB"]))
    code = (
        "import resource, skts; resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30)); "
        f"print(skts.read({str(tmp_path / 'wide.csv')!r})[1].sum())"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert done.stdout.strip() == "24000.0", done.stderr
