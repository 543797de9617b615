import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa import stattools

import skts
from skts import diagnostics

AIR = skts.datasets.load_airline()[1].astype(float)


def test_acf_and_pacf_match_statsmodels():
    table = diagnostics.acf(AIR, level=90)
    assert table.index.tolist() == list(range(1, 25))
    assert_allclose(table["correlation"], stattools.acf(AIR, nlags=24)[1:])
    assert_allclose(table["upper"], 1.6448536 / 12)
    partial = diagnostics.pacf(AIR)
    assert_allclose(partial["correlation"], stattools.pacf(AIR, 24, "ldb")[1:])
    assert partial["significant"].loc[[1, 2, 3, 13]].tolist() == [True, True, False, True]


def test_lags_go_by_time_across_gaps_as_in_r():
    # y[c(5, 6, 50, 100)] <- NA; acf(y, na.action=na.pass) at lags 1, 2 and 12
    table = diagnostics.acf(AIR.drop(AIR.index[[4, 5, 49, 99]]))
    assert_allclose(table["correlation"].loc[[1, 2, 12]], [0.9519202356, 0.871172531, 0.760317328])


def test_plain_cross_correlation_matches_statsmodels():
    x, y = np.random.default_rng(0).normal(size=(2, 80))
    found = diagnostics.cross_correlation(x, y, 5, prewhiten=False)["correlation"]
    assert_allclose(found.loc[0:], stattools.ccf(y, x, adjusted=False)[:6])
    assert_allclose(found.loc[:0][::-1], stattools.ccf(x, y, adjusted=False)[:6])


def test_prewhitening_isolates_the_true_lag():
    rng = np.random.default_rng(0)
    x = pd.Series(rng.normal(size=400).cumsum(), pd.date_range("2020", periods=400))
    y = (2 * x.shift(4) + rng.normal(size=400))[30:].drop(x.index[[100, 200]])
    assert diagnostics.cross_correlation(x, y, 10, prewhiten=False)["significant"].all()
    table = diagnostics.cross_correlation(x, y, 10, level=99.9)
    assert table.index[table["significant"]].tolist() == [4]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: diagnostics.acf(AIR, 144), "max_lag.*143"),
        (lambda: diagnostics.acf(AIR, level=0.95), "in percent"),
        (lambda: diagnostics.pacf(np.ones(20)), "values that vary"),
        (lambda: diagnostics.cross_correlation(AIR[:50], AIR[50:]), "share no time"),
        (lambda: diagnostics.cross_correlation(np.arange(9), AIR), "same length"),
        (lambda: diagnostics.cross_correlation(np.arange(144), AIR), "prewhiten=False"),
    ],
)
def test_errors_name_the_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
