import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.pipeline import make_pipeline

import skts
from skts import FallbackWarning, GAMForecaster
from skts.models.additive._formula import parse_formula

CANCELLATIONS = "spline(time) + factor(day_of_week) * factor(day_of_month == 21)"
WEEKDAY_RATES = np.array([60, 50, 45, 45, 40, 10, 0])

# mgcv 1.8-41: gam(y ~ s(time, bs="cr", k=10) + s(x, bs="cr", k=8) + s(phase, bs="cc", k=9) + dow,
#   family, knots=list(phase=seq(0, 30, length.out=9)), method="REML")
# Every 53rd fitted value, the smooths' degrees of freedom, Wednesday's effect, the log-likelihood.
MGCV = {
    "poisson": (
        [9.2937, 7.4109, 6.0652, 4.7773, 6.8856, 3.3413, 1.4635, 1.9121],
        [5.780586, 5.648729, 4.125655],
        0.274025,
        -904.2696,
    ),
    "negative_binomial": (
        [8.6868, 6.3325, 6.1658, 4.5768, 7.0857, 3.4413, 1.5154, 1.9079],
        [4.937771, 5.143813, 3.426379],
        0.303808,
        -1043.289,
    ),
    "gaussian": (
        [8.9832, 7.9713, 6.7687, 5.4858, 7.3432, 3.1212, -0.2377, 0.8981],
        [6.948004, 6.265742, 5.358076],
        1.309631,
        -659.8124,
    ),
}


def days(n):
    return pd.date_range("2018-01-01", periods=n, freq="D", name="date")


def cancellations(dispersion=0.0, n=1461):
    """None on Sundays, and a spike each 21st that is higher still on a Monday."""
    index, rng = days(n), np.random.default_rng(0)
    spike = np.where(index.day == 21, np.where(index.day_of_week == 0, 6, 3), 1)
    mean = pd.Series(WEEKDAY_RATES[index.day_of_week] * spike, index)
    rates = mean * rng.gamma(1 / dispersion, dispersion, n) if dispersion else mean
    return pd.Series(rng.poisson(rates), index), mean


@pytest.mark.parametrize("family", MGCV)
def test_agrees_with_mgcv(family):
    i = np.arange(420)
    X = pd.DataFrame({"x": 2 * np.sin(0.83 * i) + np.cos(0.13 * i), "phase": i % 30}, days(420))
    waves = 0.5 * np.sin(i / 70) + 0.4 * np.cos(2 * np.pi * i / 30) + 0.3 * np.sin(1.5 * X["x"])
    mean, u = np.exp(1.5 + waves + 0.3 * (i % 7 == 2)), (i * i * 0.6180339887 + 0.31) % 1
    y = {
        "poisson": stats.poisson(mean),
        "negative_binomial": stats.nbinom(4, 4 / (4 + mean)),
        "gaussian": stats.norm(mean),
    }[family].ppf(u)
    formula = "spline(time, 10) + spline(x, 8) + cyclic(phase, 8, period=30) + day_of_week"
    model = GAMForecaster(family, formula=formula).fit(X, y)
    fitted, effective_df, wednesday, log_likelihood = MGCV[family]
    assert_allclose(model.predict(X)[::53], fitted, rtol=2e-3)
    assert_allclose(model.effective_df_.iloc[1:4], effective_df, atol=0.03)
    assert model.params_["day_of_week[2]"] == pytest.approx(wednesday, rel=1e-3)
    assert model.log_likelihood_ == pytest.approx(log_likelihood, abs=0.1)
    theta = 4.146377 if family == "negative_binomial" else np.inf
    assert model.dispersion_ == pytest.approx(1 / theta, rel=0.01)


def test_without_splines_it_is_a_glm():
    import statsmodels.api as sm

    rng = np.random.default_rng(0)
    X = pd.DataFrame({"price": rng.normal(50, 9, 300), "shop": rng.choice(list("abc"), 300)})
    y = rng.poisson(np.exp(4 - X["price"] / 30 + (X["shop"] == "c")))
    model = GAMForecaster("poisson", formula="price + shop").fit(X, y)
    design = sm.add_constant(pd.get_dummies(X, drop_first=True, dtype=float))
    design["price"] -= design["price"].mean()
    glm = sm.GLM(y, design, sm.families.Poisson()).fit()
    assert list(model.params_.index) == ["intercept", "price", "shop[b]", "shop[c]"]
    assert_allclose(model.params_, glm.params, atol=1e-4)
    assert model.aic_ == pytest.approx(glm.aic, abs=1e-3)
    line = next(line for line in model.summary().splitlines() if line.startswith("shop[c]"))
    assert float(line.split()[-1]) == pytest.approx(glm.bse["shop_c"], rel=1e-3)


def test_recovers_closed_sundays_and_the_21st_and_is_never_negative():
    y, mean = cancellations()
    model = GAMForecaster("poisson", formula=CANCELLATIONS).fit(None, y[:"2020"])
    future, mean = pd.DataFrame(index=y["2021":].index), mean["2021":]
    sunday, the_21st = mean.index.day_of_week == 6, mean.index.day == 21
    frame = model.forecast(365, level=99)
    assert (frame >= 0).all(axis=None)
    assert frame.loc[sunday, "forecast"].max() < 0.01
    assert (frame.loc[sunday, "upper_99"] == 0).all()
    assert_allclose(frame["forecast"][~sunday & ~the_21st], mean[~sunday & ~the_21st], rtol=0.05)
    assert_allclose(frame["forecast"][~sunday & the_21st], mean[~sunday & the_21st], rtol=0.15)
    effects = np.exp(model.params_[[f"day_of_week[{day}]" for day in range(1, 7)]])
    assert_allclose(effects, WEEKDAY_RATES[1:] / 60, rtol=0.06, atol=1e-4)

    parts = model.components(future)
    assert_allclose(parts.prod(axis=1), frame["forecast"])
    spike = parts["day_of_month == 21"] * parts["day_of_week:day_of_month == 21"]
    assert spike[["2021-06-21", "2021-07-21", "2021-07-22"]].tolist() == pytest.approx(
        [6, 3, 1], 0.1
    )
    paths = model.simulate(future, 200)
    assert (paths >= 0).all()
    assert (paths % 1 == 0).all()
    assert paths[sunday].mean() < 0.01


def test_the_negative_binomial_finds_the_dispersion_and_covers():
    y, mean = cancellations(dispersion=0.2)
    train, test = y[:"2020"], y["2021":][mean > 0]
    with pytest.warns(UserWarning, match="negative_binomial"):
        GAMForecaster("poisson", formula=CANCELLATIONS).fit(None, train)
    model = GAMForecaster("negative_binomial", formula=CANCELLATIONS).fit(None, train)
    lower, upper = model.predict_quantiles(test.to_frame()[[]], [0.05, 0.95]).T
    assert model.dispersion_ == pytest.approx(0.2, rel=0.15)
    assert 0.86 < test.between(lower, upper).mean() < 0.95
    paths = model.simulate(test[:5].to_frame()[[]], 20_000)
    assert_allclose(np.quantile(paths, 0.95, axis=1), upper[:5], rtol=0.06)


@pytest.mark.parametrize("mean", [0, 0.02, 1e9])
@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
def test_counts_of_any_size(family, mean):
    y = pd.Series(np.random.default_rng(0).poisson(mean, 400), days(400))
    frame = GAMForecaster(family).fit(None, y).forecast(7, level=90)
    assert frame["forecast"].mean() == pytest.approx(mean, rel=1e-4, abs=0.04)
    assert (frame["lower_90"] >= 0).all()
    assert ((frame["upper_90"] - frame["lower_90"]) <= 1 + 5 * np.sqrt(mean)).all()


def test_smoothness_follows_the_data():
    rng = np.random.default_rng(2)
    X = pd.DataFrame(rng.uniform(-3, 3, (500, 2)), days(500), ["straight", "wavy"])
    y = X["straight"] + np.sin(2 * X["wavy"]) + rng.normal(0, 0.2, 500)
    model = GAMForecaster().fit(X, y)
    assert model.formula_ == "spline(time) + factor(day_of_week) + ..."
    assert model.effective_df_["spline(straight)"] < 2.5
    assert model.effective_df_["spline(wavy)"] > 8
    parts = model.components(X)
    assert_allclose(parts.sum(axis=1), model.predict(X))
    assert (parts["spline(wavy)"] - np.sin(2 * X["wavy"])).std() < 0.07


@pytest.mark.parametrize(
    ("rule", "rise"), [("flat", 0), ("linear", 500), ("damped", 11 / 3 / np.log(2))]
)
def test_the_rule_for_extrapolating(rule, rise):
    line = pd.Series(np.arange(100.0), days(100))
    model = GAMForecaster(formula="spline(time, 10)", extrapolation=rule).fit(None, line)
    assert model.forecast(500).iloc[-1, 0] == pytest.approx(99 + rise, abs=1e-3)
    X = pd.DataFrame({"x": line})
    model.set_params(formula="spline(x, 10)").fit(X, line)
    assert model.predict(np.array([[-500.0]]))[0] == pytest.approx(-rise, abs=1e-3)


def test_the_default_gives_weekends_their_own_daily_curve_on_the_wall_clock():
    index = pd.date_range("2021-10-01", "2021-11-08", freq="h", tz="Europe/London")
    truth = 10 + np.sin(2 * np.pi * index.hour / 24) * np.where(index.day_of_week >= 5, 1, 3)
    y = pd.Series(truth + np.random.default_rng(0).normal(0, 0.1, len(index)), index)
    model = GAMForecaster().fit(None, y[:-240])
    assert_allclose(model.forecast(240)["forecast"], truth[-240:], atol=0.2)


def test_two_splines_interact():
    X = pd.DataFrame(np.random.default_rng(0).uniform(-1, 1, (600, 2)), columns=["a", "wind speed"])
    y = np.sin(2 * X["a"]) * X["wind speed"] ** 2
    model = GAMForecaster(formula="spline(a, 6) * spline('wind speed', 6)").fit(X[:500], y[:500])
    assert_allclose(model.predict(X[500:]), y[500:], atol=0.06)


def test_holidays_come_through_a_pipeline():
    X, y = skts.datasets.load_births()
    model = make_pipeline(skts.HolidayFeatures("US"), GAMForecaster()).fit(X[-1500:], y[-1500:])
    forecast = skts.forecast(model, 200)["forecast"]
    assert forecast["1989-07-04"] < forecast["1989-07-11"] - 500


def test_levels_that_training_never_saw():
    y = cancellations(n=50)[0]
    with pytest.warns(FallbackWarning, match="'month' is 3 at 2018-03-01.*effect of 1"):
        GAMForecaster(formula="factor(month)").fit(None, y).forecast(20)
    X = pd.DataFrame({"shop": ["a", "b"] * 24 + ["a", "c"]}, y.index)
    with pytest.raises(ValueError, match="'shop' is c at 2018-02-19"):
        GAMForecaster().fit(X[:-1], y[:-1]).predict(X[-1:])
    with pytest.warns(FallbackWarning, match="constant.*month == 7"):
        GAMForecaster(formula="factor(month == 7) * day_of_week").fit(None, y)


def test_only_the_covariates_in_the_formula_are_needed():
    y = cancellations(n=60)[0]
    X = pd.DataFrame({"time": np.sin(np.arange(60)), "price": np.cos(np.arange(60))}, y.index)
    model = GAMForecaster(formula="day_of_week + price").fit(X[:50], y[:50])
    assert_allclose(model.components(X[50:][["price"]]).sum(axis=1), model.predict(X[50:]))
    assert_allclose(model.forecast(10, X[["price"]])["forecast"], model.predict(X[50:]))
    model = GAMForecaster().fit(X, y)  # A covariate may be called time.
    assert_allclose(model.components(X).sum(axis=1), model.predict(X))


def test_products_expand_as_in_r():
    formula = parse_formula("(a + spline(b, 5)) * factor(c == 'x') +\n spline(b, size=9) + ...")
    names = [":".join(part.name for part in term) for term in formula.terms]
    assert names == ["a", "spline(b)", "c == 'x'", "a:c == 'x'", "spline(b):c == 'x'"]
    assert formula.terms[1][0].size == 5
    assert formula.takes_rest


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("spline(time", "cannot be read"),
        ("y ~ s(time)", "cannot be read"),
        ("print('x')", "cannot use"),
        ("spline(time, 2)", "from 3 to 1000"),
        ("spline(time, k=5)", "takes a variable and size"),
        ("time + month == 3", r"factor\(x == value\)"),
        ("spline(time) * spline(time)", "with itself"),
        ("spline(prize)", r"'prize'.*price, shop"),
        ("spline(shop)", r"factor\(shop\)"),
        ("cyclic(price)", "needs a period"),
        ("cyclic(day)", "too seldom"),
        ("spline(time, 90) * spline(price, 90)", "limit of 4,000"),
    ],
)
def test_a_bad_formula_is_explained(formula, message):
    X = pd.DataFrame({"price": np.sin(np.arange(100)), "shop": ["a", "b"] * 50}, days(100))
    with pytest.raises(ValueError, match=message):
        GAMForecaster(formula=formula).fit(X, np.arange(100))


def test_counts_cannot_be_negative():
    with pytest.raises(ValueError, match="negative at 2018-01-03"):
        GAMForecaster("poisson").fit(None, pd.Series([1, 2, -1, 4], days(4)))
