"""The contract, checked on every public estimator."""

import re
import warnings
from importlib.util import find_spec

import numpy as np
import pandas as pd
import pytest
from lightgbm import LGBMRegressor
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator, clone
from sklearn.linear_model import Ridge
from sklearn.tree import DecisionTreeRegressor
from sklearn.utils.estimator_checks import parametrize_with_checks
from sklearn.utils.validation import has_fit_parameter

import skts
from skts.core._introspection import allows_missing_covariates, uses_covariates
from skts.testing._contract import CHECKS
from skts.testing._data import daily, panel
from skts.testing._data import split as split_off_test

pytestmark = pytest.mark.filterwarnings("ignore::skts.FallbackWarning")


def split(horizon=2, n_splits=2):
    return skts.RollingOriginSplit(horizon, n_splits)


FORECASTERS = [
    skts.Naive(),
    skts.SeasonalNaive(),
    skts.Drift(),
    skts.HistoricMean(),
    skts.RecursiveForecaster(Ridge(), lags=2),
    skts.RecursiveForecaster(DecisionTreeRegressor(max_depth=3, random_state=0), lags=2),
    skts.RecursiveForecaster(Ridge(), lags=2, rolling="auto", target_transformer="auto"),
    skts.DirectForecaster(Ridge(), 3, lags=2, beyond_horizon="recurse"),
    skts.SARIMA((1, 0, 0)),
    skts.AutoSARIMA(),
    skts.ETS(),
    skts.AutoETS(),
    skts.Theta(),
    skts.Theta(target_transformer="auto"),
    skts.Croston(),
    skts.AdditiveForecaster(),
    skts.GAMForecaster(),
    skts.TunedForecaster(skts.RecursiveForecaster(Ridge()), cv=split(), n_trials=2),
    skts.EnsembleForecaster([("naive", skts.Naive()), ("drift", skts.Drift())]),
    skts.ConformalForecaster(skts.Drift(), split()),
    skts.HierarchicalForecaster(skts.Drift(), "ols"),
    skts.PerSeriesForecaster(skts.RecursiveForecaster(Ridge(), lags=2)),
    skts.ResidualForecaster(skts.Drift(), skts.RecursiveForecaster(Ridge(), lags=2)),
    skts.AdaptiveSmoothing(3),
    skts.GlobalBoosting(3),
    skts.GlobalNetwork(3, log=True),
    skts.GlobalRidge(3),
    skts.PretrainedNetwork(3),
    skts.CalendarBoosting(3),
    skts.AdjustedForecaster(skts.Drift()),
    skts.StackedForecaster([skts.Naive(), skts.Drift()], 2),
    skts.AutoForecaster(2),
]
FEATURES = [
    skts.LagFeatures([7, 8]),
    skts.RollingFeatures([3], lag=7),
    skts.CalendarFeatures(),
    skts.HolidayFeatures("US"),
    skts.FourierFeatures({7: 2}),
    skts.TrendFeatures(),
]
TARGET_TRANSFORMERS = [
    skts.Differencer(1),
    skts.BoxCox(shift="auto"),
    skts.SeriesScaler(),
    skts.Clipper(),
    skts.Deseasonalizer(),
    skts.Detrender(),
    skts.OutlierCleaner(),
    skts.AdaptiveScaler(power=0.5, compression=1),
    skts.ClosureMasker(),
]
if find_spec("skforecast"):
    from skforecast.recursive import ForecasterRecursive

    peer = ForecasterRecursive(Ridge(), lags=2)
    # Its repr becomes a test's name, which must be the same in every worker.
    peer.creation_date = "2020-01-01"
    FORECASTERS.append(skts.SkforecastRegressor(peer))
REGRESSORS = [skts.ConditionalInferenceTree()]


ESTIMATORS = [*FORECASTERS, *FEATURES, *TARGET_TRANSFORMERS, *REGRESSORS]

ROW_ORDER = "Rows without time are consecutive steps, so their order and number carry meaning."
REPEATED_ROWS = "Repeating or dropping a row changes the lags of the rows after it."
UNKNOWN_LAGS = "It transforms rows further ahead than the shortest lag, which is refused."
NEXT_STEPS = "To transform, rows without time are the next steps, not the training rows again."
NO_COLUMNS = "X without columns is valid: it is a series without covariates."
NAN_IN_TRAINING = "A missing covariate is allowed in the past, and refused only in the future."


# On scikit-learn's data these answer every step alike, or each row from itself alone.
IGNORE_ROW_ORDER = (
    skts.Naive,
    skts.SeasonalNaive,
    skts.HistoricMean,
    skts.AutoSARIMA,
    skts.ETS,
    skts.AutoETS,
    skts.Croston,
    skts.StackedForecaster,
    skts.BoxCox,
    skts.SeriesScaler,
    skts.Clipper,
    skts.ClosureMasker,
    skts.Deseasonalizer,
    skts.OutlierCleaner,
)


def cannot_hold(estimator):
    """The scikit-learn checks that no time-series estimator of this kind can pass."""
    if type(estimator) in map(type, REGRESSORS):
        return {}
    checks = {}
    is_tree = isinstance(getattr(estimator, "estimator", None), DecisionTreeRegressor)
    if type(estimator) not in IGNORE_ROW_ORDER and not is_tree:
        checks["check_methods_sample_order_invariance"] = ROW_ORDER
        checks["check_methods_subset_invariance"] = ROW_ORDER
    if type(estimator) not in map(type, TARGET_TRANSFORMERS):
        checks["check_estimators_empty_data_messages"] = NO_COLUMNS
    if hasattr(estimator, "forecast"):
        checks["check_estimators_nan_inf"] = NAN_IN_TRAINING
    if has_fit_parameter(estimator, "sample_weight"):
        for kind in ("dense", "sparse"):
            checks[f"check_sample_weight_equivalence_on_{kind}_data"] = REPEATED_ROWS
    if isinstance(estimator, skts.FourierFeatures | skts.TrendFeatures):
        checks["check_transformer_general"] = NEXT_STEPS
        checks["check_transformer_data_not_an_array"] = NEXT_STEPS
    if isinstance(estimator, skts.LagFeatures | skts.RollingFeatures):
        checks["check_fit_idempotent"] = UNKNOWN_LAGS
    return checks


def quick_to_fit(estimator):
    """These checks fit very often, and of a search they test only its own handling of input."""
    if not isinstance(estimator, skts.TunedForecaster):
        return estimator
    space = {"target_transformer": [None, skts.SeriesScaler()]}
    return clone(estimator).set_params(estimator=skts.Drift(), space=space)


@parametrize_with_checks(list(map(quick_to_fit, ESTIMATORS)), expected_failed_checks=cannot_hold)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_every_public_estimator_is_covered():
    public = {getattr(skts, name) for name in skts.__all__}
    classes = {c for c in public if isinstance(c, type) and issubclass(c, BaseEstimator)}
    absent = set() if find_spec("skforecast") else {skts.SkforecastRegressor}
    absent.add(skts.LeadFeatures)  # it needs named columns, and reads later rows by design
    absent.add(skts.ChronosForecaster)  # it needs torch, and is checked in its own tests
    assert classes - set(map(type, ESTIMATORS)) == absent


def each(estimators, name="model"):
    return pytest.mark.parametrize(name, estimators, ids=lambda e: type(e).__name__)


def train_and_test(data):
    return split_off_test(*data)


both_shapes = pytest.mark.parametrize("data", [daily(), panel()], ids=["single", "panel"])


@pytest.mark.parametrize("check", CHECKS)
@each(FORECASTERS)
def test_the_public_contract(model, check):
    skts.testing.check_forecaster(model, skip=CHECKS.keys() - {check})


@pytest.mark.parametrize("level", [-100, 0, 300])
@each([skts.RecursiveForecaster(Ridge(), lags=2), skts.AdaptiveSmoothing(3)])
def test_a_young_pooled_series_lies_within_its_interval(model, level):
    _, y = panel()
    young = y[["a"]][-1:].rename({"a": "young"}) * 0 + level
    fitted = clone(model).set_params(new_series="pool").fit(None, y).update(None, young)
    table = fitted.forecast(2, level=80).loc["young"]
    assert table["forecast"].between(table["lower_80"], table["upper_80"]).all()
    assert (table["lower_80"] < table["upper_80"]).all()


@both_shapes
@each(FORECASTERS)
def test_a_step_depends_on_no_later_covariate(model, data):
    X, y, later, observed = train_and_test(data)
    times = later.index.get_level_values(-1)
    model = clone(model).fit(X, y)
    expected = model.predict(later)
    assert_allclose(model.predict(later.iloc[:2]), expected[:2])
    upper = model.predict_quantiles(later, [0.1, 0.9])[:2, 1]
    assert_allclose(model.predict_quantiles(later.iloc[:2], [0.9])[:, 0], upper)

    changed = later.copy()
    changed.loc[times == times.max(), "price"] += 100
    assert_allclose(model.predict(changed)[times < times.max()], expected[times < times.max()])

    first_step = times == times.min()
    one_step = model.update(later, observed).predict(later)
    assert_allclose(one_step[first_step], expected[first_step], rtol=0.02)


@each(FORECASTERS)
def test_polars_input_gives_the_same_forecast(model):
    polars = pytest.importorskip("polars")
    X, y, future, _ = train_and_test(daily())
    fitted = clone(model).fit(polars.from_pandas(X.reset_index()), polars.Series(y.to_numpy()))
    assert_allclose(
        fitted.predict(polars.from_pandas(future.reset_index())),
        clone(model).fit(X, y).predict(future),
    )


@each(FORECASTERS)
@pytest.mark.parametrize("n", [1, 3])
def test_very_short_series_work_or_say_what_is_needed(model, n):
    _, y = daily(n)
    try:
        frame = clone(model).fit(None, y).forecast(2)
    except ValueError as error:
        assert "at least" in str(error).lower()
    else:
        assert np.isfinite(frame["forecast"]).all()


@each(FORECASTERS)
def test_bad_input_is_named(model):
    X, y, future, _ = train_and_test(daily())
    with pytest.raises(ValueError, match=r"(?s)2021-01-04.*Aggregate"):
        clone(model).fit(pd.concat([X, X[:1]]), pd.concat([y, y[:1]]))
    with pytest.raises(ValueError, match="target_transformer"):
        clone(model).set_params(target_transformer="log").fit(X, y)
    model = clone(model).fit(X, y)
    with pytest.raises(ValueError, match="limit"):
        model.forecast(10**9)
    if not uses_covariates(model):
        assert_allclose(model.predict(future[[]]), model.predict(future))
        return
    with pytest.raises(ValueError, match=r"'price'.*2021-03-23"):
        model.predict(future.drop(columns="price"))
    with_empty_cell = future.assign(price=future["price"].mask(future.index.day == 25))
    if allows_missing_covariates(model):
        with pytest.warns(skts.FallbackWarning, match="'price'"):
            assert np.isfinite(model.predict(with_empty_cell)).all()
    else:
        with pytest.raises(ValueError, match=r"'price'.*2021-03-25"):
            model.predict(with_empty_cell)


HORIZON = 6
TREES = LGBMRegressor(n_estimators=15, min_child_samples=5, n_jobs=1)
# Each kind of mess, with the words by which a message names it.
CAUSES = {
    "gaps": r"missing|gap",
    "empty cells": r"'price'|'sky'",
    "late launch": r"at least|sample|too (few|short)",
    "zeros": r"zero|positive",
    "near-constant": r"'price'",
    "out of range": r"'price'",
    "clock change": r"clock",
}
# The only warnings that excuse an implausible forecast.
EXCUSES = {
    "near-constant": "training range: 'price'",
    "out of range": "training range: 'price'",
    "late launch": "'b'.*too few",
}


def messy_panel(seed):
    """Three series of counts with a price and a text column, and two or three kinds of mess."""
    rng = np.random.default_rng(seed)
    kinds = list(CAUSES)
    # Seven seeds in a row bring every kind.
    mess = {kinds[seed % 7], *rng.choice(kinds, 2, replace=False).tolist()}
    times = pd.date_range("2023-01-02", periods=90)
    if "clock change" in mess:
        end = rng.choice(["2023-03-26 05:00", "2023-10-29 05:00", "2023-10-30 12:00"])
        times = pd.date_range(end=str(end), periods=90, freq="h", tz="Europe/Berlin")
    index = pd.MultiIndex.from_product([list("abc"), times], names=["shop", "time"])
    step = np.tile(np.arange(90), 3)
    shop = index.codes[0]
    is_future = step >= 90 - HORIZON

    price = rng.normal(10, 1, len(index))
    y = rng.poisson((shop + 1) * (20 + 4 * np.sin(step * 2 * np.pi / 7) + 10 - price)) * 1.0
    X = pd.DataFrame({"price": price, "sky": rng.choice(["sun", "rain"], len(index))}, index)
    keep = np.ones(len(index), dtype=bool)
    if "near-constant" in mess:
        wobble = rng.choice([1e-15, 1e-9, 1e-4]) * rng.normal(size=len(index))
        X["price"] = np.where(is_future, 10.99, 9.99 + wobble)
    if "out of range" in mess:
        X.loc[is_future & (shop == 1), "price"] *= 1000
    if "empty cells" in mess:
        X = X.mask((rng.random(X.shape) < 0.1) & (~is_future | (seed % 2 == 0))[:, None])
    if "zeros" in mess:
        y[(shop == 0) & (rng.random(len(y)) < 0.8)] = 0
        y[(shop == 2) & (step < 50)] = 0
    if "late launch" in mess:
        keep &= (shop != 1) | (step >= rng.choice([60, 78, 82]))
    if "gaps" in mess:
        y[rng.random(len(y)) < 0.05] = np.nan
        keep &= (rng.random(len(y)) > 0.05) | (step >= 89 - HORIZON)
    train = keep & ~is_future
    return X[train], pd.Series(y, index)[train], X[is_future], mess


@pytest.mark.parametrize("seed", range(7))
@each([*FORECASTERS, skts.RecursiveForecaster(TREES, lags=3)])
def test_messy_data_gives_a_plausible_forecast_or_names_the_cause(model, seed):
    X, y, future, mess = messy_panel(seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            table = clone(model).fit(X, y).forecast(HORIZON, future, level=80).loc[future.index]
        except ValueError as error:
            assert re.search("|".join(CAUSES[kind] for kind in mess), str(error)), (mess, error)
            return
    size = table.abs().groupby("shop").max().div(y.groupby("shop").max(), axis=0)
    is_plausible = size["forecast"].max() < 5 and size.max(axis=None) < 20
    if not (is_plausible and np.isfinite(table).all(axis=None)):
        assert not isinstance(model, skts.AutoForecaster), (mess, size)
        excuses = "|".join(EXCUSES[kind] for kind in mess if kind in EXCUSES)
        assert excuses, (mess, size)
        assert any(re.search(excuses, str(w.message)) for w in caught), (mess, size)


@each([e for e in ESTIMATORS if hasattr(e, "_parameter_constraints")], "estimator")
def test_every_parameter_is_constrained(estimator):
    X, y = daily()
    for name in estimator.get_params(deep=False):
        broken = clone(estimator)
        setattr(broken, name, object())
        with pytest.raises((ValueError, TypeError), match=name):
            broken.fit(X, y)


@both_shapes
@each(FEATURES, "features")
def test_features_keep_rows_and_see_no_future(features, data):
    X, y, later, observed = train_and_test(data)
    fitted = clone(features)
    past = fitted.fit_transform(X, y)
    assert past.index.equals(X.index)
    assert list(past) == list(fitted.get_feature_names_out())
    pd.testing.assert_frame_equal(past[list(X)], X)
    pd.testing.assert_frame_equal(fitted.transform(X[::-1]), past[::-1], check_freq=False)

    whole = clone(features).fit_transform(pd.concat([X, later]), pd.concat([y, observed * 9]))
    expected = pd.concat([past, fitted.transform(later)])
    pd.testing.assert_frame_equal(whole[list(past)], expected, check_freq=False)


@both_shapes
@each(TARGET_TRANSFORMERS, "transformer")
def test_target_transformers_see_no_future(transformer, data):
    _, y, _, later = train_and_test(data)
    transformer = clone(transformer).fit(y)
    times = later.index.get_level_values(-1)
    known = times < times.max()
    expected = transformer.transform(later)
    assert_allclose(transformer.transform(later.where(known, 999))[known], expected[known])
    assert_allclose(transformer.inverse_transform(expected), later)
    assert_array_equal(transformer.inverse_transform(transformer.transform(y)), y)
