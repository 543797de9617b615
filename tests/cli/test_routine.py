"""A saved model, week after week."""

import json
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import skts

START = pd.Timestamp("2024-01-01")


def order_lines(n_weeks):
    """Tea sells most days; Urn rarely, and not at all in week 10."""
    rng = np.random.default_rng(0)
    day = np.sort(np.r_[np.arange(7 * n_weeks), rng.integers(7 * n_weeks, size=14 * n_weeks)])
    is_urn = (rng.random(len(day)) < 0.2) & (day // 7 != 9)
    return pd.DataFrame(
        {
            "Auftrag": [f"A{i}" for i in range(len(day))],
            "Datum": START + pd.to_timedelta(day, "D"),
            "Artikel": np.where(is_urn, "Urn", "Tea"),
            "Umsatz": rng.integers(1001, 1999, len(day)),
        }
    )


def export(lines, path):
    """Every amount is like 1.310, and many dates like 04/03/2024: the file cannot tell."""
    written = lines.assign(Umsatz=lines["Umsatz"].map("{:,}".format).str.replace(",", "."))
    written.to_csv(path, index=False, date_format="%d/%m/%Y")


def daily_sums(lines):
    table = lines.pivot_table("Umsatz", "Datum", "Artikel", "sum", fill_value=0)
    return table.asfreq("D", fill_value=0)


def test_four_weeks_through_the_real_command(tmp_path):
    lines = order_lines(12)
    week = (lines["Datum"] - START).dt.days // 7

    def command(line):
        words = [sys.executable, "-m", "skts", *line.split(), "--save", "m.skts", "-o", "next.csv"]
        done = subprocess.run(words, capture_output=True, text=True, check=False, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        table = pd.read_csv(tmp_path / "next.csv", parse_dates=["Datum"])
        return table.pivot(index="Datum", columns="Artikel", values="forecast"), done.stderr

    def assert_repeats_last_week(forecast, known):
        expected = daily_sums(known).tail(7).shift(7, "D")
        assert forecast.to_dict() == expected.to_dict()

    export(lines[week < 9], tmp_path / "all.csv")
    forecast, _ = command(
        "forecast all.csv --decimal , --series Artikel --frequency day --horizon 7 "
        "--model seasonal-naive"
    )
    assert_repeats_last_week(forecast, lines[week < 9])

    # Only the new lines, of which none is for Urn.
    export(lines[week == 9], tmp_path / "week.csv")
    forecast, _ = command("predict m.skts --update week.csv")
    assert_repeats_last_week(forecast, lines[week < 10])

    # A full export, in which a return has corrected an old line.
    lines.loc[5, "Umsatz"] = 1000
    export(lines[week < 11], tmp_path / "all.csv")
    previous = forecast
    forecast, said = command("predict m.skts --update all.csv --report r.html")
    assert_repeats_last_week(forecast, lines[week < 11])
    actual = daily_sums(lines[week < 11]).tail(7)
    miss = (previous - actual).abs().sum().sum() / actual.sum().sum()
    assert "revises 1 past value" in said and "warning" not in said
    assert f"The last forecast missed by {miss:.0%}" in (tmp_path / "r.html").read_text("utf-8")

    export(lines[week == 11], tmp_path / "week.csv")
    forecast, said = command("predict m.skts --update week.csv --refit")
    assert_repeats_last_week(forecast, lines)
    assert "again" in said and "warning" not in said


@pytest.mark.parametrize("model", ["ets", "linear", "additive --country US"])
def test_a_refit_equals_a_fit_on_the_full_export(run, model):
    y = skts.datasets.load_airline()[1][-60:]
    y[:-6].to_csv("old.csv")
    y.mask(y.index == y.index[-8], 500).to_csv("new.csv")
    run(f"forecast old.csv --horizon 3 --model {model} --save m.skts")
    expected = run(f"forecast new.csv --horizon 3 --model {model}").out
    assert run("predict m.skts --update new.csv --refit").out == expected
    updated = run("predict m.skts --update new.csv")
    assert updated.status == 0 and updated.out != expected


def test_a_revised_value_reaches_the_forecast_without_a_refit(run):
    Path("a.csv").write_text("year,y\n2020,1\n2021,2\n2022,3\n")
    Path("b.csv").write_text("year,y\n2020,1\n2021,2\n2022,7\n")
    run("forecast a.csv --horizon 1 --model naive --save m.skts")
    result = run("predict m.skts --update b.csv")
    assert result.table["forecast"].tolist() == [7] and "from 3 to 7" in result.err


@pytest.mark.parametrize(
    ("history", "flags", "update", "time", "value"),
    [
        # What the first file showed by itself holds for a short one that cannot.
        ("d;y|30/01/2024;2,5|31/01/2024;900", "", "d;y|01/02/2024;1.310", "2024-02-02", 1310),
        ("week,y|2024-W01,1|2024-W02,2", "", "week,y|2024-W03,3", "2024-01-22", 3),
        ("p,y|2023-51,1|2023-52,2", "", "p,y|2024-01,3", "2024-01-08", 3),
        ("Missing: -9|year,y|2020,1|2021,2", "", "year,y|2022,3|2023,-9", "2023-01-01", 3),
        (
            "year,month,y|2023,Oct,1|2023,Nov,1|2023,Dec,1|2023,Jan,2",
            "",
            "year,month,y|2023,Feb,3",
            "2024-03-01",
            3,
        ),
        # And it gives way to a file that is plainly written otherwise.
        ("d;y|30/01/2024;2,5|31/01/2024;9", "", "day,y|2024-02-01,1.5", "2024-02-02", 1.5),
        ("T|U|year,y|2020,1|2021,2", "--header 3", "year,y|2022,3|2023,4|2024,5", "2025-01-01", 5),
    ],
)
def test_a_later_file_is_read_as_the_first_was(run, history, flags, update, time, value):
    Path("a.csv").write_text(history.replace("|", "\n"))
    Path("b.csv").write_text(update.replace("|", "\n"))
    run(f"forecast a.csv --horizon 1 --model naive --level none --save m.skts {flags}")
    result = run("predict m.skts --update b.csv --level none")
    assert result.table.iloc[0].tolist() == [time, value], result.err
    assert "skips" not in result.err


@pytest.fixture
def weekly(run):
    lines = order_lines(12)
    week = (lines["Datum"] - START).dt.days // 7
    export(lines[week < 8], "all.csv")
    flags = "--decimal , --series Artikel --frequency week --horizon 2 --model naive"
    assert run(f"forecast all.csv {flags} --save m.skts").status == 0

    def update(rows):
        export(rows, "new.csv")
        return run("predict m.skts --update new.csv")

    return lines, week, update


def test_a_skipped_week_is_a_gap_with_a_warning(weekly):
    lines, week, update = weekly
    assert "warning" not in update(lines[week == 8]).err
    assert "warning: The update skips 1 step, from" in update(lines[week == 9]).err


def test_part_of_a_week_is_not_taken_for_a_slump(weekly):
    lines, week, update = weekly
    day = (lines["Datum"] - START).dt.days
    assert "no whole period" in update(lines[(week == 8) & (day % 7 < 5)]).err
    result = update(lines[day.between(52, 65)])  # from a Thursday to a Wednesday
    totals = lines[week == 8].groupby("Artikel")["Umsatz"].sum()
    assert result.table.groupby("Artikel")["forecast"].first().to_dict() == totals.to_dict()
    assert "revises" not in result.err


def test_a_late_order_does_not_wipe_out_the_weeks_after_it(weekly):
    lines, week, update = weekly
    result = update(pd.concat([lines[week == 4][:1], lines[week == 8]]))
    assert result.status == 1 and "only some of those rows" in result.err


def test_doubtful_updates_get_a_word(run):
    run("forecast shops.csv --horizon 1 --model naive --save m.skts")
    Path("new.csv").write_text("shop,date,sales\nKoeln,2024-03-01,80\n=1+1,2024-03-01,80000\n")
    said = run("predict m.skts --update new.csv").err
    assert "Is 'Koeln' a typo for 'Köln'?" in said and "no new rows for 'Köln'" in said
    assert "values are around 80,000" in said
    assert "nothing that the model did not know" in run("predict m.skts --update shops.csv").err


def test_a_model_saved_from_python_has_no_routine_and_still_reports(run):
    X, y = skts.datasets.load_airline()
    skts.save(skts.Drift().fit(X[:-3], y[:-3]), "m.skts")
    assert "Give --horizon" in run("predict m.skts").err
    result = run("predict m.skts --horizon 3 --update air.csv --report r.html --save m.skts")
    assert "against an actual 1,283" in result.err
    assert len(run("predict m.skts").table) == 3


def test_damaged_settings_are_refused(run):
    skts.save(skts.Naive().fit(*skts.datasets.load_airline()), "m.skts")
    with zipfile.ZipFile("m.skts", "a") as archive:
        archive.writestr("routine.json", '{"given": {"decimal": "?"}}')
    assert "its settings are damaged" in run("predict m.skts --horizon 1").err


@pytest.mark.parametrize("is_from_earlier_release", [False, True])
@pytest.mark.parametrize("flag", ["", "--frequency W-MON"])
def test_a_model_keeps_the_weeks_that_it_was_saved_with(run, is_from_earlier_release, flag):
    sales = pd.Series(np.arange(78), pd.date_range(START, periods=78, name="date"), name="sales")
    sales[:60].to_csv("first.csv")
    sales.to_csv("all.csv")
    frequency = "week" if is_from_earlier_release else "W-MON"
    run(f"forecast first.csv --horizon 1 --model naive --frequency {frequency} --save m.skts")
    if is_from_earlier_release:  # which read W-MON as "week"
        with zipfile.ZipFile("m.skts") as archive:
            members = {name: archive.read(name) for name in archive.namelist()}
        settings = json.loads(members["routine.json"]) | {"given": {"frequency": "W-MON"}}
        del settings["w_mon_starts_week"]
        with zipfile.ZipFile("m.skts", "w") as archive:
            for name, content in (members | {"routine.json": json.dumps(settings)}).items():
                archive.writestr(name, content)
    last_week = sales[70:77] if is_from_earlier_release else sales[71:]
    for _ in range(2):
        table = run(f"predict m.skts --update all.csv --save m.skts -o next.csv {flag}")
        assert table.status == 0, table.err
        assert pd.read_csv("next.csv")["forecast"].tolist() == [last_week.sum()]


def test_a_log_is_counted_week_after_week(run):
    days = pd.date_range(START, periods=30).repeat(np.arange(1, 31))
    calls = pd.DataFrame({"opened": days, "queue": "Bills", "wait": 5})
    calls[days < days[-1]].to_csv("first.csv", index=False)
    calls[days == days[-1]].to_csv("new.csv", index=False)
    flags = "--frequency day --aggregate count --model naive --save m.skts"
    assert run(f"forecast first.csv --horizon 1 {flags}").table["forecast"].tolist() == [29]
    assert run("predict m.skts --update new.csv").table["forecast"].tolist() == [30]


def test_an_update_finds_its_series_however_the_name_is_spelled(run):
    rows = [f"2024-01-0{day},{name},{day}" for day in range(1, 7) for name in ("Jam", "Tea \uff21")]
    Path("first.csv").write_text("date,item,y\n" + "\n".join(rows), encoding="utf-8")
    Path("new.csv").write_text("date,item,y\n2024-01-07,Jam,7\n2024-01-07,Tea A,8\n")
    run("forecast first.csv --horizon 1 --model naive --save m.skts")
    assert run("predict m.skts --update new.csv").table["forecast"].tolist() == [7, 8]
