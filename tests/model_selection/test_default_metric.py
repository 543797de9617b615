"""Python, the command line and AutoForecaster choose their metric by one rule."""

import numpy as np
import pandas as pd
import pytest

import skts
from skts.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::skts.FallbackWarning")
CV = skts.RollingOriginSplit(7, 2)


def demand(n_intermittent, n_steady):
    rates = np.repeat([0.3, 30], [n_intermittent, n_steady])
    values = np.random.default_rng(0).poisson(rates[:, None], (len(rates), 120))
    days = pd.date_range("2024-01-01", periods=120)
    items = [f"item {number}" for number in range(len(rates))]
    index = pd.MultiIndex.from_product([items, days], names=["item", "day"])
    return pd.Series(values.ravel(), index, name="sales", dtype=float)


@pytest.mark.parametrize(
    ("n_intermittent", "n_steady", "metric"),
    [(0, 1, "mae"), (1, 0, "rmse"), (1, 2, "mase"), (2, 2, "mase"), (3, 2, "rmsse")],
)
def test_python_and_the_command_line_rank_by_the_same_metric(
    n_intermittent, n_steady, metric, tmp_path, capsys
):
    y = demand(n_intermittent, n_steady)
    assert skts.compare([], None, y, CV).metric == metric
    y.to_csv(tmp_path / "sales.csv")
    main(["compare", str(tmp_path / "sales.csv"), "--horizon", "7", "--model", "naive"])
    assert metric in "".join(capsys.readouterr()).lower().replace(",", " ").split()
    if n_intermittent + n_steady > 1:
        assert skts.StackedForecaster([skts.Drift()], 7).fit(None, y).metric_ == metric


def test_a_forecast_of_zero_does_not_win_on_intermittent_demand():
    zero = {"zero": skts.Naive(target_transformer=skts.Clipper(upper=0))}
    y = demand(8, 0)
    assert skts.compare(zero, None, y, CV, scoring="mase").best == "zero"
    assert skts.compare(zero, None, y, CV).best == "HistoricMean"


def test_the_order_of_rows_gaps_and_empty_series_do_not_change_the_metric():
    y = demand(2, 3)
    y = y.mask(y.index.get_level_values("item") > "item 2")
    assert skts.compare([], None, y.sample(frac=0.9, random_state=0), CV).metric == "rmsse"
