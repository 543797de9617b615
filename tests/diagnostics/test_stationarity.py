import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skts
from skts import diagnostics

AIR = skts.datasets.load_airline()[1].astype(float)
# Monthly births in Spain, 2000 to 2004 (A. Horrach Morell, 2016).
BIRTHS = """
    32995 30696 33608 32196 34026 31832 33754 33666 33758 34004 33317 33780
    34198 29881 33424 32653 35466 32706 34788 34808 34176 36266 34322 33692
    34023 31307 33680 34656 35733 32938 35962 35470 36943 37123 35003 36008
    36189 33051 36853 36944 38593 36100 37849 36814 38655 37978 36117 36738
    37603 34515 37091 36389 37487 37001 39275 37975 39741 40051 38208 39255
"""


def test_adf_of_births_matches_r():
    adjusted = skts.Deseasonalizer(12).fit_transform(pd.Series(np.array(BIRTHS.split(), float)))
    result = diagnostics.adf(adjusted.diff(), trend=True, lags=3)
    assert_allclose(result.statistic, -6.4699, atol=5e-5)
    assert result.stationary and result.lags == 3


def test_kpss_and_differences_match_r():
    # ur.kpss(AirPassengers, use.lag=2), ndiffs and forecast:::seas.heuristic
    assert_allclose(diagnostics.kpss(AIR).statistic, 4.342286797)
    series = [AIR, np.log(AIR).diff(12), AIR.cumsum()]
    assert [diagnostics.ndiffs(y) for y in series] == [1, 1, 2]
    assert_allclose(diagnostics.seasonal_strength(AIR), 0.9406724903)


@pytest.mark.parametrize("significance", [0.01, 0.05, 0.1])
def test_ndiffs_decides_as_the_kpss_of_statsmodels(significance):
    rng, seen = np.random.default_rng(0), set()
    for _ in range(40):
        y = rng.normal(size=80) + 0.1 * rng.normal(size=80).cumsum()
        d = diagnostics.ndiffs(y, significance=significance, max_d=1)
        assert diagnostics.kpss(y, significance=significance).stationary == (d == 0)
        seen.add(d)
    assert seen == {0, 1}


def test_gaps_constants_and_short_series():
    gappy = AIR.drop(AIR.index[5::11])
    assert (diagnostics.nsdiffs(gappy), diagnostics.nsdiffs(gappy, 12)) == (1, 1)
    assert diagnostics.ndiffs(gappy.sample(frac=1, random_state=0)) == 1
    assert diagnostics.ndiffs(np.ones(30)) == diagnostics.nsdiffs(np.ones(30), 4) == 0
    assert (diagnostics.ndiffs(np.arange(30) / 7), diagnostics.nsdiffs(np.arange(30), 4)) == (1, 0)
    assert diagnostics.nsdiffs(AIR[:24]) == diagnostics.ndiffs([1.0]) == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: diagnostics.adf(np.ones(30)), "values that vary"),
        (lambda: diagnostics.adf(AIR[:9], lags=3), "at least 12 values"),
        (lambda: diagnostics.kpss(AIR, significance=0.5), "significance"),
        (lambda: diagnostics.ndiffs(np.array([1, np.inf, 2])), "infinity"),
        (lambda: diagnostics.nsdiffs(AIR.to_numpy()), "Give season_length"),
        (lambda: diagnostics.ndiffs(pd.concat({"a": AIR, "b": AIR})), r"y.loc\['a'\]"),
    ],
)
def test_errors_name_the_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
