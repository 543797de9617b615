import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from sklearn.base import clone

import skts
from skts import AdditiveForecaster, FallbackWarning
from skts.core._hints import SearchHints


def days(n, start="2020-01-06"):
    return pd.date_range(start, periods=n, freq="D", name="date")


def rows(index):
    return pd.DataFrame(index=index)


def noise(n, scale=1.0, seed=0):
    return np.random.default_rng(seed).normal(0, scale, n)


def weekly(index):
    return np.sin(2 * np.pi * index.as_unit("s").asi8 / (7 * 86_400))


@pytest.fixture
def bent():
    t = np.arange(300)
    return pd.Series(100 + t - 1.5 * np.maximum(t - 150, 0) + noise(300), days(300))


@pytest.mark.oracle
@pytest.mark.parametrize(
    ("trend", "mode"),
    [
        ("linear", "additive"),
        ("linear", "multiplicative"),
        ("logistic", "additive"),
        ("flat", "additive"),
    ],
)
def test_agrees_with_prophet(trend, mode):
    prophet = pytest.importorskip("prophet")
    y = skts.datasets.load_births()[1]["1985":]
    X = pd.DataFrame({"x": noise(len(y)), "cap": 13_000.0}, y.index)
    y = y + 200 * X["x"]
    dates = [f"{year}-12-25" for year in range(1985, 1989)]
    events = pd.DataFrame(
        {"holiday": "christmas", "ds": dates, "lower_window": -1, "upper_window": 1}
    )
    table = X.assign(ds=y.index, y=y).reset_index(drop=True)
    peer = prophet.Prophet(trend, seasonality_mode=mode, holidays=events, uncertainty_samples=0)
    expected = peer.add_regressor("x").fit(table[:-200]).predict(table[-200:])["yhat"]
    X = X if trend == "logistic" else X[["x"]]
    model = AdditiveForecaster(
        trend=trend,
        cap="cap" if trend == "logistic" else None,
        holidays=skts.HolidayFeatures(events=dates, before=1, after=1),
        multiplicative=mode == "multiplicative",
        damping_half_life=None,
    )
    assert_allclose(model.fit(X[:-200], y[:-200]).predict(X[-200:]), expected, rtol=0.005)


def test_vague_priors_give_least_squares():
    import statsmodels.api as sm

    X, y = skts.datasets.load_electricity()
    model = AdditiveForecaster(changepoints=0, seasonalities=None).fit(X, y)
    ols = sm.OLS(
        y, np.column_stack([np.ones(365), np.arange(365), X - [X.temperature.mean(), 0]])
    ).fit()
    assert list(model.params_.index) == ["intercept", "slope", "temperature", "workday"]
    assert_allclose(model.params_, ols.params, rtol=1e-3)
    assert model.log_likelihood_ == pytest.approx(ols.llf)
    assert model.aic_ == pytest.approx(ols.aic + 2, abs=0.01)  # The variance counts too.
    line = next(line for line in model.summary().splitlines() if line.startswith("workday"))
    assert float(line.split()[-1]) == pytest.approx(ols.bse.iloc[3], rel=1e-3)


def test_changepoints_are_sparse_and_find_the_bend(bent):
    changes = AdditiveForecaster().fit(None, bent).changepoints_
    assert (changes == 0).sum() >= 15
    assert changes[bent.index[135] : bent.index[165]].sum() == pytest.approx(-1.5, abs=0.03)
    given = AdditiveForecaster(changepoints=[str(bent.index[150].date())]).fit(None, bent)
    assert given.changepoints_.to_dict() == {bent.index[150]: pytest.approx(-1.5, abs=0.01)}
    with pytest.warns(FallbackWarning, match="outside.*2030-01-01"):
        AdditiveForecaster(changepoints=["2030-01-01"]).fit(None, bent)


@pytest.mark.parametrize(
    ("half_life", "ratio"), [(None, 1), (20, 0.5), ("10D", 0.25), ("auto", 0.629)]
)
def test_the_slope_halves_over_the_half_life(bent, half_life, ratio):
    model = AdditiveForecaster(seasonalities=None, damping_half_life=half_life).fit(None, bent)
    slopes = np.diff(model.forecast(30)["forecast"])
    assert slopes[0] == pytest.approx(-0.5, abs=0.06)
    assert slopes[20] / slopes[0] == pytest.approx(ratio, rel=1e-3)


def test_a_logistic_trend_saturates_at_each_series_cap():
    share = 1 / (1 + np.exp(-(np.arange(100) - 60) / 15))
    y = pd.concat(
        {c: pd.Series(10 + (c - 10) * share + noise(100, 0.2), days(100)) for c in (50, 90)}
    )
    X = pd.DataFrame({"cap": y.index.get_level_values(0)}, y.index)
    model = AdditiveForecaster(trend="logistic", cap="cap", floor=10, seasonalities=None).fit(X, y)
    last = model.forecast(300, level=80).groupby(level=0).last()
    assert_allclose(last["forecast"], [50, 90], rtol=1e-3)
    assert_allclose(last["upper_80"] - last["lower_80"], 2 * 1.28 * 0.2, rtol=0.25)
    assert model.changepoints_.loc[90].shape == (25,)


def test_added_and_multiplied_terms_mix_and_the_components_sum_to_the_forecast():
    index = days(400)
    X = pd.DataFrame({"promo": noise(400, seed=1) > 1}, index)
    trend = 50 + 0.5 * np.arange(400)
    y = pd.Series(trend * (1 + 0.2 * weekly(index)) + 15 * X["promo"] + noise(400))
    model = AdditiveForecaster(multiplicative=["seasonal"], damping_half_life=None)
    model.fit(X[:350], y[:350])
    assert model.params_[["sin_week_1", "promo"]].tolist() == pytest.approx([0.2, 15], rel=0.03)
    order = [399, 3, 360, 399]
    parts = model.components(X.iloc[order])
    assert parts.index.equals(index[order])
    assert list(parts) == ["trend", "seasonal_week", "promo"]
    assert_allclose(parts.sum(axis=1), model.predict(X.iloc[order]))
    assert_allclose(parts["seasonal_week"], (0.2 * trend * weekly(index))[order], atol=1)


def test_a_conditional_season_acts_only_under_its_condition():
    index = days(300)
    X = pd.DataFrame({"term": np.arange(300) % 100 < 50}, index)
    y = 20 + 5 * weekly(index) * X["term"] + noise(300, 0.3)
    model = AdditiveForecaster(seasonalities=None, conditional_seasonalities={"term": {"week": 1}})
    parts = model.fit(X, y).components(X)
    assert list(parts) == ["trend", "seasonal_week_term"]
    assert_allclose(parts["seasonal_week_term"], 5 * weekly(index) * X["term"], atol=0.2)


def test_each_event_has_its_own_window_and_recurs_in_the_future():
    y = pd.Series(100 + noise(1500, 0.5), days(1500))
    sales, fairs = y.index[40::100], y.index[75::130]
    y[sales] += 20
    y[sales - pd.Timedelta(days=1)] -= 6
    y[fairs] += 9
    holidays = [skts.HolidayFeatures(events={"sale": sales}, before=1), {"fair": fairs}]
    model = AdditiveForecaster(holidays=holidays).fit(None, y[:1300])
    assert_allclose(model.params_[["sale", "sale_before_1", "fair"]], [20, -6, 9], atol=0.5)
    assert_allclose(model.forecast(200)["forecast"], y[1300:], atol=2.2)


def test_a_weekly_row_counts_the_holiday_that_it_holds():
    index = pd.date_range("2016-01-04", periods=320, freq="W-MON")
    holds_it = [any(day.strftime("%m%d") == "0704" for day in days(7, start)) for start in index]
    y = pd.Series(50 + noise(320, 0.2) - 10 * np.array(holds_it), index)
    july = [f"{year}-07-04" for year in range(2016, 2023)]
    model = AdditiveForecaster(holidays={"july": july}, seasonalities=None).fit(None, y[:260])
    assert_allclose(model.forecast(60)["forecast"], y[260:], atol=1)


def test_an_event_that_training_never_saw_changes_nothing(bent):
    plain = AdditiveForecaster().fit(None, bent).forecast(5, level=80)
    model = AdditiveForecaster(holidays={"launch": plain.index[2:3]}).fit(None, bent)
    assert_allclose(model.forecast(5, level=80), plain)


def test_irregular_times_are_fitted_and_any_later_time_is_answered():
    offsets = np.sort(np.random.default_rng(0).uniform(0, 100, 520))
    times = (pd.Timestamp("2021-01-01") + pd.to_timedelta(offsets, "D")).round("s")
    truth = 10 + 0.1 * offsets + 2 * weekly(times)
    train = (np.arange(520) < 500) & (np.arange(520) % 50 != 7)
    model = AdditiveForecaster(seasonalities={"week": 2}, damping_half_life=None)
    model.fit(None, pd.Series(truth + noise(520, 0.1), times)[train])
    assert_allclose(model.predict(rows(times)), truth, atol=0.1)
    assert (np.diff(model.predict_quantiles(rows(times[~train]), [0.1, 0.9])) > 0.2).all()
    with pytest.raises(ValueError, match="before"):
        model.predict(rows(times[:1] - pd.Timedelta(days=1)))


def test_times_between_regular_steps_are_answered():
    model = AdditiveForecaster().fit(None, pd.Series(5 + weekly(days(70)), days(70)))
    times = pd.date_range("2020-03-10", periods=40, freq="6h")
    assert_allclose(model.predict(rows(times)), 5 + weekly(times), atol=1e-4)


def test_the_daily_season_stays_on_the_wall_clock():
    index = pd.date_range("2021-03-01", "2021-04-03", freq="h", tz="Europe/London")
    y = pd.Series(10 + np.cos(2 * np.pi * index.hour / 24), index)
    model = AdditiveForecaster().fit(None, y[:"2021-03-25"])
    assert_allclose(model.predict(rows(index[-200:])), y[-200:], atol=1e-3)
    assert_allclose(model.components(rows(index[-200:])).sum(axis=1), y[-200:], atol=1e-3)


@pytest.mark.parametrize("multiplicative", [False, True])
def test_intervals_widen_with_the_trend_and_agree_with_paths(bent, multiplicative):
    model = AdditiveForecaster(multiplicative=multiplicative).fit(None, bent)
    future = rows(days(100, bent.index[-1] + pd.Timedelta(days=1)))
    width = np.diff(model.predict_quantiles(future, [0.158655, 0.841345]))[:, 0] / 2
    assert width[0] == pytest.approx(1, abs=0.15)
    assert width[-1] > 20
    paths = model.simulate(future, 4000)
    assert_allclose(paths.std(axis=1), width, rtol=0.06)
    assert_allclose(model.simulate(future[:10], 4000), paths[:10])


def test_intervals_cover_when_the_model_is_true():
    y = pd.concat(
        {i: pd.Series(20 + weekly(days(110)) + noise(110, seed=i), days(110)) for i in range(60)}
    )
    test = y.groupby(level=0).tail(10)
    frame = AdditiveForecaster().fit(None, y.drop(test.index)).forecast(10, level=80)
    assert 0.76 < test.between(frame["lower_80"], frame["upper_80"]).mean() < 0.88


@pytest.mark.parametrize("model", [AdditiveForecaster(), skts.GAMForecaster()], ids=repr)
@pytest.mark.parametrize("errors", ["autocorrelated", "growing"])
def test_intervals_cover_when_the_errors_are_not_as_assumed(model, errors):
    shocks = np.random.default_rng(0).normal(size=(80, 220))
    if errors == "autocorrelated":
        shocks = lfilter([1], [1, -0.9], shocks)
    else:
        shocks *= np.where(np.arange(220) < 140, 1, 4)
    y = pd.concat({i: pd.Series(50 + row, days(220)) for i, row in enumerate(shocks)})
    test = y.groupby(level=0).tail(20)
    frame = model.fit(None, y.drop(test.index)).forecast(20, level=80)
    assert 0.72 < test.between(frame["lower_80"], frame["upper_80"]).mean() < 0.9


def test_the_unit_of_the_target_does_not_matter(bent):
    expected = AdditiveForecaster().fit(None, bent).forecast(5, level=80)
    for unit in (1e-9, 1e12):
        assert_allclose(
            AdditiveForecaster().fit(None, bent * unit).forecast(5, level=80), expected * unit
        )


def test_components_of_a_panel_whose_series_have_different_terms():
    y = skts.datasets.load_airline()[1]
    y = pd.concat({"long": y, "short": y[-15:], "tiny": y[-2:]})
    with pytest.warns(FallbackWarning, match="tiny"):
        model = AdditiveForecaster().fit(None, y)
    future = rows(model.forecast(2).index)
    parts = model.components(future)
    assert_allclose(parts[:4].sum(axis=1), model.predict(future[:4]))
    assert (parts.loc["short", "seasonal_year"] == 0).all()
    assert parts.loc["tiny"].isna().all(axis=None)
    assert "15 observations" in model.summary("short")


def test_unusable_covariates_are_reported(bent):
    X = pd.DataFrame({"fixed": 3.0, "price": noise(300, seed=1)}, bent.index)
    with pytest.warns(FallbackWarning, match="constant.*'fixed'"):
        assert AdditiveForecaster().fit(X, bent).params_["fixed"] == 0
    X.iloc[4, 1] = np.nan
    with pytest.warns(FallbackWarning, match="1 training rows.*2020-01-10"):
        model = AdditiveForecaster().fit(X[["price"]], bent)
    with pytest.raises(ValueError, match=r"'price'.*2020-01-10"):
        model.components(X)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"trend": "logistic"}, "needs a cap"),
        ({"cap": 5}, "only to"),
        ({"trend": "logistic", "cap": 5, "floor": 6}, "above floor"),
        ({"trend": "logistic", "cap": "size"}, "'size'"),
        ({"multiplicative": ["weekly"]}, "'seasonal_week'"),
        ({"conditional_seasonalities": {"price": {"week": 1}}}, "True and False"),
        ({"conditional_seasonalities": {"price": 3}}, "conditional_seasonalities"),
        ({"seasonalities": {"week": 4}}, "at most 3"),
        ({"damping_half_life": "30"}, "no duration"),
        ({"damping_half_life": "soon"}, "no duration"),
        ({"changepoints": [3, 4]}, "as dates"),
        ({"holidays": "Atlantis"}, "No holidays"),
    ],
)
def test_bad_settings_are_named(bent, settings, message):
    with pytest.raises(ValueError, match=message):
        AdditiveForecaster(**settings).fit(pd.DataFrame({"price": noise(300)}, bent.index), bent)


@pytest.mark.parametrize("model", [AdditiveForecaster(holidays="US"), skts.GAMForecaster()])
def test_every_point_of_the_tuning_space_fits_and_matters(bent, model):
    import optuna

    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    settings = (
        model._suggest_params(study.ask(), SearchHints((7,), 14, 300, True)) for _ in range(4)
    )
    ends = {clone(model).set_params(**s).fit(None, bent).forecast(14).iloc[-1, 0] for s in settings}
    assert len(ends) == 4
    assert all(0 < end < 300 for end in ends)


def test_tuning_leaves_alone_what_the_user_set():
    import optuna

    model = AdditiveForecaster(damping_half_life=None, multiplicative=True, changepoints=[])
    params = model._suggest_params(optuna.create_study().ask(), SearchHints((7,), 14, 300, True))
    assert set(params) == {"changepoint_prior_scale", "seasonality_prior_scale"}
