"""The contract, checked on every public estimator."""

import pickle
from importlib.util import find_spec

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator, clone
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeRegressor
from sklearn.utils.estimator_checks import parametrize_with_checks

import skts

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
    skts.DirectForecaster(Ridge(), 3, lags=2, beyond_horizon="recurse"),
    skts.SARIMA((1, 0, 0)),
    skts.AutoSARIMA(),
    skts.ETS(),
    skts.AutoETS(),
    skts.Theta(),
    skts.Croston(),
    skts.AdditiveForecaster(),
    skts.GAMForecaster(),
    skts.TunedForecaster(skts.RecursiveForecaster(Ridge()), cv=split(), n_trials=2),
    skts.EnsembleForecaster([("naive", skts.Naive()), ("drift", skts.Drift())]),
    skts.ConformalForecaster(skts.Drift(), split()),
    skts.HierarchicalForecaster(skts.Drift(), "ols"),
    skts.PerSeriesForecaster(skts.RecursiveForecaster(Ridge(), lags=2)),
    skts.ResidualForecaster(skts.Drift(), skts.RecursiveForecaster(Ridge(), lags=2)),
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


def cannot_hold(estimator):
    """The scikit-learn checks that no time-series estimator of this kind can pass."""
    if type(estimator) in map(type, REGRESSORS):
        return {}
    checks = {}
    if not isinstance(estimator, skts.BoxCox | skts.SeriesScaler | skts.Clipper):
        checks["check_methods_sample_order_invariance"] = ROW_ORDER
        checks["check_methods_subset_invariance"] = ROW_ORDER
    if type(estimator) not in map(type, TARGET_TRANSFORMERS):
        checks["check_estimators_empty_data_messages"] = NO_COLUMNS
    if hasattr(estimator, "forecast"):
        checks["check_estimators_nan_inf"] = NAN_IN_TRAINING
    if isinstance(
        estimator, skts.RecursiveForecaster | skts.DirectForecaster | skts.TunedForecaster
    ):
        for kind in ("dense", "sparse"):
            checks[f"check_sample_weight_equivalence_on_{kind}_data"] = REPEATED_ROWS
    if isinstance(estimator, skts.FourierFeatures | skts.TrendFeatures):
        checks["check_transformer_general"] = NEXT_STEPS
        checks["check_transformer_data_not_an_array"] = NEXT_STEPS
    if isinstance(estimator, skts.LagFeatures | skts.RollingFeatures):
        checks["check_fit_idempotent"] = UNKNOWN_LAGS
    return checks


@parametrize_with_checks(ESTIMATORS, expected_failed_checks=cannot_hold)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_every_public_estimator_is_covered():
    public = {getattr(skts, name) for name in skts.__all__}
    classes = {c for c in public if isinstance(c, type) and issubclass(c, BaseEstimator)}
    absent = set() if find_spec("skforecast") else {skts.SkforecastRegressor}
    assert classes - set(map(type, ESTIMATORS)) == absent


def each(estimators, name="model"):
    return pytest.mark.parametrize(name, estimators, ids=lambda e: type(e).__name__)


def daily(n=84, seed=0, start="2021-01-04"):
    rng = np.random.default_rng(seed)
    index = pd.date_range(start, periods=n, freq="D", name="date")
    X = pd.DataFrame({"price": rng.normal(size=n), "promo": rng.integers(2, size=n)}, index=index)
    season = 5 * np.sin(2 * np.pi * np.arange(n) / 7)
    y = 50 + 0.1 * np.arange(n) + season + 2 * X["promo"] - X["price"] + rng.normal(size=n)
    return X, y.rename("sales")


def panel():
    """Three series that end together and start apart."""
    parts = {"a": daily(seed=1), "b": daily(70, 2, "2021-01-18"), "c": daily(seed=3)}
    X, y = (pd.concat({k: v[i] for k, v in parts.items()}, names=["shop"]) for i in (0, 1))
    return X, y


def train_and_test(data, held_out=6):
    X, y = data
    times = X.index.get_level_values(-1)
    train = times <= times.max() - pd.Timedelta(days=held_out)
    return X[train], y[train], X[~train], y[~train]


both_shapes = pytest.mark.parametrize("data", [daily(), panel()], ids=["single", "panel"])


@both_shapes
@each(FORECASTERS)
def test_an_answer_belongs_to_its_row(model, data):
    X, y, future, _ = train_and_test(data)
    model = clone(model).fit(X, y)
    expected = model.predict(future)
    assert type(expected) is np.ndarray
    assert expected.shape == (len(future),)
    assert np.isfinite(expected).all()

    order = np.r_[np.random.default_rng(0).permutation(len(future)), 0, 0]
    assert_allclose(model.predict(future.iloc[order, ::-1]), expected[order])
    assert_allclose(model.predict(future.iloc[:2]), expected[:2])
    assert_allclose(model.predict(pd.concat([future, X.iloc[-3:]]))[:-3], expected)
    assert_allclose(model.forecast(6, future)["forecast"].loc[future.index], expected)
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(future), expected)


@both_shapes
@each(FORECASTERS)
def test_uncertainty(model, data):
    X, y, future, _ = train_and_test(data)
    model = clone(model).fit(X, y)
    frame = model.forecast(6, future, level=[50, 80]).loc[future.index]
    assert list(frame) == ["forecast", "lower_50", "upper_50", "lower_80", "upper_80"]
    quantiles = model.predict_quantiles(future, [0.1, 0.25, 0.75, 0.9])
    assert_allclose(quantiles, frame[["lower_80", "lower_50", "upper_50", "upper_80"]])
    assert (np.diff(quantiles) >= 0).all()
    assert (quantiles[:, 0] < quantiles[:, -1]).all()
    assert_allclose(model.predict_quantiles(future.iloc[:2], [0.9])[:, 0], quantiles[:2, -1])

    paths = model.simulate(future, 400, random_state=1)
    assert paths.shape == (len(future), 400)
    assert_array_equal(model.simulate(future, 400, random_state=1), paths)
    assert not np.array_equal(model.simulate(future, 400, random_state=2), paths)
    inside = (quantiles[:, :1] <= paths) & (paths <= quantiles[:, -1:])
    assert 0.65 < inside.mean() < 0.95


@both_shapes
@each(FORECASTERS)
def test_fitted_values_and_residuals(model, data):
    X, y = data
    model = clone(model).fit(X, y)
    fitted, residuals = model.predict(X), model.residuals_.loc[y.index]
    assert np.isfinite(fitted).all()
    known = residuals.notna().to_numpy()
    assert known.mean() > 0.6
    assert_allclose((y - fitted)[known], residuals[known], atol=1e-9)
    assert residuals.std() > 0.1


@both_shapes
@each(FORECASTERS)
def test_no_later_value_changes_a_forecast(model, data):
    X, y, later, observed = train_and_test(data)
    times = later.index.get_level_values(-1)
    known = times <= times.unique()[3]
    model = clone(model).fit(X, y)
    first_step = times == times.min()
    at_cutoff = model.predict(later)

    changed = later.copy()
    changed.loc[times == times.max(), "price"] += 100
    assert_allclose(model.predict(changed)[known], at_cutoff[known])

    one_step = []
    for values in (observed, observed.where(known, observed * 3)):
        updated = pickle.loads(pickle.dumps(model)).update(later, values)
        one_step.append(updated.predict(later))
    up_to_change = times <= times.unique()[4]
    assert_allclose(one_step[0][up_to_change], one_step[1][up_to_change])
    assert_allclose(one_step[0][first_step], at_cutoff[first_step], rtol=0.02)


@each(FORECASTERS)
def test_update_in_pieces_equals_update_at_once(model):
    X, y = daily()
    whole, pieces = (clone(model).fit(X[:70], y[:70]) for _ in range(2))
    assert whole.cutoff_ == X.index[69]
    assert whole.update(X[70:78], y[70:78]) is whole
    pieces.update(X[70:73], y[70:73]).update(X[73:78], y[73:78])
    assert whole.cutoff_ == pieces.cutoff_ == X.index[77]
    assert_allclose(whole.predict(X[78:]), pieces.predict(X[78:]))
    with pytest.raises(ValueError, match="already have another value"):
        whole.update(X[76:80], y[76:80] + 1)
    assert_allclose(whole.predict(X[78:]), pieces.predict(X[78:]))


@each(FORECASTERS)
def test_a_missing_row_equals_a_missing_value(model):
    X, y = daily()
    X, gaps = X[[]], X.index[[30, 31, 55]]
    dropped = clone(model).fit(X.drop(gaps), y.drop(gaps)).forecast(5)
    masked = clone(model).fit(X, y.mask(y.index.isin(gaps))).forecast(5)
    assert np.isfinite(dropped["forecast"]).all()
    pd.testing.assert_frame_equal(dropped, masked, check_freq=False)


@each(FORECASTERS)
def test_the_form_of_the_input_does_not_matter(model):
    polars = pytest.importorskip("polars")
    X, y, future, _ = train_and_test(daily())
    before = X.copy(), y.copy()
    expected = clone(model).fit(X, y).predict(future)
    pd.testing.assert_frame_equal(X, before[0])
    pd.testing.assert_series_equal(y, before[1])
    order = np.random.default_rng(0).permutation(len(X))
    forms = [
        (X.iloc[order], y.iloc[order], future),
        (X.to_period(), y.to_period(), future.to_period()),
        (X.reset_index(), y.to_numpy(), future.reset_index()),
        (X.to_numpy(), y, future.to_numpy()),
        (
            polars.from_pandas(X.reset_index()),
            polars.Series(y.to_numpy()),
            polars.from_pandas(future.reset_index()),
        ),
    ]
    for X_form, y_form, future_form in forms:
        assert_allclose(clone(model).fit(X_form, y_form).predict(future_form), expected)


@each(FORECASTERS)
def test_series_are_matched_by_label(model):
    X, y, future, _ = train_and_test(panel())
    expected = clone(model).fit(X, y).predict(future)
    assert_allclose(clone(model).fit(X[::-1], y[::-1]).predict(future), expected)


@each(FORECASTERS)
def test_one_short_series_does_not_sink_a_panel(model):
    X, y = panel()
    keep = (X.index.get_level_values("shop") != "b") | (
        X.index.get_level_values(-1) == "2021-03-28"
    )
    frame = clone(model).fit(X[keep][[]], y[keep]).forecast(3, level=50)
    assert np.isfinite(frame.loc[["a", "b", "c"]]).all(axis=None)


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
def test_a_constant_series_stays_constant(model):
    _, y = daily()
    frame = clone(model).fit(None, y * 0 + 4).forecast(3, level=50)
    assert_allclose(frame["forecast"], 4, rtol=1e-3)
    assert np.isfinite(frame).all(axis=None)


@each(FORECASTERS)
def test_clock_changes(model):
    index = pd.date_range("2021-10-24", "2021-11-02", freq="h", tz="Europe/London")
    y = pd.Series(20 + np.random.default_rng(0).normal(size=len(index)) + index.hour, index)
    for cutoff in (-60, -10):
        frame = clone(model).fit(None, y[:cutoff]).forecast(-cutoff)
        assert frame.index.equals(index[cutoff:])
        assert np.isfinite(frame["forecast"]).all()


@each(FORECASTERS)
def test_target_transformers_are_undone(model):
    X, y, future, _ = train_and_test(daily())
    inside = clone(model).set_params(target_transformer=[skts.Clipper(), skts.BoxCox(0)])
    outside = clone(model).fit(X, np.log(y))
    assert_allclose(inside.fit(X, y).predict(future), np.exp(outside.predict(future)), rtol=1e-4)


@each(FORECASTERS)
def test_date_features_reach_over_gaps_and_skipped_steps(model):
    X, y = daily()
    X, y = X[[]].drop(X.index[40]), y.drop(X.index[40])
    pipeline = make_pipeline(skts.FourierFeatures({7: 1}), clone(model)).fit(X[:-6], y[:-6])
    expected = skts.forecast(pipeline, 6)["forecast"]
    assert_allclose(pipeline.predict(X[-2:]), expected[-2:])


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
    try:
        answer = model.predict(future.assign(price=future["price"].mask(future.index.day == 25)))
    except ValueError as error:
        assert "'price'" in str(error)
        assert "2021-03-25" in str(error)
    else:  # only a model that ignores the covariate may answer
        assert_allclose(answer, model.predict(future.assign(price=future["price"] + 9)))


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
