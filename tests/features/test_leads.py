"""Later values of known covariates, alone, in front of a forecaster and inside one."""

import numpy as np
import pandas as pd
import pytest
from lightgbm import LGBMRegressor
from pandas.testing import assert_frame_equal
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skts

pytestmark = pytest.mark.filterwarnings("error::skts.FallbackWarning")


def shops(n=100):
    """Sales fall before a promotion. `ahead` has the leads that pandas gives."""
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([["a", "b"], pd.date_range("2024-01-01", periods=n)])
    X = pd.DataFrame({"promo": rng.normal(size=2 * n)}, index)
    shifted = {f"promo_lead_{k}": X["promo"].groupby(level=0).shift(-k) for k in (1, 3)}
    ahead = X.assign(**shifted)
    y = 20 - 4 * ahead["promo_lead_1"].fillna(0) + rng.normal(size=2 * n)
    return X, y.rename("sales"), ahead


def days(X, start, stop):
    number = X.groupby(level=0).cumcount()
    return X[(number >= start) & (number < stop)]


def leads():
    return skts.LeadFeatures([1, 3], "promo")


def recursive(regressor):
    return skts.RecursiveForecaster(regressor, lags=2)


def direct(regressor):
    return skts.DirectForecaster(regressor, horizon=5, lags=2)


def scaler():
    return StandardScaler().set_output(transform="pandas")


PLACES = {
    "front": lambda make, regressor: make_pipeline(leads(), make(regressor)),
    "inside": lambda make, regressor: make(make_pipeline(leads(), regressor)),
    "scaled_front": lambda make, regressor: make_pipeline(scaler(), leads(), make(regressor)),
    "scaled_inside": lambda make, regressor: make_pipeline(
        scaler(), make(make_pipeline(leads(), regressor))
    ),
}


def test_leads_go_by_time_within_each_series():
    X, _, _ = shops()
    some = X.sample(frac=0.8, random_state=0)
    grid = some.reindex(X.index)["promo"].groupby(level=0)

    result = leads().fit_transform(some)

    expected = some.assign(promo_lead_1=grid.shift(-1), promo_lead_3=grid.shift(-3))
    assert_frame_equal(result, expected)


def test_transform_reads_remembered_rows_and_new_ones():
    X, _, ahead = shops()
    step = leads().fit(days(X, 0, 50))

    assert_frame_equal(step.transform(days(X, 10, 20)), days(ahead, 10, 20))
    assert_frame_equal(step.transform(days(X, 45, 100)), days(ahead, 45, 100))
    assert_frame_equal(step.update(days(X, 50, 60)).transform(days(X, 0, 55)), days(ahead, 0, 55))
    assert list(step.get_feature_names_out()) == list(ahead)


@pytest.mark.parametrize(
    ("place", "make"), [*((place, recursive) for place in PLACES), ("inside", direct)]
)
def test_forecasts_equal_those_from_shifted_columns(place, make, tmp_path):
    X, y, ahead = shops()
    model = PLACES[place](make, LinearRegression()).fit(days(X, 0, 70), days(y, 0, 70))
    known = leads().fit_transform(days(X, 0, 70))
    plain = make(LinearRegression()).fit(known, days(y, 0, 70))
    skts.save(model, tmp_path / "model.skts")
    model = skts.load(tmp_path / "model.skts")
    skts.update(model, days(X, 70, 80), days(y, 70, 80))
    plain.update(days(ahead, 70, 80), days(y, 70, 80))
    future = days(X, 80, 88)

    table = skts.forecast(model, 5, future, level=80)

    assert_frame_equal(table[["forecast"]], plain.forecast(5, days(ahead, 80, 85)))
    assert (table["upper_80"] - table["lower_80"]).between(1.5, 5).all()
    causes = skts.explain(model, 5, future)
    assert causes.sum(axis=1).to_numpy() == pytest.approx(table["forecast"].to_numpy())
    assert causes["promo"].std() > 2


@pytest.mark.parametrize(
    ("place", "refit"), [*((place, False) for place in PLACES), ("front", True)]
)
def test_a_backtest_equals_production(place, refit):
    X, y, _ = shops()
    model = PLACES[place](recursive, LinearRegression())
    y = y.where(y.groupby(level=0).cumcount() < 97)

    result = skts.backtest(model, X, y, skts.RollingOriginSplit(5, 2), refit=refit).predictions

    live = clone(model).fit(days(X, 0, 87), days(y, 0, 87))
    first = skts.forecast(live, 5, days(X, 87, 100))
    if refit:
        live.fit(days(X, 0, 92), days(y, 0, 92))
    else:
        skts.update(live, days(X, 87, 92), days(y, 87, 92))
    expected = pd.concat([first, skts.forecast(live, 5, days(X, 92, 100))])
    assert result["forecast"].to_numpy() == pytest.approx(expected["forecast"].to_numpy())


@pytest.mark.parametrize("place", ["front", "inside"])
def test_rows_past_the_end_of_x(place):
    X, y, _ = shops()
    linear = PLACES[place](recursive, LinearRegression()).fit(days(X, 0, 90), days(y, 0, 90))
    trees = PLACES[place](recursive, LGBMRegressor(n_estimators=5, n_jobs=1))
    trees.fit(days(X, 0, 85), days(y, 0, 85))
    skts.update(trees, days(X, 85, 90), days(y, 85, 90))

    with pytest.raises(ValueError, match=r"reads 3 steps past .* no row for .*2024-04-06"):
        skts.forecast(linear, 5, days(X, 90, 96))
    with pytest.warns(skts.FallbackWarning) as caught:
        skts.forecast(trees, 5, days(X, 90, 96))
    assert "takes those leads as unknown" in str(caught[0].message)
    with pytest.warns(skts.FallbackWarning, match="steps without a row"):
        result = skts.backtest(linear, X, y, skts.RollingOriginSplit(5, 2))
    assert result.predictions["forecast"].notna().all()


@pytest.mark.parametrize("place", ["front", "inside"])
def test_the_last_training_rows_are_left_out_quietly_and_those_before_a_gap_are_not(place):
    X, y, ahead = shops()
    model = PLACES[place](recursive, LinearRegression()).fit(X, y)

    features, _ = (model[-1] if place == "front" else model).training_matrix()

    assert_frame_equal(features[list(ahead)], days(ahead, 2, 97))
    with pytest.warns(skts.FallbackWarning) as caught:
        model.fit(X.drop(X.index[50]), y.drop(y.index[50]))
    assert any("2 training row(s) are left out" in str(w.message) for w in caught)


@pytest.mark.parametrize("place", ["front", "inside"])
def test_an_update_completes_the_leads_of_the_last_rows(place):
    X, y, _ = shops()
    model = PLACES[place](recursive, LinearRegression()).fit(days(X, 0, 70), days(y, 0, 70))

    for day in range(70, 76):
        skts.update(model, days(X, day, day + 1), days(y, day, day + 1))

    residuals = (model[-1] if place == "front" else model).residuals_
    assert days(residuals, 2, 73).abs().lt(4).all()


@pytest.mark.parametrize("place", ["front", "inside"])
def test_wrappers_pass_the_later_rows_on(place):
    X, y, _ = shops()
    model = PLACES[place](recursive, LinearRegression())
    wrapper = skts.ConformalForecaster(model, skts.RollingOriginSplit(5, 6))

    table = wrapper.fit(days(X, 0, 90), days(y, 0, 90)).forecast(5, days(X, 90, 100), level=50)

    model.fit(days(X, 0, 90), days(y, 0, 90))
    assert_frame_equal(table[["forecast"]], skts.forecast(model, 5, days(X, 90, 100)))


@pytest.mark.parametrize("is_inside", [False, True])
def test_leads_of_date_features_need_no_x(is_inside):
    index = pd.date_range("2024-01-01", periods=60)
    y = pd.Series(np.where(index.day_of_week.isin([4, 5]), 9.0, 1.0), index)
    steps = [skts.CalendarFeatures("is_weekend"), skts.LeadFeatures(1, "is_weekend")]
    model = make_pipeline(*steps, skts.RecursiveForecaster(LinearRegression(), lags=0))
    if is_inside:
        model = skts.RecursiveForecaster(make_pipeline(*steps, LinearRegression()), lags=0)

    table = skts.forecast(model.fit(None, y[:-7]), 7)

    assert table["forecast"].to_numpy() == pytest.approx(y[-7:].to_numpy())


def test_in_front_of_a_plain_regressor():
    X, y, ahead = shops()
    model = make_pipeline(leads(), LGBMRegressor(n_estimators=5, n_jobs=1, verbose=-1))
    model.fit(days(X, 0, 90), days(y, 0, 90))

    table = skts.forecast(model, 5, days(X, 90, 100))

    assert table["forecast"].to_numpy() == pytest.approx(model[-1].predict(days(ahead, 90, 95)))


@pytest.mark.parametrize("place", ["front", "inside"])
def test_leads_that_would_leak_are_refused(place):
    X, y, _ = shops()

    def with_past(regressor):
        return skts.RecursiveForecaster(regressor, lags=2, past_covariates=["promo"])

    with pytest.raises(ValueError, match="'promo' is a past covariate"):
        PLACES[place](with_past, LinearRegression()).fit(X, y)
    with pytest.raises(ValueError, match=r"the target"):
        PLACES[place](recursive, LinearRegression()).fit(X, X["promo"])


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (skts.LeadFeatures(0, "promo"), "'leads' parameter"),
        (skts.LeadFeatures(1, None), "'columns' parameter"),
        (skts.LeadFeatures(1, "price"), "column 'price', but X has 'promo'. Name one of them.$"),
    ],
)
def test_bad_settings(step, message):
    with pytest.raises(ValueError, match=message):
        step.fit(*shops()[:2])
