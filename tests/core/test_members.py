"""Members that share a Panel answer as they do on frames; other estimators are honoured."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skts
from skts.core._grid import accepting_revisions
from skts.core._handle import ForecasterHandle
from skts.core._members import fit_member, member_forecast, member_quantiles, updated_member
from skts.testing._data import daily, panel, split

pytestmark = pytest.mark.filterwarnings("ignore::skts.FallbackWarning")


def ridge():
    return skts.RecursiveForecaster(Ridge(), lags=3)


def as_panel(X, y):
    return ForecasterHandle(ridge().fit(X, y)).observed


def test_members_hold_no_copy_of_the_history(tmp_path):
    X, y, later, actual = split(*panel())
    model = skts.EnsembleForecaster([skts.Naive(), ridge()]).fit(X, y).update(later, actual)
    skts.save(model, tmp_path / "model.skts")
    for ensemble in (model, skts.load(tmp_path / "model.skts")):
        assert all(member._observed.y is ensemble._observed.y for member in ensemble.estimators_)


@pytest.mark.parametrize("template", [skts.Drift(), ridge(), skts.SARIMA((1, 0, 0))], ids=repr)
def test_part_of_a_panel_gives_what_its_frames_give(template):
    X, y = panel()
    history = as_panel(X.assign(size=X.index.codes[0]), y)
    ends = history.offsets[1:]
    some = np.array([1, 2])
    start = history.windows(some, history.offsets[some], ends[some] - 12)
    grown = history.windows(history.ids, history.offsets[:-1], ends - 6)
    future = history.as_future(history.ids, ends - 6, ends)

    member = updated_member(fit_member(template, start), grown)
    expected = clone(template).fit(*start.to_xy()).update(*grown.to_xy())
    assert_allclose(member_forecast(member, future), expected.predict(future.to_xy()[0]))
    assert_allclose(
        member_quantiles(member, future, [0.9]),
        expected.predict_quantiles(future.to_xy()[0], [0.9]),
    )


@pytest.mark.parametrize("freq", ["h", "30min"])
@pytest.mark.parametrize("day", ["2023-10-29", "2023-03-26"])
def test_earlier_cutoffs_around_a_clock_change_equal_updates(freq, day):
    index = pd.date_range(end=f"{day} 08:00", periods=120, freq=freq, tz="Europe/Berlin")
    rng = np.random.default_rng(0)
    y = pd.Series(rng.normal(size=120).cumsum(), index)
    X = pd.DataFrame(index=index)
    history = as_panel(X, y)
    stops = np.arange(100, 117)
    member = fit_member(ridge(), history.windows(history.ids, np.array([0]), stops[:1]))
    future = history.as_future(np.zeros_like(stops), stops, stops + 3)
    together = member_forecast(updated_member(member, history), future).reshape(-1, 3)

    model = ridge().fit(X[:100], y[:100])
    for stop, found in zip(stops, together, strict=True):
        assert_allclose(found, model.predict(X[stop : stop + 3]))
        model.update(X[stop : stop + 1], y[stop : stop + 1])


@pytest.mark.parametrize("in_pipeline", [False, True])
@pytest.mark.parametrize("routing", [False, True])
def test_weights_reach_a_member_by_label(in_pipeline, routing):
    X, y, future, _ = split(*daily())
    weights = pd.Series(np.linspace(0.01, 1, len(y)), y.index)
    expected = ridge().fit(X, y, sample_weight=weights.to_numpy()).predict(future)
    with sklearn.config_context(enable_metadata_routing=routing):
        member = ridge()
        if routing:
            member.estimator.set_fit_request(sample_weight=True)
            member.set_fit_request(sample_weight=True)
        model = skts.EnsembleForecaster([make_pipeline(member) if in_pipeline else member])
        assert_allclose(model.fit(X, y, sample_weight=weights[::-1]).predict(future), expected)


def test_weights_that_are_declined_or_cannot_be_used():
    X, y, future, _ = split(*daily())
    weights = pd.Series(np.linspace(0.01, 1, len(y)), y.index)
    with sklearn.config_context(enable_metadata_routing=True):
        model = skts.EnsembleForecaster([ridge().set_fit_request(sample_weight=False)])
        model.fit(X, y, sample_weight=weights)
    assert_allclose(model.predict(future), ridge().fit(X, y).predict(future))
    with pytest.warns(skts.FallbackWarning, match="Naive takes no sample_weight"):
        skts.EnsembleForecaster([skts.Naive()]).fit(X, y, sample_weight=weights)
    with pytest.raises(ValueError, match="sample_weight is indexed by time"):
        ridge().fit(X, y, sample_weight=weights.shift(freq="D"))


def test_revisions_reach_every_member_only_when_accepted():
    _, y = daily()
    piped = make_pipeline(skts.CalendarFeatures(), skts.Naive())
    model = skts.EnsembleForecaster([skts.Naive(), piped]).fit(None, y)
    with pytest.raises(ValueError, match="another value"):
        model.update(None, y[-2:] * 0)
    with accepting_revisions():
        model.update(None, y[-2:] * 0)
    assert model.forecast(1)["forecast"].item() == 0


class Last:
    """A forecaster that inherits nothing at all."""

    def fit(self, X, y):
        self.last = float(np.asarray(y)[-1])
        return self

    update = fit

    def predict(self, X):
        return np.full(len(X), self.last)


class LastWithQuantiles(Last):
    def predict_quantiles(self, X, quantiles):
        return self.predict(X)[:, None] + np.asarray(quantiles) - 0.5


class LastWithPaths(Last):
    def simulate(self, X, n_paths, random_state):
        noise = np.random.default_rng(random_state).uniform(-0.5, 0.5, (len(X), n_paths))
        return self.predict(X)[:, None] + noise


@pytest.mark.parametrize("kind", [LastWithQuantiles, LastWithPaths])
@pytest.mark.parametrize(
    "around",
    [
        lambda model: model,
        lambda model: make_pipeline(skts.CalendarFeatures(), model),
        lambda model: skts.EnsembleForecaster([model]),
    ],
    ids=["alone", "pipeline", "ensemble"],
)
def test_an_estimator_that_inherits_nothing_is_honoured(kind, around):
    X, y, later, actual = split(*daily())
    model = skts.update(around(kind()).fit(X, y), later[:3], actual[:3])
    table = skts.forecast(model, 2, later[3:], level=80)
    assert table.index.equals(later.index[3:5])
    assert_allclose(table - actual.iloc[2], [[0, -0.4, 0.4]] * 2, atol=0.03)
    if kind is LastWithPaths or isinstance(model, skts.EnsembleForecaster):
        paths = skts.simulate(model, later[3:], 2000)
        assert_allclose(paths.std(axis=1), 12**-0.5, rtol=0.06)


class RunningTotal(TransformerMixin, BaseEstimator):
    def fit(self, X, y):
        self.total_ = y.sum()
        return self

    def update(self, X, y):
        self.total_ += y.sum()
        return self

    def transform(self, X):
        return X


def test_a_steps_own_update_is_called_and_undone_after_an_error():
    X, y, later, actual = split(*daily())
    model = make_pipeline(RunningTotal(), skts.Naive()).fit(X, y)
    with pytest.raises(ValueError, match="another value"):
        skts.update(model, X[-1:], y[-1:] + 1)
    skts.update(model, later, actual)
    assert_allclose(model[0].total_, y.sum() + actual.sum())


def test_a_frozen_target_transformer_keeps_its_scale():
    _, y = daily()
    scaler = FrozenEstimator(StandardScaler().fit([[0.0], [2.0]]))
    model = skts.Naive(target_transformer=scaler).fit(None, y)
    assert model.target_transformer_.mean_ == 1
    assert_allclose(model.forecast(1), y.iloc[-1])


def test_a_frozen_forecaster_is_not_updated_in_silence():
    X, y, later, actual = split(*daily())
    model = skts.Naive().fit(X, y)
    with pytest.raises(ValueError, match="frozen Naive"):
        skts.update(FrozenEstimator(model), later, actual)
    assert model.cutoff_ == y.index[-1]
