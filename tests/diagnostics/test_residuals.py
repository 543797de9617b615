import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.stats.stattools import jarque_bera

import skts
from skts.diagnostics import check_residuals, roots

X, AIR = skts.datasets.load_airline()
NOISE = np.random.default_rng(2).normal(size=300)


def airline_model():
    return skts.SARIMA((0, 1, 1), (0, 1, 1), target_transformer=skts.BoxCox(0))


def test_sarima_is_tested_on_its_own_scale_with_its_degrees_of_freedom():
    check = check_residuals(airline_model().fit(X, AIR))
    on_logs = skts.SARIMA((0, 1, 1), (0, 1, 1)).fit(X, np.log(AIR)).residuals_.dropna()
    assert_allclose(check.residuals, on_logs, atol=1e-7)
    expected = acorr_ljungbox(check.residuals, 24, model_df=2).loc[3:]
    assert_allclose(check.ljung_box[["statistic", "p_value"]], expected)
    assert check.ljung_box["df"].iloc[-1] == 22
    assert_allclose(check.tests.loc["jarque_bera", "p_value"], jarque_bera(check.residuals)[1])
    assert check.passed and "white noise" in str(check)


def test_multiplicative_ets_errors_are_relative():
    model = skts.ETS("M", "A", "M").fit(X, AIR)
    assert_allclose(check_residuals(model).residuals, AIR / model.predict(X) - 1)


@pytest.mark.parametrize(
    ("residuals", "words"),
    [
        (NOISE[2:] + 0.8 * NOISE[:-2], "autocorrelated, most at lag 2"),
        (NOISE + 0.5, "predicts too low"),
        (np.where(np.arange(300) == 77, -12, NOISE), "the largest is at 77"),
    ],
)
def test_each_failure_is_told_in_words(residuals, words):
    check = check_residuals(residuals)
    assert len(check.problems) == 1 and words in str(check) and not check.passed


def test_a_missed_season_is_named():
    assert "Add a seasonal term" in check_residuals(skts.Naive().fit(X, AIR)).problems[0]


def test_ljung_box_holds_its_level_across_gaps():
    rng = np.random.default_rng(0)
    noises = np.where(rng.random((120, 200)) < 0.3, np.nan, rng.normal(size=(120, 200)))
    p_values = [check_residuals(y).tests.loc["ljung_box", "p_value"] for y in noises]
    assert 0.42 < np.mean(p_values) < 0.6


@pytest.mark.parametrize(
    "model",
    [
        make_pipeline(skts.TrendFeatures(), skts.RecursiveForecaster(LinearRegression(), 12)),
        skts.EnsembleForecaster([("theta", skts.Theta()), ("naive", skts.Naive())]),
        skts.PerSeriesForecaster(skts.Drift()),
    ],
)
def test_any_forecaster_of_a_panel(model):
    y = pd.concat({"a": AIR, "b": AIR[20:] * 3})
    fitted = model.fit(pd.DataFrame(index=y.index), y)
    final = fitted[-1] if hasattr(fitted, "steps") else fitted
    expected = final.residuals_.loc["b"].dropna()
    assert_allclose(check_residuals(fitted, series="b").residuals, expected)
    with pytest.raises(ValueError, match="set series to one of 'a', 'b'"):
        check_residuals(fitted)


def test_roots_solve_the_lag_polynomials():
    model = skts.SARIMA((2, 1, 0), (0, 1, 1)).fit(None, pd.concat({"a": AIR, "b": np.log(AIR)}))
    table, params = roots(model, series="b").groupby("polynomial"), model.params_.loc["b"]
    ar, ma = table.get_group("ar")["root"], table.get_group("ma")
    assert_allclose(1 - params["ar1"] * ar - params["ar2"] * ar**2, [0, 0], atol=1e-9)
    assert_allclose(ma["modulus"], [abs(params["sma1"]) ** (-1 / 12)] * 12)
    assert_allclose(ma["inverse_real"] + 1j * ma["inverse_imag"], 1 / ma["root"])
    assert check_residuals(model, series="b").ljung_box["df"].iloc[-1] == 21
    assert roots(skts.SARIMA((0, 1, 0)).fit(X, AIR)).empty


def test_errors_name_the_cause():
    with pytest.raises(ValueError, match="no AR or MA roots"):
        roots(skts.Naive().fit(X, AIR))
    with pytest.raises(ValueError, match="keeps no residuals"):
        check_residuals(LinearRegression().fit(NOISE[:, None], NOISE))
    with pytest.raises(ValueError, match="at least 8 values"):
        check_residuals(NOISE[:5])
    with pytest.raises(ValueError, match="'lags'"):
        check_residuals(NOISE, lags=2, n_params=2)
