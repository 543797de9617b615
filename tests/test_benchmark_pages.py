"""Publishing benchmarks in the manual. The benchmark here is a made-up one."""

import math
import re
import sys
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

from benchmarks import __main__ as runner
from benchmarks import _chart, _pages
from benchmarks._harness import Options
from benchmarks._markdown import Table, to_markdown

PAGE = r"""# A page

<!-- toy -->
## Old title

`python -m benchmarks toy --data DATA`, on this machine.

**A bold start.** The old method.

**Speed**

| model | seconds |
| --- | --- |
| a \| b | 1,200 |

The machine was busy.

**Errors**

| model | MAE |
| --- | --- |
| a | 5 |

One series failed.
<!-- /toy -->

<!-- toy_too -->
Another section.
<!-- /toy_too -->
"""
REFRESHED = PAGE.replace("Old title", "New title").replace(
    "**A bold start.** The old method.", "The new method."
)


@pytest.fixture
def toy(tmp_path, monkeypatch):
    """The page, the tables that were measured, and a function that runs the command."""
    page = tmp_path / "page.md"
    page.write_text(PAGE)
    (tmp_path / "toy.py").write_text('"""New title.\n\nThe new method.\n"""')
    measured = []

    def table(column):
        measured.append(column)
        return pd.DataFrame({"model": ["a"], column: [0.25]})

    def run(options):
        return {"Speed": lambda: table("seconds"), "Errors": lambda: table("MAE")}

    def command(*arguments):
        runner.main([*arguments, "--data", str(tmp_path)])

    monkeypatch.setitem(sys.modules, "benchmarks.toy", SimpleNamespace(run=run))
    monkeypatch.setattr(_pages, "SCRIPTS", tmp_path)
    monkeypatch.setattr(_pages, "PAGES", tmp_path)
    monkeypatch.setattr(runner, "machine", lambda: "this machine")
    return SimpleNamespace(page=page, measured=measured, command=command)


def test_write_replaces_its_own_section_with_the_notes_on_the_old_run(toy):
    toy.command("toy")
    assert toy.page.read_text() == PAGE
    toy.command("toy", "--write")
    expected = REFRESHED.replace("| a \\| b | 1,200 |\n\nThe machine was busy.", "| a | 0.25 |")
    assert toy.page.read_text() == expected.replace("5 |\n\nOne series failed.", "0.25 |")


def test_one_table_is_run_and_written_alone(toy):
    toy.command("toy", "--table", "err", "--write")
    assert toy.measured == ["MAE"]
    assert toy.page.read_text() == REFRESHED.replace("5 |\n\nOne series failed.", "0.25 |")


def test_refresh_copies_the_docstring_and_measures_nothing(toy, monkeypatch):
    monkeypatch.setattr(_chart, "draw_chart", lambda: None)
    runner.main(["--refresh"])
    assert not toy.measured
    assert toy.page.read_text() == REFRESHED


@pytest.mark.parametrize(
    ("page", "arguments", "message"),
    [
        (PAGE, ["--table", "memory"], "No caption holds 'memory'"),
        (PAGE, ["--quick"], "full runs only"),
        (PAGE.replace("this machine", "another"), ["--table", "Speed"], "measured on another"),
        ("# A page\n", [], "has no place in the manual"),
    ],
    ids=["caption", "quick", "machine", "page"],
)
def test_what_cannot_be_published_is_refused_before_it_runs(toy, capsys, page, arguments, message):
    toy.page.write_text(page)
    with pytest.raises(SystemExit) as stop:
        toy.command("toy", "--write", *arguments)
    assert message in str(stop.value) + capsys.readouterr().err
    assert not toy.measured
    assert toy.page.read_text() == page


def test_a_written_table_reads_back():
    table = Table(to_markdown(pd.DataFrame({"seconds": [12345.6, None]}, index=["a", "b"])))
    assert table.figure("seconds", "a") == 12346
    assert math.isnan(table.figure("seconds", "b"))
    with pytest.raises(LookupError, match="no row"):
        table.figure("seconds", "c")


def test_the_leaderboards_lie_beside_the_data(tmp_path, monkeypatch):
    (tmp_path / "data").mkdir()
    monkeypatch.chdir(tmp_path / "data")
    assert Options(Path("."), quick=False).leaderboards == tmp_path.resolve() / "leaderboards"


def test_each_benchmark_has_one_place_in_the_manual():
    text = "".join(page.read_text(encoding="utf-8") for page in _pages.PAGES.glob("*.md"))
    assert sorted(re.findall(r"\n<!-- (\w+) -->", text)) == _pages.benchmark_names()


def test_the_chart_gives_a_time_to_skts_and_none_to_the_pretrained_models():
    times = {result.model: result.time for result in _chart.comparisons()[0].results}
    assert times.pop("skts AutoForecaster") > 0
    assert "Chronos-2" in times
    assert all(map(math.isnan, times.values()))
