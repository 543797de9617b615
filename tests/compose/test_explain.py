"""skts.explain, against known effects and the shap package."""

import numpy as np
import pandas as pd
import pytest
from lightgbm import LGBMRegressor
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.compose import make_column_transformer
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

import skts

H = 14
WEEK = np.array([-6.0, -4, -2, 0, 2, 4, 6])


def shop(n=210, seed=0, log=False, start="2024-05-27"):
    """A promotion adds 30, or doubles sales; each unit of price takes 5 away, or 20%."""
    rng = np.random.default_rng(seed)
    days = pd.date_range(start, periods=n + H, name="day")
    X = pd.DataFrame(
        {"promo": (rng.random(n + H) < 0.25) * 1, "price": rng.choice([9.0, 10, 11], n + H)}, days
    )
    X.iloc[n : n + 2] = [[1, 10.0], [0, 11.0]]
    y = 100 + WEEK[days.day_of_week] + rng.normal(0, 0.3, n + H)
    if log:
        y = y * 2.0 ** X["promo"] * 0.8 ** (X["price"] - 10)
    else:
        y = y + 30 * X["promo"] - 5 * (X["price"] - 10)
    return X[:n], y[:n], X[n:]


def shops():
    parts = {name: shop(seed=seed) for seed, name in enumerate("ab")}
    return [pd.concat({k: v[i] for k, v in parts.items()}, names=["shop"]) for i in range(3)]


def explained(model, future, horizon=H):
    causes = skts.explain(model, horizon, future)
    forecast = skts.forecast(model, horizon, future)["forecast"]
    assert causes.index.equals(forecast.index)
    np.testing.assert_allclose(causes.sum(axis=1, skipna=False), forecast, rtol=1e-9)
    return causes


def linear(**settings):
    return skts.RecursiveForecaster(LinearRegression(), lags=1, **settings)


def calendar():
    return skts.CalendarFeatures(["day_of_week"], encoding="onehot")


MODELS = {
    "additive": lambda: skts.AdditiveForecaster(),
    "linear": lambda: make_pipeline(calendar(), linear()),
    "scaled": lambda: make_pipeline(calendar(), linear(target_transformer=skts.SeriesScaler())),
    "deseasonalized": lambda: linear(target_transformer=skts.Deseasonalizer()),
    "conformal": lambda: skts.ConformalForecaster(make_pipeline(calendar(), linear())),
    "ensemble": lambda: make_pipeline(
        calendar(), skts.EnsembleForecaster([("a", linear()), ("b", linear())])
    ),
    "foreign": lambda: make_pipeline(calendar(), LinearRegression()),
    "search": lambda: GridSearchCV(
        make_pipeline(calendar(), linear()),
        {"recursiveforecaster__lags": [1]},
        cv=skts.RollingOriginSplit(7, 1),
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_known_effects_are_found_in_a_panel(name):
    X, y, future = shops()
    causes = explained(MODELS[name]().fit(X, y), future)
    # The deseasonalizer takes some promotions for season, and the scaler pools unequal scales.
    tolerance = {"deseasonalized": 8, "scaled": 1.5}.get(name, 0.7)
    np.testing.assert_allclose(causes["promo"], 30 * future["promo"], atol=tolerance)
    price = causes["price"] + 5 * future["price"]
    assert price.groupby("shop").std().max() < tolerance
    season = causes["season"] - WEEK[future.index.get_level_values("day").day_of_week]
    assert season.groupby("shop").std().max() < tolerance
    assert not any("day_of_week" in column for column in causes)


@pytest.mark.parametrize("model", [skts.AdditiveForecaster(), MODELS["linear"]()])
def test_effects_on_a_log_scale_come_back_in_units(model):
    X, y, future = shop(log=True)
    final = model[-1] if hasattr(model, "steps") else model
    final.set_params(target_transformer=skts.BoxCox(0))
    causes = explained(model.fit(X, y), future)
    assert causes["promo"].iloc[0] == pytest.approx(100 + WEEK[0], rel=0.06)
    assert causes["price"].iloc[1] == pytest.approx(-0.2 * (100 + WEEK[1]), rel=0.06)
    assert (causes["promo"][future["promo"] == 0] == 0).all()


def test_effects_on_differences_pile_up():
    X, _, future = shop()
    y = 50 + (3.0 * X["promo"]).cumsum()
    model = linear(target_transformer=skts.Differencer()).fit(X[["promo"]], y)
    causes = explained(model, future[["promo"]])
    np.testing.assert_allclose(causes["promo"], 3 * future["promo"].cumsum(), atol=1e-6)
    np.testing.assert_allclose(causes["recent history"], y.iloc[-1], atol=1e-6)


@pytest.mark.parametrize("output", ["pandas", "default"])
def test_encoded_columns_go_under_the_users_names(output):
    X, y, future = shop()
    X, future = (f.assign(promo=f["promo"].map({0: "none", 1: "tv"})) for f in (X, future))
    encoder = make_column_transformer(
        (OneHotEncoder(sparse_output=False), ["promo"]), remainder=StandardScaler()
    )
    forest = skts.RecursiveForecaster(RandomForestRegressor(20, random_state=0), lags=1)
    for final in (linear(), forest):
        model = make_pipeline(calendar(), encoder, final).set_output(transform=output)
        causes = explained(model.fit(X, y), future)
        assert set(causes) <= {"baseline", "level", "recent history", "season", "promo", "price"}
        lift = causes["promo"].groupby(future["promo"]).mean()
        assert lift["tv"] - lift["none"] == pytest.approx(30, abs=2)


@pytest.mark.parametrize("per_holiday", [False, True])
@pytest.mark.parametrize("final", [linear(), skts.EnsembleForecaster([linear()])])
def test_each_holiday_has_its_own_column(final, per_holiday):
    X, y, future = shop(n=730, start="2022-12-20")
    holidays = skts.HolidayFeatures("US", before=1, per_holiday=per_holiday, observed=False)
    flags = holidays.fit_transform(X)
    y = y - 40 * flags["holiday"] + 10 * flags["holiday_before_1"]
    causes = explained(make_pipeline(holidays, calendar(), final).fit(X, y), future)
    for name, day, effect in [
        ("holiday_christmas_day", "2024-12-25", -40),
        ("holiday_christmas_day_before_1", "2024-12-24", 10),
        ("holiday_new_years_day", "2025-01-01", -40),
    ]:
        np.testing.assert_allclose(causes[name], effect * (causes.index == day), atol=1)


class Formula(RegressorMixin, BaseEstimator):
    """Sums its columns, with an interaction of the first `order` ones."""

    def __init__(self, order=2):
        self.order = order

    def fit(self, X, y):
        self.calls_ = []
        return self

    def predict(self, X):
        self.calls_.append(len(X))
        values = X.filter(like="c_").to_numpy(float)
        return 7 + values.sum(axis=1) + 10 * values[:, : self.order].prod(axis=1)


def formula_case(n_columns, order):
    days = pd.date_range("2024-01-01", periods=44)
    values = np.random.default_rng(0).random((44, n_columns)) < 0.4
    values[40] = True
    X = pd.DataFrame(values * 1.0, days).add_prefix("c_")
    model = make_pipeline(skts.TrendFeatures(), Formula(order)).fit(X[:40], np.zeros(40))
    return model, X[40:]


@pytest.mark.parametrize(("n_columns", "order"), [(4, 3), (30, 2), (70, 0)])
def test_interactions_are_shared_equally_at_a_bounded_cost(n_columns, order):
    model, future = formula_case(n_columns, order)
    causes = explained(model, future, 4)
    assert len(model[-1].calls_) <= 132
    named = causes.filter(like="c_").iloc[0]
    expected = [1 + 10 / order if int(name[2:]) < order else 1 for name in named.index]
    np.testing.assert_allclose(named, expected)
    assert ("other covariates" in causes) == (n_columns == 70)


def test_changed_covariates_give_the_values_of_shap():
    shap = pytest.importorskip("shap")
    X, y, future = shop(log=True)
    forest = RandomForestRegressor(10, random_state=0)
    model = skts.EnsembleForecaster([("forest", forest)]).fit(X, y)
    usual = np.array([[0, X["price"].median()]])
    forest.fit(X.to_numpy(), y)
    expected = shap.KernelExplainer(forest.predict, usual).shap_values(
        future.to_numpy(), silent=True
    )
    np.testing.assert_allclose(explained(model, future)[["promo", "price"]], expected, atol=1e-8)


def test_a_booster_gives_the_values_of_shap():
    shap = pytest.importorskip("shap")

    X, y, future = shop()
    booster = LGBMRegressor(n_estimators=20, n_jobs=1, verbose=-1)
    model = skts.RecursiveForecaster(booster, lags=1).fit(X, y)
    causes = explained(model, future)
    rows = future.assign(lag_1=causes.sum(axis=1).shift(1).fillna(y.iloc[-1]))
    rows = rows[model.estimator_.feature_name_]
    expected = pd.DataFrame(shap.TreeExplainer(model.estimator_).shap_values(rows), columns=[*rows])
    np.testing.assert_allclose(
        causes[["recent history", "promo", "price"]], expected[["lag_1", "promo", "price"]]
    )


def test_a_series_with_the_fallback_is_all_history_also_after_saving(tmp_path):
    X, y, future = shops()
    keep = (X.index.get_level_values("shop") == "a") | (np.arange(len(X)) == len(X) - 1)
    with pytest.warns(skts.FallbackWarning, match="cannot take 1 of 2"):
        model = skts.AdditiveForecaster().fit(X[keep], y[keep])
    skts.save(model, tmp_path / "model.skts")
    causes = explained(skts.load(tmp_path / "model.skts"), future)
    assert (causes.loc["b", "recent history"] == y.iloc[-1]).all()
    assert (causes.loc["b", "promo"] == 0).all()
    assert causes.loc["a", "promo"].max() == pytest.approx(30, abs=0.5)


def test_the_causes_of_a_hierarchy_add_up_across_series():
    X, y, future = shops()
    model = skts.HierarchicalForecaster(skts.AdditiveForecaster(), "bottom_up").fit(X, y)
    promo = explained(model, future)["promo"]
    np.testing.assert_allclose(promo["Total"], 30 * future["promo"].groupby("day").sum(), atol=1)


@pytest.mark.parametrize("model", [linear(), skts.AdjustedForecaster(skts.HistoricMean())])
def test_arrays_without_dates(model):
    X, y, future = shop()
    causes = explained(model.fit(X.to_numpy(), y.to_numpy()), future.to_numpy())
    np.testing.assert_allclose(causes["x0"], 30 * future["promo"], atol=5)


def test_a_model_without_terms_or_covariates_is_all_baseline():
    _, y, _ = shop()
    assert list(explained(skts.SeasonalNaive().fit(None, y), None)) == ["baseline"]


@pytest.mark.parametrize("method", ["terms", "scenarios"])
@pytest.mark.parametrize("cells", [("BOGOF", None), (1.0, np.nan)], ids=["text", "flag"])
def test_a_mostly_empty_column_is_measured_from_empty(cells, method):
    X, y, future = shop()
    X, future = (
        pd.DataFrame({"offer": np.where(f["promo"], *cells)}, f.index) for f in (X, future)
    )
    model = skts.RecursiveForecaster(LGBMRegressor(), lags=0, target_transformer=skts.BoxCox(0))
    if method == "scenarios":
        model = skts.EnsembleForecaster([model])
    with pytest.warns(skts.FallbackWarning, match="empty cells"):
        effect = explained(model.fit(X, y), future)["offer"]
    np.testing.assert_allclose(effect, 30 * future["offer"].notna(), atol=3)
