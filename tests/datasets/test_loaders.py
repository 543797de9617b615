import pandas as pd
import pytest

from skts import datasets


@pytest.mark.parametrize(
    ("name", "n_rows", "covariates", "first", "last"),
    [
        ("births", 7305, [], "1969-01-01", "1988-12-31"),
        ("airline", 144, [], "1949-01-01", "1960-12-01"),
        ("electricity", 365, ["temperature", "workday"], "2014-01-01", "2014-12-31"),
        ("tourism", 1520, [], "1998-01-01", "2016-10-01"),
    ],
)
def test_shape_dates_and_credit(name, n_rows, covariates, first, last):
    X, y = getattr(datasets, f"load_{name}")()
    times = y.index.get_level_values(-1)
    assert len(y) == n_rows
    assert list(X.columns) == covariates
    assert X.index.equals(y.index)
    assert y.index.is_monotonic_increasing
    assert (times.min(), times.max()) == (pd.Timestamp(first), pd.Timestamp(last))
    assert y.notna().all()
    assert "through" in y.attrs["credit"]


def test_airline_matches_r():
    assert datasets.load_airline()[1].sum() == 40363  # sum(AirPassengers)


def test_electricity_dates_line_up_with_its_workday_flag():
    X, _ = datasets.load_electricity()
    assert not X.loc[X.index.day_of_week >= 5, "workday"].any()


def test_tourism_zones_nest_in_states():
    ids = datasets.load_tourism()[1].index.droplevel("quarter").unique()
    assert (len(ids), len(ids.unique("zone")), len(ids.unique("state"))) == (20, 20, 6)
