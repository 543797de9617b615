import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skts


def sales(n=120, seed=0):
    """A trend, a December peak and unit noise."""
    times = pd.date_range("2010", periods=n, freq="MS")
    noise = np.random.default_rng(seed).normal(size=n)
    return pd.Series(100 + 2.0 * np.arange(n) + 60 * (times.month == 12) + noise, times)


@pytest.mark.parametrize("seed", range(5))
def test_spikes_go_and_nothing_else_changes(seed):
    clean, places = sales(seed=seed), [0, 35, 60, 61, 119]
    y = clean.copy()
    y.iloc[places] += [40, -60, 30, 30, 50]
    cleaner = skts.OutlierCleaner().fit(y.drop(y.index[[20, 90]]))
    assert cleaner.outliers_.index.tolist() == y.index[places].tolist()
    assert_allclose(cleaner.outliers_["replacement"], clean.iloc[places], atol=6)
    assert (cleaner.transform(y) != y).sum() == len(places)


@pytest.mark.parametrize("n", [26, 36, 48])
def test_a_spike_does_not_echo_in_few_seasons(n):
    y = sales(n)
    y.iloc[16] += 80
    assert skts.OutlierCleaner().fit(y).outliers_.index.tolist() == [y.index[16]]


@pytest.mark.parametrize(
    "y",
    [
        sales(),
        sales() + 50 * (np.arange(120) > 70),
        skts.datasets.load_airline()[1],
        pd.Series([0, 0, 0, 9, 0, 0, 0, 0, 0, 0, 0, 0, 30.0, 0, 0]),
        pd.Series(np.random.default_rng(0).poisson(4, 300)),
        pd.Series(np.arange(50.0)),
        pd.Series(np.ones(50)),
        pd.Series([1.0, 99, 1]),
    ],
    ids=["peaks", "shift", "airline", "intermittent", "counts", "line", "constant", "short"],
)
def test_what_is_no_spike_stays(y):
    assert skts.OutlierCleaner().fit(y).outliers_.empty


def test_a_spike_in_a_flat_series():
    y = pd.Series([5.0] * 6 + [100.0] + [5.0] * 6)
    assert_allclose(skts.OutlierCleaner().fit_transform(y), 5)


def test_only_training_data_is_cleaned():
    y = sales()
    y.iloc[[98, 110]] += 500
    model = skts.Naive(target_transformer=skts.OutlierCleaner()).fit(None, y[:99])
    assert abs(model.forecast(1)["forecast"].item() - sales().iloc[98]) < 6
    assert model.update(None, y[99:111]).forecast(1)["forecast"].item() == y.iloc[110]


def test_a_panel_lists_spikes_by_series_and_time():
    spiky = sales()
    spiky.iloc[50] = 0
    found = skts.OutlierCleaner().fit(pd.concat({"a": sales(), "b": spiky})).outliers_
    assert found["value"].to_dict() == {("b", spiky.index[50]): 0}
