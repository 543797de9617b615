import numpy as np
import optuna
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from sklearn.base import clone

import skts
from skts.core._hints import SearchHints


def daily(values):
    return pd.Series(values, pd.date_range("2020-01-01", periods=len(values)))


def noise(n, seed=0):
    return np.random.default_rng(seed).normal(size=n)


@pytest.fixture(scope="module")
def airline():
    return np.log(skts.datasets.load_airline()[1])


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("order", [(3, 0, 2), (1, 2, 3), ([1, 3], 0, [1, 2, 4]), (0, 2, [1, 3])])
def test_estimates_are_stationary_and_invertible_on_any_data(order, seed):
    e = noise(60, seed)
    y = [e, e.cumsum().cumsum(), 1.1 ** np.arange(60) + e, np.diff(e, 2)][seed % 4]
    roots = skts.diagnostics.roots(skts.SARIMA(order).fit(None, y))
    assert (roots["modulus"] > 1 - 1e-9).all()


@pytest.mark.parametrize(("scale", "shift"), [(1e-100, 0), (1e100, 0), (1, 1e9)])
def test_units_do_not_matter(scale, shift):
    y = lfilter([1, 0.4], [1, -0.5], noise(100))
    plain, moved = (skts.SARIMA((1, 0, 1)).fit(None, v) for v in (y, y * scale + shift))
    assert_allclose(moved.params_[:2], plain.params_[:2], atol=1e-4)
    assert_allclose(moved.standard_errors_ / [1, 1, scale], plain.standard_errors_, rtol=1e-3)
    expected = plain.forecast(3, level=80)
    assert_allclose((moved.forecast(3, level=80) - shift) / scale, expected, atol=1e-4)


def test_fixed_values_are_held_and_the_rest_reaches_the_same_peak():
    X = pd.DataFrame({"a": noise(120, 1), "b": noise(120, 2), "c": noise(120, 3)})
    y = 5 + X @ [1, -2, 3] + lfilter([1], [1, -1.2, 0.5], noise(120))
    free = skts.SARIMA((2, 0, 0)).fit(X, y)
    # An ar1 above 1 is not stationary with ar2 at zero, so a start has to be found.
    fixed = free.params_[["ar1", "mean", "b"]].to_dict()
    held = skts.SARIMA((2, 0, 0), fixed=fixed).fit(X, y)
    assert fixed["ar1"] > 1
    pd.testing.assert_series_equal(held.params_, free.params_, atol=1e-4)
    assert held.standard_errors_.isna().to_dict() == {n: n in fixed for n in free.params_.index}
    assert held.aic_ == pytest.approx(free.aic_ - 6, abs=1e-5)
    assert held._n_arma_params(0) == 1
    assert held.summary().count("fixed") == 3
    assert_allclose(held.forecast(4, X[:4].to_numpy()), free.forecast(4, X[:4].to_numpy()), 1e-4)


def test_a_fixed_drift_implies_a_constant():
    model = skts.SARIMA((0, 1, 0), fixed={"drift": 2.0}).fit(None, [1.0, 4.0, 5.0])
    assert model.forecast(2)["forecast"].tolist() == pytest.approx([7, 9])
    assert model.variance_ == pytest.approx(1)


def test_drift_is_per_step_under_a_seasonal_difference():
    y = daily(0.5 * np.arange(70) + np.tile(noise(7), 10) + 0.01 * noise(70))
    model = skts.SARIMA((0, 0, 0), (0, 1, 0), constant=True).fit(None, y)
    assert model.params_["drift"] == pytest.approx(0.5, abs=1e-3)


def test_update_runs_the_fitted_coefficients_over_the_whole_history(airline):
    model = skts.SARIMA((1, 1, 0), (0, 1, 1)).fit(None, airline[:100]).update(None, airline[100:])
    held = skts.SARIMA((1, 1, 0), (0, 1, 1), fixed=model.params_.to_dict()).fit(None, airline)
    assert_allclose(model.forecast(12), held.forecast(12))


def test_absent_rows_and_nan_covariates_are_gaps():
    y = daily(lfilter([1], [1, -0.7], noise(80)).cumsum())
    X = daily(noise(80, 1)).to_frame("price")
    gaps = y.index[[0, 1, 30, 31, 50]]
    expected = skts.SARIMA((1, 1, 0)).fit(X.drop(gaps), y.drop(gaps))
    X.loc[gaps] = np.nan
    with pytest.warns(skts.FallbackWarning, match="'price'.* 5 rows, at 2020-01-01"):
        model = skts.SARIMA((1, 1, 0)).fit(X, y)
    assert_allclose(model.params_, expected.params_, atol=1e-4)
    assert model.log_likelihood_ == pytest.approx(expected.log_likelihood_, abs=1e-5)


def test_simulated_paths_have_the_analytic_quantiles(airline):
    y = airline.copy()
    y.iloc[-3:] = np.nan
    model = skts.SARIMA((1, 1, 1), (0, 1, 1)).fit(None, y)
    table = model.forecast(15, level=80)
    paths = model.simulate(table[[]], 20_000)
    assert_allclose(np.quantile(paths, [0.5, 0.1, 0.9], axis=1).T, table, atol=0.005)


def test_a_season_of_365_with_gaps_is_recovered():
    ma = np.convolve([1, 0.4], np.r_[1, np.zeros(364), -0.6])
    y = lfilter(ma, np.r_[1, np.zeros(364), -1], noise(3000))[400:]
    y[[5, 900, 901, 2000]] = np.nan
    model = skts.SARIMA((0, 0, 1), (0, 1, 1), 365).fit(None, y)
    assert_allclose(model.params_, [0.4, -0.6], atol=0.05)


def test_a_part_of_the_season_that_is_never_seen_is_reported():
    y = daily(noise(70))
    y[y.index.day_of_week == 6] = np.nan
    with pytest.warns(skts.FallbackWarning, match="never observed"):
        model = skts.SARIMA((0, 0, 0), (0, 1, 0)).fit(None, y)
    seen = y[-7:].notna().to_numpy()
    assert_allclose(model.forecast(7)["forecast"][seen], y[-7:][seen])


def test_a_covariate_that_differencing_removes_is_dropped():
    y = daily(noise(70))
    X = pd.DataFrame({"monday": y.index.day_of_week == 0, "mean": noise(70, 1)}, y.index)
    with pytest.warns(skts.FallbackWarning, match="'monday'.*once differenced"):
        model = skts.SARIMA((0, 0, 0), (0, 1, 0)).fit(X, y)
    assert list(model.params_.index) == ["x_mean"]


def test_a_short_series_of_a_panel_falls_back_alone(airline):
    y = pd.concat({"long": airline, "short": airline[-9:]})
    with pytest.warns(skts.FallbackWarning, match="'short'.*at least 26 points"):
        model = skts.SARIMA((0, 1, 1), (0, 1, 1)).fit(None, y)
    assert list(model.params_.index) == ["long"]
    assert "-0.4018" in model.summary("long")
    assert "SARIMA(0,1,1)(0,1,1)[12]" in model.summary()
    with pytest.raises(ValueError, match="'short' has no model"):
        model.summary("short")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"order": (1, 1)}, r"order must be \(p, d, q\)"),
        ({"order": (1, [1], 0)}, r"order\[1\]"),
        ({"order": (-1, 0, 0)}, "'order' parameter"),
        ({"order": (10**9, 0, 0)}, "<= 1000"),
        ({"seasonal_order": (1, 0, 0)}, "Set season_length"),
        ({"seasonal_order": (1, 0, 0, 4), "season_length": 7}, "only one of them"),
        ({"seasonal_order": (0, 1, 1, 52)}, "at least 105 points, but the series has 39"),
        ({"order": (0, 2, 0), "constant": True}, "removes both a mean and a drift"),
        ({"fixed": {"ma1": 0.1}}, "'ma1'.*'ar1', 'mean'"),
        ({"fixed": {"ar1": np.nan}}, "fixed.*must be a number"),
        ({"fixed": {"ar1": 1.0}}, "no stationary model"),
        ({"order": (0, 0, 2), "fixed": {"ma1": 2.5}}, "no invertible model"),
        ({"outliers": ["spike"]}, "level_shift"),
    ],
)
def test_bad_settings_name_the_cause(settings, message):
    with pytest.raises(ValueError, match=message):
        skts.SARIMA(**settings).fit(None, noise(39))


@pytest.mark.parametrize("model", [skts.SARIMA(seasonal_order=(0, 0, 0, 6)), skts.AutoSARIMA(6)])
def test_every_suggestion_fits_and_keeps_the_season(model, airline):
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    hints, forms = SearchHints((12,), 12, len(airline), True), set()
    for _ in range(12):
        tried = clone(model).set_params(**model._suggest_params(study.ask(), hints))
        assert tried.fit(None, airline).season_length_ == 6
        forms.add(tried.model_)
    assert len(forms) > 3
