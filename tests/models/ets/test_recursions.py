"""The mathematics of ETS against statsmodels, R, scipy's optimiser and simulation."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from statsmodels.tsa.exponential_smoothing.ets import ETSModel

import skts
from skts.models.ets._filter_kernel import is_forecastable
from skts.models.ets._forecast import run_model

AIR = skts.datasets.load_airline()[1].astype(float)
TRENDS = [(None, False), *product(["add", "mul"], [False, True])]
FORMS = [
    (error, trend, seasonal, damped)
    for error, (trend, damped), seasonal in product(["add", "mul"], TRENDS, [None, "add", "mul"])
]


def fixed_values(trend, seasonal, damped):
    wave = np.sin(np.arange(12))
    values = {"alpha": 0.4, "initial_level": 115.0}
    if trend:
        values |= {"beta": 0.03, "initial_trend": 1.01 if trend == "mul" else 1.5}
    if seasonal:
        values |= {
            "gamma": 0.2,
            "initial_seasonal": 1 + wave / 9 if seasonal == "mul" else 9 * wave,
        }
    return values | ({"phi": 0.93} if damped else {})


def statsmodels_at(form, values):
    error, trend, seasonal, damped = form
    states = {name: value for name, value in values.items() if name.startswith("initial")}
    model = ETSModel(
        AIR.reset_index(drop=True), error, trend, damped, seasonal, 12, "known", **states
    )
    return model.smooth([values[n] for n in ("alpha", "beta", "gamma", "phi") if n in values])


@pytest.mark.parametrize("form", FORMS, ids=str)
def test_every_form_matches_statsmodels_at_fixed_parameters(form):
    values = fixed_values(*form[1:])
    ours, theirs = skts.ETS(*form, **values).fit(None, AIR), statsmodels_at(form, values)
    fitted = (AIR - ours.residuals_).to_numpy()
    errors = AIR.to_numpy() / fitted - 1 if form[0] == "mul" else ours.residuals_.to_numpy()
    rebuilt = theirs.simulate(len(AIR), anchor="start", random_errors=errors[:, None])
    assert_allclose(np.ravel(rebuilt), AIR, rtol=1e-8)
    # Its filter, unlike its simulator and R, updates a multiplicative season from the new level.
    if form[2] != "mul":
        assert_allclose(fitted, theirs.fittedvalues, rtol=1e-9)
        assert_allclose(ours.states_["level"], theirs.level, rtol=1e-9)
        assert_allclose(ours.log_likelihood_, theirs.llf, rtol=1e-9)
        assert_allclose(ours.forecast(11)["forecast"], theirs.forecast(11), rtol=1e-9)


# f <- ets(AirPassengers, model, damped=TRUE): f$par, f$states[1, ], f$sigma2, and from
# forecast(f, 26) the mean at steps 1 and 12 and the standard error at steps 1, 2, 12, 13 and 26.
# fmt: off
R_FITS = {
    "AAA": (
        [0.999897421, 0.00217480509, 0.000101025743, 0.979969612, 120.593931, 1.73811793],
        [-28.3095268, -53.748573, -20.6675467, 16.5117839, 62.6834724, 65.3757672, 35.2401221,
         -4.40379742, -7.96980607, -2.3577339, -35.8864675, -26.4676942],
        336.0092022, [434.1266, 435.02975], [18.330554, 25.949626, 64.191115, 66.87375, 95.599871],
    ),
    "MAM": (
        [0.709551916, 0.0204089193, 0.00010046831, 0.979999927, 120.993936, 1.7705402],
        [0.894447476, 0.799322028, 0.921659598, 1.05920193, 1.2203007, 1.23179851, 1.11050018,
         0.978612761, 0.980382073, 1.01103009, 0.886892287, 0.905852373],
        0.00153407635, [441.80185, 451.96937],
        [17.30418, 21.030607, 50.871466, 54.15423, 85.073418],
    ),
}
# fmt: on


@pytest.mark.parametrize("model", R_FITS)
def test_forecasts_and_intervals_match_r_at_its_parameters(model):
    values, seasons, variance, means, errors = R_FITS[model]
    names = ["alpha", "beta", "gamma", "phi", "initial_level", "initial_trend"]
    given = dict(zip(names, values, strict=True), initial_seasonal=seasons[::-1])
    ours = skts.ETS(*model, True, **given).fit(None, AIR)
    assert_allclose(ours.variance_ * 144 / (144 - 17), variance, rtol=1e-6)  # R estimated 17
    table = ours.forecast(26, level=95)
    std = (table["upper_95"] - table["forecast"]) / 1.959964 * np.sqrt(144 / 127)
    # R's variance formulas treat the damping of beta a little differently from its recursion.
    assert_allclose(table["forecast"].iloc[[0, 11]], means, rtol=2e-3)
    assert_allclose(std.iloc[[0, 1, 11, 12, 25]], errors, rtol=1e-2)


@pytest.mark.parametrize("model", ["AAA", "MAA", "MAN", "MAM"])
def test_analytic_spread_is_that_of_simulated_paths(model):
    seasonal = {"A": "add", "M": "mul", "N": None}[model[2]]
    values = fixed_values("add", seasonal, True) | ({"gamma": 0.5} if seasonal else {})
    fitted = skts.ETS(*model, True, **values).fit(None, AIR)
    table = fitted.forecast(38, level=68.2689492)
    paths = fitted.simulate(pd.DataFrame(index=table.index), 60_000)
    assert_allclose(table.iloc[:, 2] - table["forecast"], paths.std(axis=1), rtol=0.015)
    assert_allclose(table["forecast"][:12], paths.mean(axis=1)[:12], rtol=0.005)


@pytest.mark.parametrize("form", FORMS, ids=str)
def test_scipy_cannot_improve_the_estimate(form):
    """This checks the kernel's derivatives, with gaps in the data."""
    y = AIR.resample("QS").sum().to_numpy() / 1000
    y[[5, 20, 21]] = np.nan
    model = skts.ETS(*form, season_length=4).fit(None, y)
    fit, known = model._states[0].fit, ~np.isnan(y)
    free = [4, *[5] * bool(form[1]), *[6, 7, 8] * bool(form[2]), *[3] * form[3]]

    def negative_log_likelihood(values):
        theta = fit.theta.copy()
        theta[free] = values
        theta[-1] -= theta[6:].sum() - fit.theta[6:].sum()
        mean = run_model(fit.form, theta, y)[known, 0]
        scale = np.abs(mean) if form[0] == "mul" else np.ones(len(mean))
        variance = np.mean(((y[known] - mean) / scale) ** 2)
        return len(mean) / 2 * (np.log(2 * np.pi * variance) + 1) + np.log(scale).sum()

    assert_allclose(-negative_log_likelihood(fit.theta[free]), model.log_likelihood_)
    bounds = [(0.8, 0.98) if position == 3 else (None, None) for position in free]
    polished = minimize(negative_log_likelihood, fit.theta[free], bounds=bounds)
    assert -polished.fun < model.log_likelihood_ + 0.02


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("form", [f for f in FORMS if f[2] != "mul"][::2], ids=str)
def test_likelihood_is_at_least_that_of_statsmodels(form):
    y = AIR.resample("QS").sum()
    error, trend, seasonal, damped = form
    theirs = ETSModel(y, error, trend, damped, seasonal, 4).fit(disp=False)
    assert skts.ETS(*form).fit(None, y).log_likelihood_ > theirs.llf - 0.02


def test_known_parameters_are_recovered():
    errors = np.random.default_rng(0).normal(size=6000)
    level, trend, seasons, y = 10.0, 0.1, [3.0, -1.0, -4.0, 2.0], []
    for t, error in enumerate(errors):
        y.append(level + 0.9 * trend + seasons[t % 4] + error)
        level, trend = level + 0.9 * trend + 0.4 * error, 0.9 * trend + 0.1 * error
        seasons[t % 4] += 0.2 * error
    model = skts.ETS("A", "A", "A", True, season_length=4).fit(None, y)
    assert_allclose(model.params_[:4], [0.4, 0.1, 0.2, 0.9], atol=0.03)
    assert_allclose(model.variance_, 1, atol=0.05)


def test_stability_is_that_of_the_discount_matrix():
    rng, verdicts = np.random.default_rng(0), set()
    for _ in range(300):
        m, alpha, phi = rng.choice([2, 4, 12, 24]), rng.random(), rng.choice([1, 0.85])
        beta, gamma = alpha * rng.random(), (1 - alpha) * rng.random()
        move = np.zeros((m + 2, m + 2))
        move[:2, :2], move[2:, 2:] = [[1, phi], [0, phi]], np.roll(np.eye(m), 1, axis=0)
        discount = move - np.outer(
            np.r_[alpha, beta, gamma, [0] * (m - 1)], np.r_[1, phi, [0] * (m - 1), 1]
        )
        stable = np.abs(np.linalg.eigvals(discount)).max() < 1 + 1e-8
        assert is_forecastable(np.r_[alpha, beta, gamma, phi, np.zeros(m + 2)]) == stable
        verdicts.add(stable)
    assert verdicts == {True, False}
