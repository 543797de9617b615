import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear

import skts

DAYS = pd.date_range("2023-01-01", periods=200)
RNG = np.random.default_rng(0)
X = pd.DataFrame({"price": RNG.normal(size=200), "ads": RNG.normal(size=200)}, DAYS)
Y = pd.Series(RNG.poisson(np.exp(3 + 0.3 * X["price"] * (np.arange(200) > 100))), DAYS)
WEIGHTS = np.geomspace(0.05, 7, 200)
FLAT = {"trend": "flat", "seasonalities": None, "covariate_prior_scale": 1e4}
LINES = "linear(price) + linear(ads)"


@pytest.mark.parametrize(
    "model", [skts.AdditiveForecaster(**FLAT), skts.GAMForecaster(formula=LINES)], ids=repr
)
def test_weights_give_weighted_least_squares(model):
    theirs = sm.WLS(Y, sm.add_constant(X), WEIGHTS / WEIGHTS.mean()).fit()
    model.fit(X, Y, sample_weight=WEIGHTS)
    assert_allclose(model.predict(X), theirs.fittedvalues, rtol=1e-4)
    estimates = model._states[0].estimates
    assert_allclose(estimates.standard_errors[1:], theirs.bse[1:], rtol=1e-3)
    assert_allclose(estimates.spread["variance"], theirs.scale, rtol=1e-3)


def test_weights_of_counts_match_a_weighted_glm():
    theirs = sm.GLM(Y, sm.add_constant(X), sm.families.Poisson(), var_weights=WEIGHTS).fit()
    model = skts.GAMForecaster("poisson", formula=LINES).fit(X, Y, sample_weight=WEIGHTS)
    assert_allclose(model.predict(X), theirs.fittedvalues, rtol=1e-4)


@pytest.mark.parametrize(
    "model",
    [skts.AdditiveForecaster(multiplicative=True), skts.GAMForecaster("negative_binomial")],
    ids=repr,
)
def test_a_weight_of_zero_is_a_missing_value(model):
    closed = DAYS.month == 3
    weighted = model.fit(X, Y.mask(closed, 0), sample_weight=3.0 * ~closed).predict(X)
    assert_allclose(weighted, model.fit(X, Y.mask(closed)).predict(X), rtol=1e-8)


@pytest.mark.parametrize("seed", range(6))
def test_signs_match_bounded_least_squares(seed):
    rng = np.random.default_rng(seed)
    columns = pd.DataFrame(rng.normal(size=(200, 5)) @ rng.normal(size=(5, 5)), DAYS, list("abcde"))
    y = 50 + columns @ rng.normal(size=5) + rng.normal(size=200)
    model = skts.AdditiveForecaster(
        **FLAT, effect_signs={"covariates": 1, "a": -1, "b": -1, "e": 0}
    )
    low = [-np.inf, -np.inf, -np.inf, 0, 0, -np.inf]
    high = [np.inf, 0, 0, np.inf, np.inf, np.inf]
    theirs = lsq_linear(sm.add_constant(columns), y, (low, high), method="bvls")
    assert_allclose(model.fit(columns, y).params_[1:], theirs.x[1:], atol=1e-4)


@pytest.mark.parametrize("multiplicative", [False, True])
def test_a_price_with_the_wrong_sign_is_held_at_zero(multiplicative):
    model = skts.AdditiveForecaster(multiplicative=multiplicative)
    assert model.fit(X, Y).params_["price"] > 0
    without = model.fit(X[["ads"]], Y).predict(X[["ads"]])
    model.set_params(effect_signs={"price": -1}).fit(X, Y)
    assert model.params_["price"] == 0
    assert_allclose(model.predict(X), without, rtol=1e-3)


@pytest.mark.parametrize(
    ("signs", "message"), [({"cost": -1}, "'cost'.*'price'"), ({"price": "down"}, "effect_signs")]
)
def test_wrong_signs_are_refused(signs, message):
    with pytest.raises(ValueError, match=message):
        skts.AdditiveForecaster(effect_signs=signs).fit(X, Y)
