"""Fits that share work give the models that separate fits would."""

import lightgbm as lgb
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.linear_model import Ridge

from skts import DirectForecaster, RecursiveForecaster
from skts.models.reduction._binned_data import shared_training_data


@pytest.mark.filterwarnings("ignore::skts.FallbackWarning")
@pytest.mark.parametrize("columns", [[], ["price", "promo", "sky", "region"]])
def test_ridge_steps_equal_separate_fits(shops, columns, monkeypatch):
    X, y = shops
    X = X.assign(price=X["price"].mask(X["price"] > 2))[columns]
    y = (y + 1e4).mask(np.arange(len(y)) % 37 == 20)
    n_fits = []
    fit = Ridge.fit
    monkeypatch.setattr(Ridge, "fit", lambda *a, **k: n_fits.append(1) or fit(*a, **k))
    model = DirectForecaster(Ridge(3), 5, 7, rolling=4, past_covariates=columns[1:2]).fit(X, y)
    assert len(n_fits) == 1
    for step, regressor in enumerate(model.estimators_, 1):
        expected = Ridge(3).fit(*model.training_matrix(step))
        assert_allclose(regressor.coef_, expected.coef_, atol=1e-8)
        assert_allclose(regressor.intercept_, expected.intercept_, atol=1e-4)
    future = X.groupby("shop").tail(5)
    model.fit(X.drop(future.index), y.drop(future.index))
    compiled = model.predict(future.fillna(0))
    assert_allclose(compiled, model.set_params(engine="general").predict(future.fillna(0)))


@pytest.fixture
def binned_sizes(monkeypatch):
    sizes = []
    start = lgb.Dataset.__init__

    def note(self, data, *args, **options):
        sizes.append(len(data))
        start(self, data, *args, **options)

    monkeypatch.setattr(lgb.Dataset, "__init__", note)
    return sizes


@pytest.mark.parametrize("params", [{}, {"objective": "poisson", "subsample_freq": 1}])
def test_lightgbm_steps_are_binned_once(sales, lightgbm, binned_sizes, params):
    lightgbm.set_params(subsample=0.7, verbose=-1, **params)
    model = DirectForecaster(lightgbm, 3, 7).fit(None, sales()[1])
    assert binned_sizes.count(291) == 1
    for step, regressor in enumerate(model.estimators_, 1):
        features, target = model.training_matrix(step)
        expected = clone(lightgbm).fit(features, target)
        assert_array_equal(regressor.predict(features), expected.predict(features))
        assert regressor.n_iter_ == expected.n_iter_
        assert regressor.best_iteration_ == expected.best_iteration_


def test_trials_share_bins_only_where_they_may(sales, lightgbm, binned_sizes):
    X, y = sales()
    trials = [{}, {"num_leaves": 4}, {"max_bin": 7}, {"learning_rate": 0.1}]
    models = [RecursiveForecaster(clone(lightgbm).set_params(**params), 3) for params in trials]
    expected = [model.fit(X[:290], y[:290]).predict(X[290:]) for model in models]
    binned_sizes.clear()
    with shared_training_data():
        shared = [model.fit(X[:290], y[:290]).predict(X[290:]) for model in models]
    assert_array_equal(shared, expected)
    assert binned_sizes.count(287) == 2
