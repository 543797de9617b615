import io
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

import skts
from skts.cli import _commands, _outputs
from skts.cli._parser import build_parser
from skts.cli._values import MODELS
from skts.models import _compilation

X, y = skts.datasets.load_airline()
ROOT = Path(__file__).parents[2]


def assert_follows_prices(table):
    prices = pd.read_csv("prices.csv").merge(table.assign(shop=table["shop"].str.lstrip("'")))
    assert len(prices) == 8
    np.testing.assert_allclose(prices["forecast"], 100 - 5 * prices["price"], atol=0.1)


def test_the_file_and_the_horizon_are_enough(run):
    result = run("forecast shops.csv --horizon 2 --save auto.skts")
    assert result.status == 0, result.err
    assert result.out.startswith("shop,date,forecast,lower_80,upper_80,lower_95,upper_95\n")
    assert len(result.table) == 4 and result.table.notna().all(axis=None)
    assert "Left out 'price'" in result.err and "AutoForecaster" in result.err
    assert run("predict auto.skts").out == result.out


def test_the_forecast_is_the_librarys(run):
    table = run("forecast air.csv --horizon 3 --model AutoETS --level 90").table
    expected = skts.AutoETS(target_transformer="auto").fit(X, y).forecast(3, level=90)
    assert table["month"].tolist() == ["1961-01-01", "1961-02-01", "1961-03-01"]
    assert table.drop(columns="month").to_numpy().tolist() == expected.round(3).to_numpy().tolist()
    run("forecast air.csv --horizon 3 --model AutoETS --level 90 -o all.parquet")
    np.testing.assert_array_equal(pd.read_parquet("all.parquet").drop(columns="month"), expected)


@pytest.mark.parametrize("model", [name for name in MODELS if name != "auto"])
def test_every_model_forecasts_and_can_be_saved(run, model):
    if model == "xgboost":
        pytest.importorskip("xgboost")
    y[-48:].to_csv("air.csv")
    result = run(f"forecast air.csv --horizon 2 --model {model} --level none --save m.skts")
    assert result.status == 0, result.err
    assert result.table["forecast"].between(300, 550).all()
    assert run("predict m.skts --horizon 2 --level none").out == result.out


@pytest.mark.parametrize("source", ["shops.csv --future prices.csv", "planned.csv"])
def test_future_covariates_are_used(run, source):
    assert_follows_prices(run(f"forecast {source} --horizon 4 --model sarima --save m.skts").table)
    assert_follows_prices(run("predict m.skts --horizon 4 --future prices.csv").table)
    assert "future values of 'price'" in run("predict m.skts --horizon 4").err


def test_predict_opens_a_pipeline_from_python(run):
    model = make_pipeline(skts.TrendFeatures(), LinearRegression())
    skts.save(model.fit(*skts.read("shops.csv", verbose=False)), "m.skts")
    result = run("predict m.skts --horizon 4 --future prices.csv")
    assert_follows_prices(result.table)
    assert "gives no intervals" in result.err


def test_predict_takes_in_newer_data(run):
    y[:-5].to_csv("old.csv")
    run("forecast old.csv --horizon 1 --model naive --save m.skts")
    updated = run("predict m.skts --horizon 1 --update air.csv --save m.skts")
    assert updated.table.loc[0, ["month", "forecast"]].tolist() == ["1961-01-01", 432]
    assert run("predict m.skts --horizon 1").out == updated.out


def test_holidays_are_used_or_said_to_be_ignored(run):
    skts.datasets.load_births()[1]["1986":"1988-07-01"].to_csv("births.csv")
    line = "forecast births.csv --horizon 3 --level none --model"
    plain, aware = (
        run(f"{line} additive {flag}").table["forecast"] for flag in ("", "--country US")
    )
    assert aware[2] < plain[2] - 500  # the Fourth of July
    assert "cannot use holidays" in run(f"{line} naive --country US").err


def test_flags_come_in_any_order_and_spelling(run, monkeypatch):
    expected = run("forecast shops.csv --horizon 1 --model naive --level 50 90").out
    assert "lower_50" in expected
    assert (
        run("forecast --horizon 1 --model naive --level 50,90 --series shop shops.csv").out
        == expected
    )
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(Path("shops.csv").read_bytes())))
    piped = run("forecast - --horizon=1 --model Naive --level 50% --level 90 --quiet")
    assert piped.out == expected and "Read" not in piped.err


def test_non_negative_and_season_length(run):
    Path("down.csv").write_text("year,stock\n2020,9\n2021,5\n2022,1\n")
    line = "forecast down.csv --horizon 2 --model"
    assert run(f"{line} drift").table["forecast"].tolist() == [-3, -7]
    assert run(f"{line} drift --non-negative").table["forecast"].tolist() == [0, 0]
    assert run(f"{line} seasonal-naive --season-length 2").table["forecast"].tolist() == [5, 1]


def test_totals_add_up_the_steps(run):
    line = "forecast air.csv --horizon 6 --model seasonal-naive --level 80"
    quarters = run(f"{line} --totals quarterly --save m.skts").table
    assert quarters["forecast"].tolist() == [y[-12:-9].sum(), y[-9:-6].sum()]
    assert (quarters["lower_80"] < quarters["forecast"]).all()
    running = run("predict m.skts --totals cumulative").table
    assert running["forecast"].tolist() == y[-12:-6].cumsum().tolist()


def test_a_formula_stays_text_in_every_output(run):
    openpyxl = pytest.importorskip("openpyxl")
    line = "forecast shops.csv --horizon 1 --model naive"
    assert "\n'=1+1," in run(line).out
    assert run(f"{line} --output out.xlsx").out == ""
    cell = openpyxl.load_workbook("out.xlsx").active["A2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")
    run(f"{line} --output out.parquet")
    assert pd.read_parquet("out.parquet")["shop"].tolist() == ["=1+1", "Köln"]


def test_compare_ranks_reports_and_saves_the_best(run):
    result = run(
        "compare air.csv --horizon 12 --model ets --n-splits 3 --report r.html --save m.skts"
    )
    scores = result.table.set_index("model")["mean"]
    assert scores["SeasonalNaive"] == pytest.approx((y - y.shift(12)).abs()[-36:].mean())
    assert scores.is_monotonic_increasing and isinstance(skts.load("m.skts"), skts.AutoETS)
    assert "flatters its score" in Path("r.html").read_text(encoding="utf-8")


def test_compare_does_not_peek_at_other_columns_unless_told(run):
    line = "compare shops.csv --horizon 4 --model sarima --n-splits 1 --scoring mae"
    blind, told = (run(f"{line} {f}").table.set_index("model") for f in ("", "--covariates price"))
    assert told.loc["AutoSARIMA", "mean"] < 0.1 < 3 < blind.loc["AutoSARIMA", "mean"]


def test_tune_lists_trials_and_saves_the_winner(run):
    result = run(
        "tune air.csv --horizon 12 --model linear --n-trials 3 --n-splits 2 "
        "--save m.skts --report r.html"
    )
    assert len(result.table) == 3 and "alpha" in result.table
    assert result.table["score"][0] == pytest.approx(skts.load("m.skts").best_score_)
    assert len(run("predict m.skts").table) == 12
    assert "A search chose its settings" in Path("r.html").read_text(encoding="utf-8")


def test_diagnose_describes_each_series(run):
    spiked = y.mask(y.index == "1955-03-01", 900).drop(y.index[[10, 11]])
    pd.concat({"a": spiked, "flat": 0 * y}, names=["id"]).to_csv("two.csv")
    result = run("diagnose two.csv --model naive --report r.html")
    table = result.table.set_index("id")
    assert table.loc["a", ["values", "missing", "outliers", "season_length"]].tolist() == [
        142,
        2,
        1,
        12,
    ]
    assert table.loc["flat", "zeros"] == 144 and np.isnan(table.loc["flat", "ljung_box_p_value"])
    assert "The same value throughout: 1 of 2 series" in result.err
    assert "stand out: 1, at Mar 1955" in Path("r.html").read_text(encoding="utf-8")


def test_the_report_says_what_was_assumed(run):
    assert (
        run("forecast shops.csv --horizon 2 --model drift --report r.html --title <Q1>").status == 0
    )
    page = Path("r.html").read_text(encoding="utf-8")
    assert "<h1>&lt;Q1&gt;</h1>" in page and "(--series)" in page and "Left out &#39;price" in page


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("forecast air.csv", 2, "required: --horizon"),
        ("forecast air.csv --horizon 0", 2, "a whole number from 1"),
        ("forecast air.csv --horizon 3 --level 0.95", 2, "a percentage"),
        ("forecast air.csv --horizon 3 --model ligthgbm", 2, "Did you mean lightgbm"),
        ("forecast air.csv --horizon 3 --model prophet", 2, "Did you mean additive"),
        ("forcast air.csv --horizon 3", 2, "Did you mean `skts forecast`"),
        ("backtest air.csv --horizon 3", 2, "Did you mean `skts compare`"),
        ("air.csv --horizon 3", 2, "Did you mean `skts forecast air.csv`"),
        ("forecast air.csv --horizon 3 --freq day", 2, "Did you mean --frequency"),
        ("forecast m.skts --horizon 3", 1, "use `skts predict`"),
        ("forecast shops.csv --horizon 3 --past-covariates prize", 1, "Did you mean 'price'"),
        ("forecast shops.csv --horizon 3 --future-fill low", 1, "It takes a number"),
        ("forecast air.csv --horizon 3 --totals week", 1, "comes every month. Give cumulative"),
        ("forecast nothing.csv --horizon 3", 1, "nothing.csv: No such file"),
        ("forecast . --horizon 3", 1, "directory"),
        ("forecast air.csv --horizon 1000000000", 1, "past the limit of 1,000,000"),
        ("forecast air.csv --horizon 200000", 1, "past the year"),
        ("forecast stray.csv --horizon 3", 1, "2224"),
        ("forecast air.csv --horizon 3 --target seats", 1, "seats"),
        ("forecast air.csv --horizon 3 --country Atlantis", 1, "Atlantis"),
        ("forecast air.csv --horizon 3 --future prices.csv", 1, "no column besides the target"),
        ("forecast shops.csv --horizon 5 --future prices.csv", 1, "'price' for =1+1, 2024-03-05"),
        ("forecast shops.csv --horizon 3 --future air.csv", 1, "none of the data's columns"),
        ("forecast shops.csv --horizon 3 --covariates price", 1, "Give them with --future"),
        ("forecast air.csv --horizon 3 --report no/r.html", 1, "folder does not exist"),
        ("forecast air.csv --horizon 3 --report air.csv", 1, "wrong name"),
        ("forecast air.csv --horizon 3 --report a --save a", 1, "would overwrite"),
        ("forecast kept.csv --horizon 3", 1, "would overwrite the input"),
        ("compare air.csv --horizon 3 --scoring best", 1, "best"),
        ("tune air.csv --horizon 3 --model naive", 1, "Naive has no settings"),
        ("predict air.csv --horizon 3", 1, "Cannot load air.csv"),
    ],
)
def test_a_mistake_gets_one_message_and_changes_nothing(run, monkeypatch, line, status, message):
    monkeypatch.setattr(_commands, "_fit", lambda *arguments: pytest.fail("refused too late"))
    seconds = [f"2024-01-01 00:00:{n:02},{n}" for n in range(50)]
    Path("stray.csv").write_text("\n".join(["time,load", *seconds, "2224-01-01 00:00:00,1"]))
    Path("kept.csv").write_text("kept")
    before = set(Path().iterdir())
    result = run(f"{line} --quiet --output kept.csv")
    assert (result.status, result.out) == (status, "")
    assert result.err.startswith("skts: error: ") and result.err.count("\n") == 1
    assert message in result.err
    assert Path("kept.csv").read_text() == "kept" and set(Path().iterdir()) == before


@pytest.mark.parametrize(("error", "status"), [(KeyError("x"), 1), (KeyboardInterrupt(), 130)])
def test_a_failure_in_the_last_file_keeps_the_first(run, monkeypatch, error, status):
    def fail(*arguments):
        raise error

    monkeypatch.setattr(_outputs, "save", fail)
    Path("kept.csv").write_text("kept")
    before = set(Path().iterdir())
    result = run("forecast air.csv --horizon 1 --model naive --output kept.csv --save m.skts")
    assert result.status == status and "Traceback" not in result.err
    assert Path("kept.csv").read_text() == "kept" and set(Path().iterdir()) == before


def test_compile_needs_a_folder_and_says_which(run, monkeypatch):
    calls = []
    monkeypatch.setattr(_compilation, "compile_all", lambda: calls.append("compiled"))
    monkeypatch.setattr(_compilation, "cache_folder", lambda: None)
    refused = run("compile")
    assert refused.status == 1 and "NUMBA_CACHE_DIR" in refused.err and not calls
    monkeypatch.setattr(_compilation, "cache_folder", lambda: "kernels")
    assert "kept in kernels" in run("compile").err and calls


def test_a_first_run_says_what_it_waits_for(run, monkeypatch):
    line = "forecast air.csv --horizon 1 --model"
    monkeypatch.setattr(_compilation, "uncompiled", list)
    monkeypatch.setattr(_compilation, "_cache_of", lambda kernel: None)
    assert "Compiling ETS for this machine" in run(f"{line} theta").err
    assert "Compiling" not in run(f"{line} naive").err
    monkeypatch.setattr(_compilation, "uncompiled", lambda families: [])
    assert "Compiling" not in run(f"{line} theta").err


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "skts", "forecast", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True, cwd=ROOT)
    assert "--horizon" in done.stdout and "skts.cli" in done.stderr
    assert not re.search(r"\| +(numpy|pandas|sklearn)\b", done.stderr)


def test_the_manuals_commands_parse():
    page = (ROOT / "docs" / "command-line.md").read_text(encoding="utf-8")
    lines = re.findall(r"^skts (\w+ .*)", page, re.MULTILINE)
    assert {build_parser().parse_args(line.split()).command for line in lines} >= {
        "forecast",
        "tune",
    }
    assert all(f"`{name}`" in page for name in MODELS)
