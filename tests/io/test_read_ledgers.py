"""Exports of accounts and operations: what may be merged, what is not data, and counts of rows."""

import io
import json
import re

import numpy as np
import pandas as pd
import pytest

import skts

DAILY = {"frequency": "day", "keep_partial": True}
START = pd.Timestamp("2025-03-03")


def read(data, **options):
    text = data if isinstance(data, str) else data.to_csv(index=False)
    return skts.read(io.StringIO(text), verbose=False, **options)


def notes(data, **options):
    return " ".join(read(data, **options)[0].attrs["assumptions"])


def hints(data, **options):
    """The options with values that the question about a file offers."""
    with pytest.raises(ValueError) as question:
        read(data, **options)
    found = re.findall(r"`(\w+)=([^`]+)`", str(question.value))
    return [{name: json.loads(value)} for name, value in found]


def sums(y, level=0):
    return y.groupby(level=level).sum().round(2).to_dict()


def events(seed=0, n=120, **labels):
    """Amounts at random times of two weeks, each with one of the given labels."""
    rng = np.random.default_rng(seed)
    times = START + pd.to_timedelta(np.sort(rng.integers(14 * 86400, size=n)), "s")
    columns = {name: rng.choice(texts, n) for name, texts in labels.items()}
    return pd.DataFrame({"Date": times, "Amount": rng.integers(100, 9999, n) / 100, **columns})


def sums_by(frame, column, target="Amount"):
    return frame.groupby(column)[target].sum().round(2).to_dict()


@pytest.mark.parametrize("name", ["Currency", "Währung", "Paid in"])
@pytest.mark.parametrize("given", [{}, {"series": [], "target": "Amount"}])
def test_currencies_are_never_added(name, given):
    payments = events(**{name: ["usd", "mxn"]})
    assert hints(payments, **DAILY, **given) == [{"series": name}]
    assert sums(read(payments, series=name, **DAILY)[1]) == sums_by(payments, name)


def test_one_pesos_row_is_enough_and_one_currency_in_two_spellings_is_not():
    payments = events(Currency=["usd", "USD"])
    assert read(payments, **DAILY)[1].sum() == pytest.approx(payments["Amount"].sum())
    payments.loc[7, "Currency"] = "MXN"
    assert hints(payments, **DAILY) == [{"series": "Currency"}]
    y = read(payments, covariates="Currency", **DAILY)[1]
    assert y.sum() == pytest.approx(payments["Amount"].sum())


@pytest.mark.parametrize(
    "converted", ["Converted Amount", "Amount (GBP)", "Amount in local currency"]
)
@pytest.mark.parametrize("order", [1, -1])
def test_the_converted_amount_is_the_target(converted, order):
    payments = events(Currency=["usd", "jpy"])
    payments[converted] = (payments["Amount"] / 2).round(2)
    if converted == "Converted Amount":
        payments["Converted Currency"] = "gbp"
    X, y = read(payments.iloc[:, ::order], **DAILY)
    assert (y.name, list(X)) == (converted, [])
    assert y.sum() == pytest.approx(payments[converted].sum())


def test_a_unit_applies_to_what_it_measures():
    lines = events(Currency=["usd", "eur"], Quantity=[1, 2, 3], Unit=["ICU", "ER"])
    assert read(lines, target="Quantity", **DAILY)[1].sum() == lines["Quantity"].sum()
    lines = events(Quantity=[1, 2, 3], Unit=["kg", "ea"])
    assert hints(lines, target="Quantity", **DAILY) == [{"series": "Unit"}]
    assert read(lines, target="Amount", **DAILY)[1].sum() == pytest.approx(lines["Amount"].sum())
    wide = "Item,Currency,Jan 2025,Feb 2025\nA,USD,1,2\nA,EUR,3,4\nB,USD,3,4\n"
    assert hints(wide, series="Item", aggregate="sum") == [{"series": ["Item", "Currency"]}]


def test_failed_payments_prompt_a_question():
    payments = events(Status=["Paid", "Paid", "Failed"])
    leave_out, keep_apart = hints(payments, **DAILY)
    expected = sums_by(payments, "Status")
    assert read(payments, **leave_out, **DAILY)[1].sum() == pytest.approx(expected["Paid"])
    assert sums(read(payments, **keep_apart, **DAILY)[1]) == expected
    assert "'Failed' count like the others" in notes(payments, series=[], **DAILY)


def test_income_is_not_added_to_expenses():
    entries = events(Type=["Income", "Expense"], Category=["Materials", "Rent"])
    assert hints(entries, **DAILY) == [{"series": "Type"}]
    assert hints(entries, series="Category", **DAILY) == [{"series": ["Category", "Type"]}]
    entries.loc[entries["Type"] == "Expense", "Amount"] *= -1
    assert read(entries, **DAILY)[1].sum() == pytest.approx(entries["Amount"].sum())
    assert hints(events(Side=["Debit", "Credit"]), **DAILY) == [{"series": "Side"}]
    assert len(read(events(Card=["Debit", "Credit"]), **DAILY)[1]) == 14


@pytest.mark.parametrize("repeats", [1, 2, 5])
@pytest.mark.parametrize("name", ["Series", "where"])
@pytest.mark.parametrize("lag", [0, 2])
def test_probes_are_not_averaged_together(repeats, name, lag):
    minutes = pd.date_range(START, periods=40, freq="min").repeat(repeats)
    readings = pd.concat(
        pd.DataFrame(
            {"Time": minutes + pd.Timedelta(seconds=i * lag), name: place, "Value": i + 0.5}
        )
        for i, place in enumerate(["attic", "hall", "shed"])
    )
    options = {"frequency": "10min", "aggregate": "mean"}
    if name == "where" and (lag or repeats > 1):
        options |= hints(readings, **options)[0]
    assert sums(read(readings, **options)[1]) == {"attic": 2, "hall": 6, "shed": 10}


def test_repeated_times_do_not_suggest_merging_probes():
    rows = [f"2025-01-0{day},{probe},1.5" for day in (1, 2) for probe in "AAABBB"]
    assert hints("Date,Sensor,Value\n" + "\n".join(rows)) == [{"series": "Sensor"}]


def test_labels_that_follow_each_other_are_one_series():
    hours = pd.date_range(START, periods=96, freq="h")
    readings = pd.DataFrame({"Time": hours, "Meter": ["old"] * 50 + ["new"] * 46, "kWh": 1.5})
    readings["Sky"] = np.random.default_rng(0).choice(["sun", "rain"], 96)
    assert read(readings, frequency="day", aggregate="mean")[1].tolist() == [1.5] * 4


def test_whole_readings_under_the_name_of_a_key_stay_numbers():
    days = pd.date_range(START, periods=14)
    frame = pd.DataFrame({"Date": days, "Store 1": [3, 4] * 7, "Store 2": [5, 6] * 7})
    assert sums(read(frame, layout="wide", frequency="week")[1]) == {"Store 1": 49, "Store 2": 77}
    assert read(frame.iloc[:, :2], frequency="week")[1].tolist() == [24, 25]


@pytest.mark.parametrize("name", ["Material", "Part Number", "Teil"])
def test_a_code_is_not_averaged(name):
    receipts = events(**{name: [100234, 100871, 200455]}, Batch=["B1", "B2"])
    receipts["Text"] = receipts[name].map({100234: "Nut", 100871: "Nut", 200455: "Bolt"})
    given = hints(receipts, **DAILY)[0] if name == "Teil" else {}
    X, y = read(receipts, **given, **DAILY)
    assert sums(y) == sums_by(receipts, name)
    assert name not in X
    assert name not in read(receipts, series=[], **DAILY)[0]


def test_sales_add_up_over_accounts_and_amounts_do_not():
    entries = events(Account=["Acme", "Bolt"])
    assert sums(read(entries, **DAILY)[1]) == sums_by(entries, "Account")
    assert len(read(entries.rename(columns={"Amount": "Sales"}), **DAILY)[1]) == 14


def test_numbered_lines_are_series():
    rows = [f"2025-01-0{day},{line},{line}.5" for day in (1, 2, 3) for line in (1, 2)]
    y = read("Date,Line,Output\n" + "\n".join(rows), aggregate="mean")[1]
    assert sums(y) == {1: 4.5, 2: 7.5}


def meter(name, good, bad, placeholder=0.0):
    is_bad = np.isin(np.arange(12), [4, 9, 10, 11])
    hours = pd.date_range(START, periods=12, freq="h")
    values = np.where(is_bad, placeholder, 1.5)
    return pd.DataFrame({"time": hours, "load": values, name: np.where(is_bad, bad, good)})


@pytest.mark.parametrize(
    "readings",
    [
        meter("load_status", "valid", "invalid", 7.5),
        meter("Quality", "Good", "Bad - no signal"),
        meter("is_valid", True, False),
        meter("remark", "", "Invalid"),
    ],
)
def test_invalid_readings_are_no_values(readings):
    X, y = read(readings)
    np.testing.assert_array_equal(y, [1.5] * 4 + [np.nan] + [1.5] * 4)
    assert list(X) == []
    assert len(read(readings, covariates=readings.columns[-1])[1]) == 12


def test_a_status_disowns_only_what_it_is_about():
    assert read(meter("air quality", "Good", "Bad", 90.5))[1].count() == 12
    assert read(meter("gas status", "valid", "invalid").assign(gas=0.5))[1].count() == 12
    assert read(meter("promo flag", 1, 0, 2.5), missing="0")[1].count() == 12
    coded = meter("qc", 192, 8)
    assert '`missing="8"`' in notes(coded)
    assert read(coded, missing="8")[1].tolist() == [1.5] * 8


PROFIT_AND_LOSS = """Profit and Loss

,Jan 2025,Feb 2025,Mar 2025,Total
Income,,,,
  Design,100.00,,300.00,400.00
  Gardens,50.00,60.00,70.00,180.00
    Decks,"1,010.00",20.00,-,"1,030.00"
  Total Gardens,"$1,060.00",$80.00,$70.00,"$1,210.00"
  Unused,,,,0.00
Total Income,"$1,160.00",$80.00,$370.00,"$1,610.00"
Gross Profit,"$1,160.00",$80.00,$370.00,"$1,610.00"
Expenses,,,,
  Decks,30.00,30.00,,60.00
  Rent,100.00,100.00,100.00,300.00
Total Expenses,$130.00,$130.00,$100.00,$360.00
Result,"$1,030.00",-$50.00,$270.00,"$1,250.00"
"""


def test_a_statement_keeps_its_sections_apart_and_its_totals_out():
    y = read(PROFIT_AND_LOSS)[1]
    assert y.unstack().T.to_dict("list") == {
        ("Expenses", "Decks"): [30, 30, 0],
        ("Expenses", "Rent"): [100, 100, 100],
        ("Income", "Design"): [100, 0, 300],
        ("Income: Gardens", "Decks"): [1010, 20, 0],
        ("Income: Gardens", "Gardens"): [50, 60, 70],
    }
    assert read(PROFIT_AND_LOSS, absent_rows="fill")[1].count() == 12
    given = {"series": "column 1", "aggregate": "sum"}
    assert hints(PROFIT_AND_LOSS, **given) == [{"series": ["section", "column 1"]}]


@pytest.mark.parametrize(
    "body",
    [
        "Nuts,1,2\nTea,3,4\nTotal Income,4,6\nNuts,5,1\nRent,7,7\nTotal Expenses,12,8",
        "Income,,\nNuts,1,2\nTea,3,4\nExpenses,,\nNuts,5,1\nRent,7,7",
        "Income,,\nNuts,1,2\nTea,3,4\nIncome Total,4,6\nExpenses,,\nNuts,5,1\nRent,7,7\n,12,8",
    ],
)
def test_sections_by_titles_or_by_totals(body):
    assert sums(read("Account,Jan 2025,Feb 2025\n" + body)[1]) == {"Expenses": 20, "Income": 10}


@pytest.mark.parametrize(
    ("titles", "expected"),
    [
        (["Rent,,,50", "Fees,,,70"], {"Rent": 3, "Fees": 7}),
        (["A400,Rent,,", "A500,Fees,,"], {"A400 Rent": 3, "A500 Fees": 7}),
        (["4000,,,", "5000,,,"], {4000: 3, 5000: 7}),
        ([",Rent,3,", ",Fees,7,"], {"Rent": 3, "Fees": 7}),
    ],
)
def test_titles_with_a_code_a_balance_or_a_sum(titles, expected):
    text = ",Date,Amount,Balance\n{}\n,2025-01-01,1,1\n,2025-01-02,2,3\n{}\n"
    text += ",2025-01-01,3,3\n,2025-01-02,4,7\n"
    assert sums(read(text.format(*titles), **DAILY)[1]) == expected


@pytest.mark.parametrize("titles", [("Page 1", "Page 2"), ("Week 1", "Week 2"), ("May", "June")])
def test_pages_and_periods_are_no_sections(titles):
    text = "Date,Amount\n{},\n2025-05-30,1\n2025-05-31,2\n{},\n2025-06-01,3\n2025-06-02,4\n"
    y = read(text.format(*titles), **DAILY)[1]
    assert (y.index.nlevels, y.tolist()) == (1, [1, 2, 3, 4])


def test_two_lines_of_one_name_are_not_added_unasked():
    text = "Account,Jan 2025,Feb 2025,Mar 2025\nNuts,1,2,1\nTea,3,4,1\nNuts,5,1,1\n"
    (hint,) = hints(text, frequency="quarter")
    assert read(text, frequency="quarter", **hint)[1].tolist() == [4, 7, 8]
    assert read(text, frequency="quarter", aggregate="sum")[1].tolist() == [11, 8]


def test_a_blank_is_zero_only_where_a_total_shows_it():
    text = "Item,Jan 2025,Feb 2025,Mar 2025,Apr 2025,Total\nA,1,,,,1\nB,2,,4,,60\nC,1,1,1,,3\n"
    y = read(text)[1]
    assert y["A"].tolist() == [1, 0, 0]  # April is yet to come
    np.testing.assert_array_equal(y["B"], [2, np.nan, 4])
    down = "Date,{}\n2025-01-01,5\n2025-01-02,\n2025-01-03,7\n2025-01-04,\nTotal,{}\n"
    assert read(down.format("Sales", 12))[1].tolist() == [5, 0, 7]
    assert read(down.format("Sales", 15))[1].isna().sum() == 1
    assert read(down.format("kWh", 12))[1].isna().sum() == 1


def test_totals_check_the_reading():
    text = "Date,Sales\n2025-01-01,500.10\n2025-01-02,600.10\n2025-01-03,7.10\nTotal,{}\n"
    assert "agrees with the file's 1 total" in notes(text.format('"$1,107.31"'))
    assert "do not add up to the total '1108.30' (row 5" in notes(text.format("1108.30"))
    off = PROFIT_AND_LOSS.replace("Rent,100.00", "Rent,90.00")
    assert "do not add up to 'Total Expenses'" in notes(off)
    assert "Total Expenses" not in read(off)[1].index.get_level_values(1)


def test_a_lost_cell_leaves_the_total_a_total():
    text = "Item,Jan 2025,Feb 2025,Mar 2025\nA,1,,3\nB,4,5,6\nTotal,5,7,9\n"
    np.testing.assert_array_equal(read(text)[1], [1, np.nan, 3, 4, 5, 6])
    assert "do not add up to 'Total' in row 4" in notes(text)


def test_dated_totals_and_balances_are_not_added():
    lines = events(Item=["Cap", "Total care"]).assign(Date=lambda f: f["Date"].dt.normalize())
    totals = lines.groupby("Date", as_index=False)["Amount"].sum().assign(Item="Daily total")
    opening = pd.DataFrame({"Date": [START], "Amount": 500, "Item": "Opening balance"})
    report = pd.concat([opening, lines, totals]).sort_values("Date", kind="stable")
    report["Amount"] = report["Amount"].round(2)
    y = read(report, series=[], **DAILY)[1]
    assert y.round(2).to_dict() == sums_by(lines, "Date")


def test_a_row_that_lacks_only_its_date_is_not_dropped_unasked():
    lines = events().assign(Date=lambda frame: frame["Date"].dt.date)
    lines.loc[50, "Date"] = None
    (hint,) = hints(lines, **DAILY)
    assert read(lines, **hint, **DAILY)[1].sum() == pytest.approx(lines["Amount"].drop(50).sum())
    # Here a blank stands for the date above, so leaving such rows out is no remedy.
    assert hints(lines.assign(Date=lines["Date"].mask(lines["Date"].duplicated())), **DAILY) == []
    summary = "id,sum,Date,Price\n1,9,,\n1,,2025-01-01,4\n1,,2025-01-02,5\n"
    assert read(summary, target="Price")[1].tolist() == [4, 5]


@pytest.mark.parametrize(
    "columns", [{}, {"Age": [30, 61]}, {"Patient ID": [7, 8]}, {"Wait": [5, 9], "Rating": [1, 2]}]
)
def test_the_question_about_a_log_offers_to_count(columns):
    visits = events(n=30, Ward=["A", "B"], **columns).drop(columns="Amount")
    if "Wait" in columns:
        visits = visits.rename(columns={"Rating": "Talk"})
    assert {"aggregate": "count"} in hints(visits, **DAILY)
    X, y = read(visits, aggregate="count", **DAILY)
    assert (y.name, list(X)) == ("count", [])
    assert y.to_dict() == visits.resample("D", on="Date").size().to_dict()


def test_counts_by_series_and_of_a_column():
    calls = events(Topic=["Bills", "Help"], Rating=["", "5"]).drop(columns="Amount")
    y = read(calls, aggregate="count", series="Topic", **DAILY)[1]
    assert sums(y) == calls["Topic"].value_counts().to_dict()
    rated = read(calls, aggregate="count", target="Rating", **DAILY)[1]
    assert rated.sum() == (calls["Rating"] == "5").sum()
    # The third week is incomplete, and would look like a slump.
    days = pd.DataFrame({"Date": pd.date_range(START, periods=17).repeat(2)})
    assert read(days, aggregate="count", frequency="week")[1].tolist() == [14, 14]


def ledger(rng):
    """A general ledger in one of the styles of bookkeeping programs, and its sum by account."""
    has_names, title_under_dates, has_balances, has_grand_total = rng.random(4) < 0.5
    total = rng.choice(["Total for {}", "Total {}", "{} Total", "", "none"])
    date_format = rng.choice(["%Y-%m-%d", "%d %b %Y", "%b %d, %Y", "%d.%m.%Y"])
    money = rng.choice(["{:.2f}", "{:,.2f}", "US${:,.2f}"]).format
    rows = []
    written = {}
    for account in rng.permutation(["Rent", "4000 Sales", "Fees"])[: rng.integers(2, 4)].tolist():
        place = "Date" if title_under_dates else "Group"
        days = np.sort(rng.integers(60, size=rng.integers(2, 25)))
        amounts = rng.integers(100, 300_000, len(days)) / 100
        rows += [{place: account}] + [{place: "Opening Balance", "Amount": money(75)}] * int(
            has_balances
        )
        for day, amount in zip(days, amounts, strict=True):
            date = (START + pd.Timedelta(days=day)).strftime(date_format)
            name = rng.choice(["Ann", "Bo", "Cy"])
            rows.append({"Account": account, "Date": date, "Name": name, "Amount": money(amount)})
        if total != "none":
            rows.append({place: total.format(account), "Amount": money(amounts.sum())})
        written[account] = round(amounts.sum(), 2)
    if has_grand_total:
        rows.append({place: "TOTAL", "Amount": money(sum(written.values()))})
    columns = ["Group", *["Account"] * int(has_names), "Date", "Name", "Amount"]
    return "General Ledger\n\n" + pd.DataFrame(rows, columns=columns).to_csv(index=False), written


@pytest.mark.parametrize("seed", range(25))
def test_the_sum_read_from_a_ledger_is_the_sum_written(seed):
    text, written = ledger(np.random.default_rng(seed))
    X, y = read(text, **DAILY)
    assert sums(y, -2) == written
    assert "do not add up" not in " ".join(X.attrs["assumptions"])


@pytest.mark.parametrize("seed", range(15))
def test_the_sum_read_from_a_log_is_the_sum_written_or_read_asks(seed):
    rng = np.random.default_rng(seed)
    currencies = ["usd", "mxn", "eur"][: rng.integers(1, 4)]
    statuses = ["Paid", "Failed"][: rng.integers(1, 3)]
    log = events(seed, rng.integers(10, 200), Currency=currencies, Status=statuses, Plan=["A", "B"])
    log["Date"] = log["Date"].dt.floor(rng.choice(["s", "h", "D"]))
    assert read(log, aggregate="count", **DAILY)[1].sum() == len(log)
    options = dict(DAILY)
    for _ in range(2):
        try:
            read(log, **options)
        except ValueError:
            options |= hints(log, **options)[0]
    y = read(log, **options)[1]
    counted = log[log["Status"] == "Paid"] if "missing" in options else log
    apart = [name for name in ("Currency", "Status") if counted[name].nunique() > 1]
    assert y.sum() == pytest.approx(counted["Amount"].sum())
    if apart:
        assert sums(y, apart) == sums_by(counted, apart)


@pytest.mark.parametrize(
    "cell",
    [
        "US$12.30",
        "US $12.30",
        "R$ 12.30",
        "$12.30 CAD",
        "USD12.30",
        "12.30 kr",
        "CN¥12.30",
        "₩12.30",
    ],
)
def test_currency_signs(cell):
    assert read(f"date,y\n2025-01-01,{cell}\n2025-01-02,-{cell}\n")[1].tolist() == [12.3, -12.3]


def test_two_kinds_of_dollar_are_two_units():
    with pytest.raises(ValueError, match=r"mixes the units 'CA\$', 'US\$'"):
        read("date,y\n2025-01-01,US$1.50\n2025-01-02,CA$2.50\n")


@pytest.mark.parametrize(
    "spelling", ["Tea\xa0A1", "Tea \uff21\uff11", "Tea\u3000A1", "Tea A\u200b1"]
)
def test_names_that_look_alike_are_one_series(spelling):
    rows = [f"2025-01-0{day},{name},1" for day in (1, 2) for name in ("Jam", "Tea A1")]
    text = "date,item,y\n" + "\n".join(rows).replace("Tea A1", spelling, 1)
    assert sums(read(text)[1]) == {"Jam": 2, "Tea A1": 2}


@pytest.mark.parametrize("title", ["Sales report", "Weekly sales,,,", ",Sales by week,,", "Sales"])
def test_a_title_names_no_field(title):
    y = read(f"{title}\nRegion,Year,Week,Cases\nNorth,2024,1,5\nNorth,2024,2,6\n")[1]
    assert (y.name, y.tolist()) == ("Cases", [5, 6])


def test_empty_series_cells():
    merged = "store,date,y\nA,2025-01-01,1\n,2025-01-02,2\nB,2025-01-01,3\n,2025-01-02,4\n"
    assert sums(read(merged, series="store")[1]) == {"A": 3, "B": 7}
    names = ["A", "B", "", "", "A", "B"]
    rows = [f"2025-01-0{1 + i // 2},{name},1" for i, name in enumerate(names)]
    with pytest.raises(ValueError, match="no name in rows 4 and 5: 'store' is empty"):
        read("date,store,y\n" + "\n".join(rows))


@pytest.mark.parametrize("frequency", ["W-MON", "W-TUE", "W-SUN"])
def test_anchored_weeks_are_those_of_pandas(frequency):
    lines = events(n=12)
    y = read(lines, frequency=frequency, keep_partial=True)[1]
    assert y.to_dict() == pytest.approx(
        lines.resample(frequency, on="Date")["Amount"].sum().to_dict()
    )
