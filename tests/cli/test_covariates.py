"""Covariates on the command line: empty cells, past-only columns and short future files."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import skts

DAYS = pd.date_range("2024-01-01", periods=95, name="date")


@pytest.fixture
def shops(run):
    """Sales follow today's promotion and yesterday's visits. The last five days are the future."""
    rng = np.random.default_rng(0)
    frames = {}
    for size, shop in enumerate("ABC", 1):
        frame = pd.DataFrame({"promo": 1.0 * (rng.random(95) < 0.3)}, DAYS)
        frame["visits"] = rng.normal(0, 1, 95).round(2)
        frame["sky"] = rng.choice(["sun", "rain"], 95)
        frame["area"] = 50.0 * size
        frame["sales"] = 100 + 40 * frame["promo"] + 3 * frame["visits"].shift(fill_value=0)
        frames[shop] = frame
    table = pd.concat(frames, names=["shop"])
    is_past = table.index.get_level_values("date") < DAYS[90]
    table[is_past].to_csv("past.csv")
    return table[is_past], table[~is_past]


@pytest.mark.parametrize("model", ["lightgbm", "linear", "additive"])
def test_empty_cells_get_one_warning_that_names_their_columns(run, shops, model):
    past, future = (frame.copy() for frame in shops)
    past.iloc[5::9, past.columns.get_indexer(["visits", "sky"])] = None
    past.loc["B", "area"] = np.nan
    future.iloc[1, future.columns.get_loc("promo")] = np.nan
    past.to_csv("past.csv")
    future[["promo", "visits", "sky"]].to_csv("next.csv")
    first = f"forecast past.csv --horizon 5 --model {model} --series shop --report r.html"
    result = run(f"{first} --future next.csv --level none --save m.skts")
    assert result.table["forecast"].between(50, 200).sum() == 15, result.err
    (warning,) = (line for line in result.err.splitlines() if "empty cell" in line)
    assert all(repr(name) in warning for name in ("visits", "sky", "area", "promo"))
    assert "empty cells" in Path("r.html").read_text(encoding="utf-8")
    again = run("predict m.skts --future next.csv --level none")
    assert again.out == result.out and again.err.count("have empty cells") == 1
    future[["promo", "sky"]].to_csv("next.csv")
    assert "needs future values of 'visits'" in run("predict m.skts --future next.csv").err


def test_a_future_file_may_list_only_the_promotions(run, shops):
    future = shops[1]
    future.loc[future["promo"] == 1, ["promo"]].to_csv("promotions.csv")
    line = "forecast past.csv --horizon 5 --model additive --level none --future promotions.csv"
    refused = run(line)
    assert refused.status == 1
    hint = refused.err.rpartition("as in ")[2].rstrip(".\n")
    result = run(f"{line} {hint} --save m.skts")
    np.testing.assert_allclose(result.table["forecast"], 100 + 40 * future["promo"], atol=4)
    assert run("predict m.skts --level none --future promotions.csv").out == result.out
    assert run("predict m.skts --future-fill 0").table["forecast"].between(96, 104).all()


def test_the_hint_for_a_column_that_only_names_promotions_leaves_it_empty(run, shops):
    past, future = (f.assign(offer=f["promo"].map({1: "BOGOF"})) for f in shops)
    past[["offer", "sales"]].to_csv("past.csv")
    future[["offer"]].dropna().to_csv("promotions.csv")
    line = "forecast past.csv --horizon 5 --model lightgbm --level none --future promotions.csv"
    hint = run(line).err.rpartition("as in ")[2].rstrip(".\n")
    assert hint == "--future-fill offer="
    result = run(f"{line} {hint}")
    future[["offer"]].to_csv("promotions.csv")
    assert result.status == 0 and result.out == run(line).out


def test_a_series_that_has_ended_does_not_block_the_others(run, shops):
    past, future = shops
    past.drop(past.index[60:90]).to_csv("past.csv")
    future.loc[["B", "C"], ["promo"]].to_csv("next.csv")
    line = "forecast past.csv --horizon 5 --model additive --level none --future next.csv"
    result = run(line)
    assert len(result.table) == 15 and "empty cells: 'promo'" in result.err
    future.loc[["B"], ["promo"]].to_csv("next.csv")
    assert "no value of 'promo' for C" in run(line).err


def test_a_series_that_only_the_future_has_is_pooled_on_request(run, shops):
    future = shops[1][["promo", "area"]]
    future.to_csv("known.csv")
    pd.concat([future, future.loc[["B"]].rename(index={"B": "New"})]).to_csv("next.csv")
    line = "forecast past.csv --horizon 5 --model linear --future"
    plain = run(f"{line} next.csv")
    assert len(plain.table) == 15 and "left out: 'New'" in plain.err
    run(f"{line} known.csv --new-series pool --save m.skts")
    for command in (f"{line} next.csv --new-series pool", "predict m.skts --future next.csv"):
        result = run(f"{command} --report r.html")
        new = result.table.set_index("shop").loc["New", "forecast"]
        assert len(new) == 5 and new.between(90, 150).all(), result.err
    assert "cannot pool" in run(f"{line} next.csv --new-series pool --model ets").err


def test_the_causes_add_up_and_the_page_names_the_largest(run, shops):
    future = shops[1][["promo"]].assign(promo=[1.0, 0, 1, 0, 0] * 3)
    future.to_csv("next.csv")
    result = run(
        "forecast past.csv --horizon 5 --model additive --future next.csv --explain why.csv "
        "--report r.html"
    )
    causes = pd.read_csv("why.csv", index_col=["shop", "date"])
    np.testing.assert_allclose(causes.sum(axis=1), result.table["forecast"], atol=0.01)
    assert causes["promo"].iloc[0] - causes["promo"].iloc[1] == pytest.approx(40, abs=2)
    assert "What moves it most is “promo”" in Path("r.html").read_text(encoding="utf-8")


def test_past_covariates_need_no_future(run, shops):
    past, future = shops
    future[["promo"]].to_csv("next.csv")
    line = "forecast past.csv --horizon 2 --future next.csv --past-covariates VISITS --model"
    result = run(f"{line} linear --save m.skts")
    assert result.status == 0, result.err
    assert skts.load("m.skts")[-1].past_covariates == ["visits"]
    past.assign(visits=past["visits"] + 1).groupby("shop").tail(1).to_csv("revised.csv")
    revised = run("predict m.skts --future next.csv --update revised.csv").table
    assert (revised["forecast"] - result.table["forecast"])[::2].between(1.5, 4.5).all()
    assert "known in advance" in run("predict m.skts --past-covariates promo").err
    assert "cannot use the past covariates 'visits'" in run(f"{line} additive").err


def test_no_model_of_a_comparison_sees_the_future_of_a_past_covariate(run, shops):
    past = shops[0]
    past.assign(echo=past["sales"])[["echo", "sales"]].to_csv("echo.csv")
    line = "compare echo.csv --horizon 3 --n-splits 2 --scoring mae --model additive linear"
    honest = run(f"{line} --past-covariates echo").table.set_index("model")["mean"]
    assert honest[["AdditiveForecaster", "Ridge"]].min() > 10
    assert run(f"{line} --covariates echo").table["mean"].min() < 1


def test_compare_writes_its_forecasts_and_names_who_ignores_the_covariates(run, shops):
    result = run(
        "compare past.csv --horizon 3 --n-splits 2 --scoring mae --model theta additive "
        "--covariates promo --forecasts all.csv"
    )
    assert "Theta cannot use the covariates 'promo'" in result.err
    table = pd.read_csv("all.csv", parse_dates=["date"])
    actual = shops[0]["sales"].loc[pd.MultiIndex.from_frame(table[["shop", "date"]])]
    np.testing.assert_allclose(table["actual"], actual, atol=1e-3)
    errors = (table["forecast"] - table["actual"]).abs().groupby(table["model"]).mean()
    scores = result.table.set_index("model")["mean"]
    np.testing.assert_allclose(errors[scores.index], scores, atol=1e-2)
