"""What workbooks hold besides plain cells: formats, formulas, settings and stepped headers."""

import io
import zipfile

import numpy as np
import pandas as pd
import pytest

import skts

openpyxl = pytest.importorskip("openpyxl")
pytest.importorskip("python_calamine")

DAYS = pd.date_range("2024-01-01", periods=3).to_pydatetime()


def workbook(*rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book


def read(book, edit=(b"", b""), **options):
    """`edit` replaces text in the saved XML, to give what openpyxl does not write."""
    book.save(saved := io.BytesIO())
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        assert any(edit[0] in source.read(name) for name in source.namelist())
        for name in source.namelist():
            archive.writestr(name, source.read(name).replace(*edit))
    return skts.read(io.BytesIO(file.getvalue()), verbose=False, **options)


def sales(*cells):
    return workbook(["date", "price", "sales"], *zip(DAYS, [1.5, 2.5, 3.5], cells, strict=True))


def test_broken_print_settings():
    book = sales(4, 5, 6)
    book.active.print_title_rows = "1:1"
    assert read(book, (b"'Sheet'!$1:$1", b"#N/A"))[1].tolist() == [4, 5, 6]


@pytest.mark.parametrize("number_format", [0, 18, 20, 21, 32, 35, 45, 46, 55, 75, 76])
def test_built_in_formats_of_times(number_format):
    times = pd.date_range("2024-01-01 00:20", periods=80, freq="20min")
    days = (times - pd.Timedelta(seconds=1)).normalize()  # midnight ends its day, as 24:00
    fractions = (times - days) / pd.Timedelta(days=1)
    book = workbook(["Date", "Time", "Calls"], *zip(days, fractions, range(80), strict=True))
    for cell in book.active["B"][1:]:
        cell.number_format = "0"
        cell._style.numFmtId = number_format
    assert read(book)[1].to_dict() == dict(zip(times, range(80), strict=True))


def test_serial_numbers_from_1904():
    book = workbook(["date", "sales"], [43830, 1], [43831, 2])
    book.epoch = openpyxl.utils.datetime.CALENDAR_MAC_1904
    assert read(book)[1].index[0] == pd.Timestamp("2024-01-01")


@pytest.mark.parametrize("cells", [["=B2*2"] * 3, [4, 5, "=B4*2"]])
@pytest.mark.parametrize("stored", [b"<v />", b"", b"<v>0</v>"])
@pytest.mark.parametrize("options", [{}, {"target": "sales"}])
def test_a_formula_with_no_stored_value_is_an_error(cells, stored, options):
    book = sales(*cells)
    book.save(file := io.BytesIO())
    empty = (
        b"<v />"
        if b"<v />" in zipfile.ZipFile(file).read("xl/worksheets/sheet1.xml")
        else b"<v></v>"
    )
    with pytest.raises(ValueError, match="column 'sales', holds a formula with no stored value"):
        read(book, (empty, stored), **options)


def test_formulas_that_do_no_harm():
    stored = read(sales(4, 5, "=B4*2"), (b"</f>", b"</f><v>7</v></c><c>"))[1]
    assert stored.tolist() == [4, 5, 7]
    X, y = read(sales(*["=B2*2"] * 3), target="price")
    assert (y.tolist(), list(X)) == ([1.5, 2.5, 3.5], [])
    assert "formulas have no stored values" in " ".join(X.attrs["assumptions"])
    book = sales(4, 5, 6)
    book.active.append(["Total", None, "=SUM(C2:C4)"])
    assert read(book)[1].tolist() == [4, 5, 6]


def test_an_error_is_no_blank_that_a_total_makes_zero():
    book = sales(4, "#N/A", 6)
    book.active.append(["Total", None, 10])
    X, y = read(book)
    np.testing.assert_array_equal(y, [4, np.nan, 6])
    assert "Took '#N/A' to mean no value" in " ".join(X.attrs["assumptions"])


def test_stepped_headers():
    book = workbook(
        ["Prices"],
        [None, "Fuel", "Other"],
        [None, None, None, "Crops", None, "Ore"],
        [None, None, None, None, "Rice"],
        *[[day, 1, 2, 3, 4, 5] for day in DAYS],
    )
    y = read(book, layout="wide")[1]
    assert y.groupby(level=0).max().to_dict() == {
        "Fuel": 1,
        "Other": 2,
        "Crops": 3,
        "Rice": 4,
        "Ore": 5,
    }


@pytest.mark.parametrize("place", [0, 4])
def test_a_column_of_no_group_is_a_covariate_of_each(place):
    columns = [("Oil", "Rate", 1), (None, "Sales", 2), ("Gas", "Rate", 3), (None, "Sales", 4)]
    columns.insert(place, (None, "Rig count", 9))
    upper, lower, values = zip(*columns, strict=True)
    X, y = read(workbook(["Field", *upper], ["Month", *lower], *[[day, *values] for day in DAYS]))
    assert y.groupby(level=0).max().to_dict() == {"Gas": 4, "Oil": 2}
    assert X["Rig count"].eq(9).all()


def test_a_log_is_found_beside_a_sheet_of_notes():
    book = workbook(["Read me"], ["Calls of January"])
    log = book.create_sheet("Log")
    for row in [["Opened", "Queue"], *[[day, "A"] for day in DAYS.repeat([2, 1, 3])]]:
        log.append(row)
    assert read(book, aggregate="count")[1].tolist() == [2, 1, 3]
