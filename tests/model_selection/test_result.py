import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import make_scorer, max_error, r2_score
from sklearn.model_selection import cross_val_score

import skts
from skts import RollingOriginSplit, backtest, metrics

CV = RollingOriginSplit(4, 3, step=2)


@pytest.fixture(scope="module")
def tourism():
    return backtest(skts.Drift(), *skts.datasets.load_tourism(), CV, level=80, quantiles=[0.5])


@pytest.mark.parametrize("name", ["mae", "mase", "rmsse", "interval_score_80", "pinball_0.5"])
def test_window_scores_equal_those_of_cross_validation(tourism, name):
    X, y = skts.datasets.load_tourism()
    expected = -cross_val_score(skts.Drift(), X, y, cv=CV, scoring=metrics.scorer(name))
    assert_allclose(tourism.score(name, by="window")[name], expected)


@pytest.mark.parametrize(
    ("by", "keys"), [("step", "step"), ("state", "state"), ("series", ["state", "zone"])]
)
def test_groups_equal_a_groupby(tourism, by, keys):
    table = tourism.predictions
    expected = ((table["actual"] - table["forecast"]) ** 2).groupby(
        table["step"] if by == "step" else None, level=None if by == "step" else keys
    )
    pd.testing.assert_series_equal(
        tourism.score("rmse", by=by)["rmse"], expected.mean() ** 0.5, check_names=False
    )


def test_default_metrics_follow_the_columns(tourism):
    assert list(tourism.score().index) == [
        *("me", "mae", "rmse", "wape", "mase"),
        *("coverage_80", "interval_score_80", "pinball_0.5"),
    ]
    assert "3 window(s), 240 forecasts" in repr(tourism)


def test_metrics_that_the_data_leaves_undefined():
    result = backtest(skts.Naive(), None, np.zeros(20), CV)
    assert list(result.score().index) == ["me", "mae", "rmse"]
    with pytest.raises(ValueError, match="never changes"):
        result.score("mase")


def test_functions_and_scikit_learn_scorers(tourism):
    actual, forecast = tourism.predictions["actual"], tourism.predictions["forecast"]
    scoring = {"a": max_error, "b": "r2", "c": make_scorer(max_error), "d": metrics.wape}
    assert tourism.score(scoring).tolist() == pytest.approx(
        [f(actual, forecast) for f in (max_error, r2_score, max_error, metrics.wape)]
    )


def test_a_level_of_the_hierarchy_scores_as_its_sums_would(tourism):
    # Drift is linear in the data, so the sum of its forecasts is its forecast of the sum.
    scores = tourism.score(["mae", "mase"], by="hierarchy")
    assert list(scores.index) == ["Total", "state", "state/zone"]
    for name, levels in [("Total", ["quarter"]), ("state", ["state", "quarter"])]:
        direct = backtest(skts.Drift(), None, tourism.y.groupby(levels).sum(), CV)
        assert_allclose(scores.loc[name], direct.score(["mae", "mase"]))
        pd.testing.assert_frame_equal(
            tourism.aggregate(levels[:-1]).predictions, direct.predictions, check_freq=False
        )
    assert_allclose(scores.loc["state/zone"], tourism.score(["mae", "mase"]))


def test_crossed_levels_and_integer_time():
    index = pd.MultiIndex.from_product([["x", "y"], ["p", "q"], range(5, 25)], names=[*"abt"])
    y = pd.Series(np.random.default_rng(0).normal(size=80), index)
    scores = backtest(skts.Naive(), None, y, CV).score("mase", by="hierarchy")
    assert list(scores.index) == ["Total", "a", "b", "a/b"]
    total = backtest(skts.Naive(), None, y.groupby("t").sum(), CV)
    assert scores.loc["Total", "mase"] == pytest.approx(total.score("mase")["mase"])


def test_errors_name_the_choices(tourism):
    with pytest.raises(ValueError, match="'zone'"):
        tourism.score(by="region")
    with pytest.raises(ValueError, match="'zone'"):
        tourism.aggregate("region")
    with pytest.raises(ValueError, match=r"0\.025 quantile"):
        tourism.score("coverage_95")
    with pytest.raises(ValueError, match="needs a panel"):
        tourism.aggregate().score(by="hierarchy")
