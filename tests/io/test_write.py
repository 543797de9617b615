import os
import stat

import numpy as np
import pandas as pd
import pytest

import skts
from skts.io import _write
from skts.io._atomic import atomic_write
from skts.io._write import FORMATS, check_table_path, csv_text, write_table

NAMES = ["=1+1", "+cmd", "@SUM(A1)", "-A1", "#N/A", "<script>", "-5", "Köln"]


@pytest.mark.parametrize("suffix", FORMATS)
def test_written_tables_read_back(tmp_path, suffix):
    if suffix == ".xlsx":
        pytest.importorskip("openpyxl")
    times = pd.date_range("2023-10-29 01:00", periods=4, freq="h", tz="Europe/Zurich")
    frame = pd.DataFrame({"time": times, "forecast": [-1.5, np.nan, 3.0, 1e-7]})
    write_table(frame, path := tmp_path / f"out{suffix.upper()}")
    _, y = skts.read(path, timezone="Europe/Zurich", verbose=False)
    assert y.index.tolist() == times.tolist()
    np.testing.assert_array_equal(y, frame["forecast"])


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_formulas_stay_text_in_csv(dtype):
    lines = csv_text(pd.DataFrame({"=A1": pd.Series(NAMES, dtype=dtype), "y": -1.5})).splitlines()
    assert lines[:3] == ["'=A1,y", "'=1+1,-1.5", "'+cmd,-1.5"]
    assert [line.split(",")[0] for line in lines[3:]] == ["'@SUM(A1)", "'-A1", *NAMES[4:]]


def test_formulas_stay_text_in_excel(tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    write_table(pd.DataFrame({"=A1": NAMES, "y": -1.5}), path := tmp_path / "out.xlsx")
    sheet = openpyxl.load_workbook(path).active
    assert [(c.value, c.data_type) for c in sheet["A"]] == [(n, "s") for n in ["=A1", *NAMES]]
    assert sheet["B2"].value == -1.5


def test_a_failed_write_leaves_the_file_as_it_was(tmp_path, monkeypatch):
    pytest.importorskip("openpyxl")
    (path := tmp_path / "out.xlsx").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as file:
        file.write(b"half")
        raise KeyboardInterrupt
    monkeypatch.setattr(_write, "EXCEL_ROWS", 2)
    with pytest.raises(ValueError, match="holds 2 rows"):
        write_table(pd.DataFrame({"y": [1, 2, 3]}), path)
    assert path.read_text() == "old"
    assert os.listdir(tmp_path) == ["out.xlsx"]


@pytest.mark.skipif(os.name != "posix", reason="uses links and modes")
def test_replacing_keeps_links_and_permissions(tmp_path):
    (real := tmp_path / "real").write_text("old")
    real.chmod(0o640)
    (link := tmp_path / "link").symlink_to(real)
    with atomic_write(link) as file:
        file.write(b"new")
    assert link.is_symlink()
    assert (real.read_text(), stat.S_IMODE(real.stat().st_mode)) == ("new", 0o640)


def test_bad_paths_are_refused_before_any_work(tmp_path):
    with pytest.raises(ValueError, match=r"end it in \.csv"):
        check_table_path(tmp_path / "out.doc")
    with pytest.raises(FileNotFoundError, match="folder does not exist"):
        check_table_path(tmp_path / "none" / "out.csv")
