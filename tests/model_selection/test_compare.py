import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

import skts
from skts import FallbackWarning, RollingOriginSplit, compare
from skts.model_selection._diebold_mariano import diebold_mariano

X, y = skts.datasets.load_airline()
CV = RollingOriginSplit(6, 8)
GROWING = skts.Drift(target_transformer=[skts.BoxCox(0), skts.Differencer(12)])
LINE = make_pipeline(skts.TrendFeatures(), Ridge())


def test_diebold_mariano_matches_r():
    # dm.test(a, b, h=h, power=1)$p.value for h in 1:3
    a = np.array([3.1, 2.4, 4.0, 3.3, 2.9, 3.8, 4.4, 2.7, 3.0, 3.6])
    b = np.array([3.5, 3.3, 4.6, 3.2, 2.8, 4.5, 5.6, 3.4, 3.1, 3.5])
    p_values = [diebold_mariano(a - b, overlaps) for overlaps in range(3)]
    assert_allclose(p_values, [0.01681052223, 0.07073838221, 0.004470800737])
    assert np.isnan(diebold_mariano(a[:2], 1))
    assert diebold_mariano(a - a) == 1
    assert 0 < diebold_mariano(np.array([1.0, -1, 1.2, -1, 1, -0.9]), 1) < 1


def test_the_table_follows_from_cross_validation():
    from scipy.stats import ttest_rel

    comparison = compare({"growing": GROWING, "line": LINE}, X, y, CV)
    models = {"growing": GROWING, "line": LINE, "SeasonalNaive": skts.SeasonalNaive()}
    models |= {"Naive": skts.Naive(), "Drift": skts.Drift(), "HistoricMean": skts.HistoricMean()}
    errors = {
        name: -cross_val_score(model, X, y, cv=CV, scoring="neg_mean_absolute_error")
        for name, model in models.items()
    }
    assert list(comparison.scores.index) == sorted(errors, key=lambda name: errors[name].mean())
    assert (comparison.best, comparison.baseline) == ("growing", "SeasonalNaive")
    own, baseline = errors["growing"], errors["SeasonalNaive"]
    assert_allclose(comparison.window_scores["growing"], own)
    assert comparison.scores.loc["growing", :"p_value"].to_dict() == pytest.approx(
        {
            "mean": own.mean(),
            "median": np.median(own),
            "std": own.std(ddof=1),
            "wins": (own == np.min(list(errors.values()), axis=0)).sum(),
            "skill": 1 - own.mean() / baseline.mean(),
            # Windows that do not overlap make it a paired t-test.
            "p_value": ttest_rel(own, baseline).pvalue,
        }
    )
    assert (comparison.scores["seconds"] > 0).all()
    assert "against SeasonalNaive" in str(comparison)


def test_overlapping_windows_widen_the_test():
    comparison = compare({"g": GROWING}, X, y, RollingOriginSplit(6, 20, step=2), refit=False)
    table = comparison.window_scores
    difference = (table["g"] - table[comparison.baseline]).to_numpy()
    assert comparison.scores.loc["g", "p_value"] == pytest.approx(diebold_mariano(difference, 2))


def test_a_model_that_fails_is_reported_and_the_rest_go_on():
    with pytest.warns(FallbackWarning, match="long: ValueError"):
        comparison = compare({"long": skts.SeasonalNaive(500), "growing": GROWING}, X, y, CV)
    assert comparison.best == "growing"
    assert comparison.scores.index[-1] == "long"
    assert np.isnan(comparison.scores.loc["long", "mean"])
    assert "at least 500" in comparison.scores.loc["long", "error"]
    assert "long failed: " in str(comparison)
    with pytest.raises(ValueError, match="Every model failed"):
        compare([skts.SeasonalNaive(500)], X, y, CV, baselines=False)


def test_names():
    listed = compare([LINE, LINE, skts.Naive(), GROWING], X, y, 2)
    assert set(listed.scores.index) == {
        *("Ridge", "Ridge 2", "Naive", "Drift", "Drift (baseline)"),
        *("SeasonalNaive", "HistoricMean"),
    }


def test_a_tie_goes_to_the_baseline():
    comparison = compare({"mine": skts.SeasonalNaive()}, X, y, CV)
    assert comparison.best == "SeasonalNaive"
    assert comparison.scores.loc["mine", ["skill", "p_value"]].tolist() == [0, 1]


@pytest.mark.parametrize("scoring", ["neg_mean_squared_error", skts.metrics.scorer("mse"), "MSE"])
def test_every_form_of_a_metric_ranks_alike(scoring):
    expected = compare([GROWING], X, y, 3, scoring=skts.metrics.mse).scores
    scores = compare([GROWING], X, y, 3, scoring=scoring).scores
    assert scores.index.equals(expected.index)
    assert_allclose(scores[["wins", "skill"]], expected[["wins", "skill"]])


def test_intervals():
    kept = compare({"line": LINE}, X, y, 2, level=80).backtests
    assert "lower_80" in kept["Naive"].predictions
    assert "lower_80" not in kept["line"].predictions
    with pytest.warns(FallbackWarning, match="not a forecaster"):
        scored = compare({"line": LINE}, X, y, 2, scoring="coverage_80")
    distances = (scored.window_scores - 80).abs().mean()
    assert distances.is_monotonic_increasing


def test_panels_are_ranked_by_mase():
    comparison = compare([], *skts.datasets.load_tourism(), RollingOriginSplit(4, 2))
    assert comparison.metric == "mase"
    assert_allclose(
        comparison.window_scores["Drift"],
        comparison.backtests["Drift"].score("mase", by="window")["mase"],
    )


def test_a_metric_that_the_data_rules_out_is_an_error():
    with pytest.raises(ValueError, match=r"^MAPE divides"):
        compare([GROWING], X, y - y.iloc[-1], CV, scoring="mape")


def test_one_series_with_a_scale_near_zero_does_not_decide():
    index = pd.MultiIndex.from_product([range(21), range(30)])
    values = np.random.default_rng(0).normal(1000, 100, (21, 30))
    cv = RollingOriginSplit(5, 1)
    assert compare([], None, pd.Series(values.ravel(), index), cv).metric == "mase"
    values[0, :25] = 0.01 + 0.01 * (np.arange(25) % 2)
    assert compare([], None, pd.Series(values.ravel(), index), cv).metric == "mae"
