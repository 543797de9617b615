"""`save` completes what intervals need, so a loaded model answers without fitting."""

import logging
import runpy
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from sklearn.base import BaseEstimator, clone
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeRegressor

import skts
from skts.core._base import BaseForecaster

FORECASTERS = runpy.run_path(str(Path(__file__).parents[1] / "test_common.py"))["FORECASTERS"]
SAVED = Path(__file__).parent / "saved"


def linear(**settings):
    return skts.RecursiveForecaster(Ridge(), lags=2, **settings)


NESTED = [
    make_pipeline(skts.CalendarFeatures(), linear()),
    GridSearchCV(linear(), {"lags": [1, 2]}, cv=skts.RollingOriginSplit(2, 2)),
    skts.EnsembleForecaster([linear(), make_pipeline(skts.TrendFeatures(), skts.GlobalRidge(3))]),
    skts.StackedForecaster([linear(), skts.Drift()], 2),
    skts.HierarchicalForecaster(linear(), "ols"),
    skts.AdjustedForecaster(linear()),
    linear(target_transformer=skts.AdaptiveScaler()),
]


def sales(length=45):
    days = pd.date_range("2024-01-01", periods=length, name="day")
    index = pd.MultiIndex.from_product([["a", "b"], days], names=["store", "day"])
    y = pd.Series(50 + np.random.default_rng(0).normal(size=len(index)).cumsum(), index)
    return pd.DataFrame(index=index), y


def reloaded(model, folder, trusted=None):
    with warnings.catch_warnings(action="error"):
        skts.save(model, folder / "model.skts", trusted=trusted)
    return skts.load(folder / "model.skts", trusted=trusted)


def descendants(cls):
    return {cls}.union(*map(descendants, cls.__subclasses__()))


@contextmanager
def recorded_fits():
    """The names of the forecasters and regressors that learn anything within the block."""
    fits = []

    def recording(method):
        def recorded(self, *args, **kwargs):
            fits.append(type(self).__name__)
            return method(self, *args, **kwargs)

        return recorded

    with pytest.MonkeyPatch.context() as patch:
        for cls in descendants(BaseForecaster):
            for name in {"_fit", "_fit_series"} & vars(cls).keys():
                patch.setattr(cls, name, recording(vars(cls)[name]))
        for cls in (Ridge, DecisionTreeRegressor):
            patch.setattr(cls, "fit", recording(cls.fit))
        yield fits


def answers(model):
    """Quantiles past any horizon that a model states, and the means and paths behind totals."""
    totals = skts.forecast(model, 2, level=80, aggregate="cumulative")
    return pd.concat([skts.forecast(model, 8, level=80), totals])


@pytest.mark.filterwarnings("ignore::skts.FallbackWarning")
@pytest.mark.parametrize("template", [*FORECASTERS, *NESTED], ids=lambda m: type(m).__name__)
def test_a_loaded_model_answers_without_fitting(template, tmp_path):
    X, y = sales()
    is_past = y.index.get_level_values("day") < y.index[-1][1]
    model = clone(template).fit(X[is_past], y[is_past])
    loaded = reloaded(model, tmp_path)
    with recorded_fits() as fits:
        assert_frame_equal(answers(loaded), answers(model), rtol=1e-9)
        skts.update(loaded, X[~is_past], y[~is_past])
        assert np.isfinite(skts.forecast(loaded, 2, level=80)).all(axis=None)
    assert fits == []


@pytest.mark.parametrize(
    "template", [linear(), skts.GlobalRidge(3), skts.HierarchicalForecaster(linear())], ids=repr
)
def test_points_cost_no_calibration_and_saving_changes_no_answer(template, tmp_path):
    X, y = sales()
    saved, unsaved = (clone(template).fit(X, y) for _ in range(2))
    with recorded_fits() as fits:
        unsaved.forecast(3)
        assert fits == []
        expected = answers(unsaved)
        assert fits != []
        fits.clear()
        reloaded(unsaved, tmp_path)
        assert fits == []
    reloaded(saved, tmp_path)
    assert_frame_equal(answers(saved), expected, check_exact=True)


@pytest.mark.parametrize(
    "template",
    [
        skts.ConformalForecaster(make_pipeline(linear()), skts.RollingOriginSplit(2, 3)),
        skts.StackedForecaster(
            {"ridge": skts.GlobalRidge(2), "drift": skts.Drift()}, 2, interval_weights={"ridge": 0}
        ),
    ],
    ids=["conformal", "stacked"],
)
def test_members_that_give_only_points_are_not_calibrated(template, tmp_path):
    model = clone(template).fit(*sales())
    with recorded_fits() as fits:
        reloaded(model, tmp_path)
    assert fits == []


@pytest.mark.filterwarnings("ignore:Ridge has 2 features")
def test_a_model_too_short_for_intervals_is_saved_with_its_refusal(tmp_path):
    model = linear().fit(None, [1.0, 3.0, 2.0, 4.0])
    loaded = reloaded(model, tmp_path)
    assert_frame_equal(loaded.forecast(2), model.forecast(2))
    with recorded_fits() as fits, pytest.raises(ValueError, match="too few for that"):
        loaded.forecast(2, level=80)
    assert fits == []


def test_a_warning_of_the_calibration_waits_for_the_first_intervals(tmp_path):
    X, y = sales()
    frozen = FrozenEstimator(Ridge().fit(*linear().fit(X, y).training_matrix()))
    model = skts.RecursiveForecaster(frozen, lags=2).fit(X, y)
    loaded = reloaded(reloaded(model, tmp_path, [FrozenEstimator]), tmp_path, [FrozenEstimator])
    for each in (model, loaded):
        with pytest.warns(skts.FallbackWarning, match="cannot be refitted"):
            each.forecast(1, level=80)
        with warnings.catch_warnings(action="error"):
            each.forecast(1, level=80)


class Demanding(Ridge):
    def fit(self, X, y):
        if len(y) < 80:
            raise RuntimeError("Too few rows for me.")
        return super().fit(X, y)


def test_a_regressor_that_fails_on_fewer_rows_is_saved_and_reported(tmp_path, caplog):
    model = skts.RecursiveForecaster(Demanding(), lags=2).fit(*sales())
    with caplog.at_level(logging.WARNING, "skts"):
        loaded = reloaded(model, tmp_path, [Demanding])
    assert "Too few rows for me" in caplog.text
    assert_frame_equal(loaded.forecast(2), model.forecast(2))
    with pytest.raises(RuntimeError, match="Too few rows for me"):
        loaded.forecast(2, level=80)


class Holder(BaseEstimator):
    def __init__(self, models):
        self.models = models


def test_forecasters_are_found_in_a_users_own_object(tmp_path):
    holder = Holder({"fitted": [linear().fit(*sales())], "unfitted": linear()})
    loaded = reloaded(holder, tmp_path, [Holder])
    with recorded_fits() as fits:
        loaded.models["fitted"][0].forecast(2, level=80)
    assert fits == []


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("name", ["global-ridge", "direct-uncalibrated"])
def test_saving_a_released_file_again_completes_it(name, tmp_path):
    loaded = reloaded(skts.load(SAVED / f"{name}.skts"), tmp_path)
    future = runpy.run_path(str(SAVED / "write_missing.py"))["data"]()[2]
    expected = skts.load(SAVED / f"{name}.skts").forecast(4, future, level=80)
    with recorded_fits() as fits:
        assert_frame_equal(loaded.forecast(4, future, level=80), expected, rtol=1e-9)
    assert fits == []
