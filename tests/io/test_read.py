import bz2
import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal

import skts
from skts.io._options import OPTION_HELP, ReadOptions, as_flags
from skts.io._reading import _delimited, _source
from skts.io._reading._files import read_future, read_table

LONG = """date,store,sales,price
2024-01-30,Köln,1200.5,2.5
2024-01-31,Köln,-3,2.25
2024-02-01,Köln,980,2.5
2024-01-30,Bonn,7,1.5
2024-01-31,Bonn,8,1.5
2024-02-01,Bonn,9,1.75
"""
WIDE = "region,2021,2022,2023\nKöln,1200.5,2,3\nBonn,4,5,6\n"


@pytest.fixture(autouse=True, params=["small", "large"])
def both_sizes(request, monkeypatch):
    """Large files hold repeating columns as codes, and must read just as small ones do."""
    if request.param == "large":
        monkeypatch.setattr(_delimited, "_CODED_FROM_BYTES", 0)
        monkeypatch.setattr(_delimited, "_repeats_itself", lambda column: True)


def read(data, **options):
    return skts.read(
        io.BytesIO(data.encode() if isinstance(data, str) else data), verbose=False, **options
    )


def days(y):
    return y.index.get_level_values(-1).strftime("%Y-%m-%d").tolist()


def workbook(**sheets):
    openpyxl = pytest.importorskip("openpyxl")
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def zipped(**files):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return file.getvalue()


def test_gives_what_to_xy_gives(tmp_path):
    (path := tmp_path / "sales.csv").write_text(LONG, encoding="utf-8")
    X, y = skts.read(path)
    expected_X, expected_y = skts.to_xy(pd.read_csv(path), "date", "sales", "store")
    assert y.index.tolist() == expected_y.index.tolist()
    assert y.index.names == ["store", "date"]
    assert y.index.levels[0].dtype == expected_y.index.levels[0].dtype
    assert_series_equal(y, expected_y, check_index=False)
    assert_frame_equal(X.reset_index(drop=True), expected_X.reset_index(drop=True))
    assert skts.Naive().fit(X, y).forecast(1)["forecast"].tolist() == [9, 980]


def test_the_result_can_be_edited():
    X, y = read("date,y,price\n2024-01-01,1.5,2.5\n2024-01-02,2.5,1.5\n")
    y.iloc[0] = X.iloc[0, 0] = 7
    assert (y.tolist(), X["price"].tolist()) == ([7, 2.5], [7, 1.5])


def test_says_what_it_assumed(capsys):
    X, _ = skts.read(io.StringIO("Datum;Menge\n30.01.2024;1,5\n31.01.2024;2\n"))
    out, err = capsys.readouterr()
    assert out == ""
    assert all(sentence in err for sentence in X.attrs["assumptions"])
    assert all(word in err for word in ("semicolons", "day first", "decimal comma", "'Menge'"))
    read(LONG)
    assert capsys.readouterr().err == ""


VARIATIONS = {
    "bom": lambda t: t.encode("utf-8-sig"),
    "utf16": lambda t: t.replace(",", "\t").encode("utf-16"),
    "utf16 unmarked": lambda t: t.encode("utf-16-le"),
    "cp1252": lambda t: t.encode("cp1252"),
    "decomposed accents": lambda t: t.replace("ö", "o\u0308"),
    "gzip": lambda t: gzip.compress(t.encode()),
    "bzip2": lambda t: bz2.compress(t.encode()),
    "zip": lambda t: zipped(data=t),
    "crlf": lambda t: t.replace("\n", "\r\n"),
    "cr": lambda t: t.replace("\n", "\r"),
    "german": lambda t: t.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
    "bars": lambda t: t.replace(",", "|"),
    "spaces and quotes": lambda t: t.replace(",", ", ").replace("1200.5", '"1,200.5"'),
    "sep line": lambda t: "sep=;\n" + t.replace(",", ";"),
    "trailing separator": lambda t: t.replace("\n", ",\n"),
    "empty rows": lambda t: "\n" + t.replace("\n", "\n\n,,,\n  \n"),
    "title": lambda t: "Sales report, 2024\n\n" + t,
    "metadata": lambda t: "Exported,2024-03-05\nRows,6\nPeriod,2024-01-01,2024-03-31\n\n" + t,
    "footer": lambda t: t + "\nSource: ERP\nCreated 2024-03-05, 10:00\n",
    "capitals": lambda t: t[: t.index("\n")].upper() + t[t.index("\n") :],
    "repeated header": lambda t: t.replace(t.split("\n")[2], "\n".join(t.split("\n")[:3:2])),
}


@pytest.mark.parametrize("clean", [LONG, WIDE], ids=["long", "wide"])
@pytest.mark.parametrize("variation", VARIATIONS)
def test_variations_give_the_clean_result(clean, variation):
    expected = read(clean)[1]
    assert len(expected) == 6
    assert read(VARIATIONS[variation](clean))[1].to_dict() == expected.to_dict()


@pytest.mark.parametrize(
    "text",
    [
        LONG + "Total,,2201.5,12\n",
        LONG.replace("2024-01-30,Bonn", "Total,Köln,2177.5,\n2024-01-30,Bonn"),
        LONG.replace("price\n", "price\n,,EUR,EUR/kg\n"),
        "Keys,Keys,Figures,Figures\n" + LONG,
        LONG.replace("31,Köln", "31,").replace("01,Köln", "01,").replace("1,Bonn", "1,"),
    ],
    ids=["total", "subtotal", "units", "group names", "merged cells"],
)
def test_rows_that_are_not_data(text):
    assert_series_equal(read(text)[1], read(LONG)[1])


def test_statistics_office_with_coded_months_newest_first():
    text = "\ufeffGrupo;Dato;Periodo;Total\n" + "".join(
        f"{group};{kind};{month};{value}\n"
        for group in ("Índice general", "Ropa")
        for kind, value in (("Índice", "101,125"), ("Variación", "-0,4"))
        for month in ("2026M01", "2025M12")
    )
    _, y = read(text)
    assert y.index.names == ["Grupo", "Dato", "Periodo"]
    assert y["Índice general", "Índice", "2025-12-01"] == 101.125
    assert days(y)[:2] == ["2025-12-01", "2026-01-01"]


def test_thousands_points_and_empty_hierarchy_cells():
    rows = [("", "2.500.100"), ("", "2.400.000"), ("Ávila", "1.915"), ("Ávila", "870")]
    text = "País\tProvincia\tPeriodo\tTotal\r\n" + "".join(
        f"España\t{place}\t2025M0{2 - i % 2}\t{n}\r\n" for i, (place, n) in enumerate(rows)
    )
    _, y = read(text.encode("latin-1"))
    assert y.tolist() == [2400000, 2500100, 870, 1915]
    assert y.index.levels[0].tolist() == ["", "Ávila"]


def test_year_and_month_in_unnamed_columns_between_titles_and_footer():
    text = (
        "Table: 1\nPrices:;;;\n;;Price index;Change on previous month\n;;2015=100;in (%)\n"
        "1999;November;64.0;.\n;December;64.5;+0.5\n2000;January;64.5;-\n2000;February;...;...\n"
        "______\n© Office 2021\ncreated: 2021-07-21 / 20:00:51\n"
    )
    X, y = read(text.encode("latin-1"))
    assert (y.name, y.tolist()) == ("Price index", [64, 64.5, 64.5])
    assert days(y) == ["1999-11-01", "1999-12-01", "2000-01-01"]
    np.testing.assert_array_equal(X.iloc[:, 0], [np.nan, 0.5, np.nan])
    assert read(text, zero="-")[0].iloc[-1, 0] == 0


def test_one_column_per_year_after_a_preamble():
    text = (
        '"Source","Bank",\n\n"Updated","2018-01-25",\n\n"Name","Code","Item","1960","1961","1962",\n'
        '"Aruba","ABW","People, all","54","55","",\n"Namibia","NA","People, all","","7","8",\n'
        '"Nowhere","NO","People, all","","","",\n'
    )
    _, y = read(text)
    assert y["Aruba"].tolist() == [54, 55]
    assert days(y["Namibia"]) == ["1961-01-01", "1962-01-01"]
    assert read(text, series="code")[1].index.levels[0].tolist() == ["ABW", "NA"]


def test_workbook_with_notes_flags_and_a_legend():
    data = workbook(
        Summary=[["Updated", "02/06/2021 23:00"], ["Contents", "Nights"]],
        Structure=[["Time", "2008"], ["Time", "2009"], ["Time", "2010"]],
        Data=[
            ["Extracted on 12/06/2021"],
            ["TIME", "2008", None, "2009", None, "2010", None],
            ["GEO (Labels)"],
            ["Belgium", 1.125, "e", ":", None, 3, "b"],
            ["Spain", 4, None, 5, None, 6, None],
            [],
            [":", "not available"],
        ],
    )
    _, y = read(data)
    np.testing.assert_array_equal(y, [1.125, np.nan, 3, 4, 5, 6])
    assert y.index.names == ["series", "time"]


def test_workbook_cells_keep_their_stored_values_whatever_the_text_cells_do():
    times = pd.date_range("2024-03-01", periods=3).to_pydatetime()
    rows = [["Day", "Sales"], *zip(times, [1.125, "1.200,5", 3], strict=True)]
    assert read(workbook(A=rows))[1].tolist() == [1.125, 1200.5, 3]
    with pytest.raises(ValueError, match=r"Several sheets.*'A', 'B'.*sheet="):
        read(workbook(A=rows, B=rows[:3]))
    assert len(read(workbook(A=rows, B=rows[:3]), sheet="b")[1]) == 2


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2024-03-30", periods=3, tz="Europe/Zurich"),
        pd.period_range("2024-01", periods=3, freq="M", name="month"),
        pd.Index(pd.date_range("2024-01-01", periods=3).date, name="day"),
    ],
)
def test_parquet(index):
    frame = pd.DataFrame({"sales": [1.125, 2.125, 3.125], "open": [True, False, True]}, index)
    X, y = read(frame.to_parquet())
    assert y.tolist() == [1.125, 2.125, 3.125]
    assert X["open"].tolist() == [1, 0, 1]
    assert y.index.tolist() == [pd.Timestamp(getattr(t, "start_time", t)) for t in index]


def test_one_column_per_series():
    text = "date,North,South,promo\n2024-01-01,5,7,0\n2024-01-02,6,8,1\n"
    with pytest.raises(ValueError, match=r"'North', 'South'.*target=.*layout=\"wide\""):
        read(text)
    X, y = read(text, layout="wide", covariates="promo")
    assert (y["North"].tolist(), y["South"].tolist()) == ([5, 6], [7, 8])
    assert X["promo"].tolist() == [0, 1, 0, 1]
    assert_series_equal(read(text, target=["North", "South"])[1], y)


def test_stores_named_like_years_are_not_dates():
    _, y = read("date,2001,2002\n2024-01-01,5,7\n2024-01-02,6,8\n", layout="wide")
    assert y["2002"].tolist() == [7, 8]


def test_values_that_look_like_years_are_not_a_header():
    _, y = read("year,sales,cost\n2001,2002,2003\n2002,2010,1990\n2003,5,6\n")
    assert y.tolist() == [2002, 2010, 5]


def test_one_row_per_year_and_one_column_per_quarter():
    _, y = read("Year,Q1,Q2,Q3,Q4,Total\n2022,1,2,3,4,10\n2023,5,6,,,11\nSource: us\n")
    assert y.tolist() == [1, 2, 3, 4, 5, 6]
    assert days(y)[-2:] == ["2023-01-01", "2023-04-01"]


def test_months_under_a_row_of_years():
    _, y = read(",2023,,2024,\nItem,Nov,Dec,Jan,Feb\nA,1,2,3,4\nB,5,6,7,8\n")
    assert days(y["B"]) == ["2023-11-01", "2023-12-01", "2024-01-01", "2024-02-01"]


def test_wide_totals_are_left_out_only_if_they_add_up():
    text = "item,2021,2022,Total\nA,1,2,3\nB,3,4,7\nTotal,4,6,10\n"
    assert read(text)[1].tolist() == [1, 2, 3, 4]
    assert len(read(text, footer=0)[1]) == len(read(text.replace("4,6", "9,9"))[1]) == 6


def test_series_columns_are_found_among_ids_groups_and_comments():
    frame = pd.DataFrame(
        {
            "date": ["2024-01-01", "2024-01-02"] * 3,
            "state": list("XXXXYY"),
            "store_id": [10, 10, 9, 9, 11, 11],
            "weather": ["sun", "rain", "sun", "sun", "fog", "rain"],
            "units": range(6),
        }
    )
    X, y = read(frame.to_csv())
    assert y.index.droplevel(-1).unique().tolist() == [("X", 9), ("X", 10), ("Y", 11)]
    assert list(X) == ["weather"]


def test_labels_stay_as_written():
    names = ["007", "<script>", "=1+1", "NA"]
    text = "date,sku,y\n" + "".join(f"2024-01-0{d},{n},5\n" for n in names for d in (1, 2))
    assert read(text)[1].index.levels[0].tolist() == names


def test_no_header_and_counted_steps():
    assert read("2024-01-01,5\n2024-01-02,6\n")[1].tolist() == [5, 6]
    assert read("2024-01-01,5\n2024-01-02,6\n", header=0, target="column 2")[1].tolist() == [5, 6]
    _, y = read("t,y\n1,5\n2,6\n4,8\n")
    assert y.index.tolist() == [1, 2, 3, 4]
    assert np.isnan(y[3])


def test_header_and_footer_can_be_given():
    text = "a,b\nwhen,n\n2024-01-01,5\n2024-01-02,6\nmean,5.5\n"
    assert read(text, header=2, footer=1)[1].to_dict() == {
        pd.Timestamp("2024-01-01"): 5,
        pd.Timestamp("2024-01-02"): 6,
    }


def test_code_page_can_be_given():
    data = LONG.replace("Köln", "Омск").encode("cp1251")
    with pytest.raises(ValueError, match=r"Line 2 .*encoding="):
        read(data)
    assert "Омск" in read(data, encoding="cp1251")[1].index


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ("", {}, "empty"),
        ("date,y\n", {}, "no rows"),
        ("name,y\na,1\nb,2\n", {}, "No column of dates.*time="),
        (LONG, {"target": "sale"}, "Did you mean 'sales'"),
        (LONG, {"target": "store"}, "Dates repeat|not a finite number"),
        (LONG, {"target": "sales", "series": "sales"}, "cannot serve as both"),
        (LONG, {"decimal": ";"}, "decimal="),
        (LONG, {"header": 99}, "row 99"),
        (LONG, {"encoding": "klingon"}, "not a text encoding"),
        (LONG, {"timezone": "Zurich"}, "Europe/Zurich"),
        (LONG, {"frequency": "often"}, "frequency="),
        (LONG.replace("1200.5", "about 1200"), {}, r"'about 1200' \(row 2, column 'sales'\)"),
        (LONG.replace("980", "inf"), {}, "row 4.*not a finite number"),
        (LONG.replace("1200.5", "1,200.5"), {}, "Row 2 has 5 fields"),
        (LONG.replace("2024-01-30,K", "2024-01-3O,K"), {}, "row 2.*not a date"),
        (LONG.replace("2024-02-01,B", "2024-02-31,B"), {}, "row 7.*not a date"),
        (LONG.replace("2024-02-01,B", "soon,B"), {}, "row 7.*not a date"),
        (LONG.replace("2024-01-31,K", ",K"), {}, "Row 3 has no date"),
        (LONG.replace(",Bonn,7", ',"Bonn,7'), {}, "quotation mark"),
        (LONG + "2024-01-31,Bonn,1,1\n", {}, "rows 6 and 8, series 'Bonn'.*aggregate="),
        (LONG.encode() + "2024-02-02,Köln,1,1".encode("cp1252"), {}, "mixes encodings.*line 8"),
        (WIDE + "region,2024,2025,2026\nUlm,1,2,3\n", {}, "second table begins in row 4"),
        (WIDE.replace("2023", "2O23"), {}, "'2O23' is not a date"),
        ("date,sales,n\n2024-01-01,a,1\n2024-01-02,b,2\n2024-01-03,5,3\n", {}, "'a' .*number"),
        (WIDE.replace(",5,", ",five,"), {}, r"'five' \(row 3, column '2022'\)"),
        (gzip.compress(LONG.encode())[:-20], {}, "damaged or cut short"),
        (b"PAR1 and no more", {}, "Parquet file is damaged"),
        (b"\xd0\xcf\x11\xe0" + bytes(50), {}, r"\.xls"),
        (bytes(range(256)) * 4, {}, "binary"),
        (zipped(a=LONG, b=LONG), {}, "Unpack"),
        ("<html><table></table></html>", {}, "HTML"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_errors_name_the_cause(data, options, message):
    with pytest.raises(ValueError, match=message):
        read(data, **options)


@pytest.mark.parametrize(
    ("stray", "message"),
    [
        ("1824-01-01 00:00:00", "1824-01-01 in row 12 is 200 years from the others"),
        ("9999-12-31 00:00:00", "row 12.*outside the years"),
        ("2026-01-01 00:00:00", "past the limit of 20,000,000"),
    ],
)
def test_one_stray_date_in_a_grid_of_seconds(stray, message):
    text = "time,y\n" + "".join(f"2024-01-01 00:00:0{i},5\n" for i in range(10)) + f"{stray},5\n"
    with pytest.raises(ValueError, match=message):
        read(text)


def test_size_limit_holds_after_decompression(monkeypatch):
    monkeypatch.setattr(_source, "MAX_BYTES", 1000)
    with pytest.raises(ValueError, match="the limit for one file"):
        read(gzip.compress(LONG.encode() * 100))


def test_damaged_text_is_read_or_refused_but_never_crashes():
    rng = np.random.default_rng(0)
    refused = 0
    for _ in range(80):
        text = list(rng.choice([LONG, WIDE]))
        for position in rng.integers(len(text), size=rng.integers(1, 5)):
            text[position] = rng.choice([*',;"\n 0:-./xé', "", "2020"])
        try:
            _, y = read("".join(text))
        except ValueError as error:
            assert type(error).__name__ == "ReadError", "".join(text)
            refused += 1
        else:
            assert y.index.is_unique
    assert 0 < refused < 80


def test_many_short_rows_keep_their_places():
    times = pd.date_range("2024-01-01", periods=600)
    rows = [f"{t:%Y-%m-%d},{i}{',1' * (i % 5 > 1)}\n" for i, t in enumerate(times)]
    X, y = read("date,y,promo\n" + "".join(rows))
    assert y.tolist() == list(range(600))
    assert X["promo"].notna().tolist() == [i % 5 > 1 for i in range(600)]
    assert any("240 rows, from row 2" in note for note in X.attrs["assumptions"])


def test_future_covariates_have_no_target():
    X, y = read("date,promo,sky\n2024-02-02,1,sun\n2024-02-03,0,sun\n", target=False)
    assert y is None
    assert X.to_dict("list") == {"promo": [1, 0], "sky": ["sun", "sun"]}


def test_future_follows_the_training_data():
    X, _ = read(LONG.replace("Bonn", "7"), timezone="Europe/Berlin")
    future = read_future(io.StringIO("Date,STORE,Price,note\n2024-02-02,7,3.5,x\n"), X).X
    assert future.index.names == X.index.names
    assert future["price"].to_dict() == {("7", pd.Timestamp("2024-02-02", tz="Europe/Berlin")): 3.5}
    shared = read_future(io.StringIO("date,price\n2024-02-02,3.5\n"), X).X
    assert shared.index.get_level_values("store").tolist() == ["7", "Köln"]


def test_rows_after_the_last_value_are_the_future():
    reading = read_table(io.StringIO(LONG + "2024-02-02,Bonn,,9.5\n"), ReadOptions())
    assert len(reading.y) == 6
    assert reading.future["price"].to_dict() == {("Bonn", pd.Timestamp("2024-02-02")): 9.5}


def test_options_are_respelled_as_flags():
    assert set(OPTION_HELP) == set(ReadOptions.__dataclass_fields__)
    message = '`date_order="dmy"`, `target="Net sales"`, `time=`, `keep_partial=True`, `x=1`'
    assert as_flags(message) == (
        '--date-order dmy, --target "Net sales", --time, --keep-partial, `x=1`'
    )
