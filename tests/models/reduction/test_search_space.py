import numpy as np
import optuna
import pytest
from lightgbm import LGBMRegressor
from sklearn.ensemble import (
    GradientBoostingRegressor,
    HistGradientBoostingRegressor,
    RandomForestRegressor,
)
from sklearn.linear_model import ElasticNet, LinearRegression, Ridge
from sklearn.pipeline import make_pipeline

import skts
from skts.core._hints import SearchHints

HINTS = SearchHints((7, 365), horizon=7, n_observations=40, positive=True)


def suggest(model, hints=HINTS, seed=0):
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    trial = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed)).ask()
    return model._suggest_params(trial, hints)


@pytest.mark.parametrize(
    "make",
    [
        lambda: LGBMRegressor(n_estimators=3, n_jobs=1),
        lambda: pytest.importorskip("xgboost").XGBRegressor(n_estimators=3, n_jobs=1),
        lambda: RandomForestRegressor(3),
        lambda: GradientBoostingRegressor(n_estimators=3),
        lambda: HistGradientBoostingRegressor(max_iter=3),
        lambda: skts.ConditionalInferenceTree(),
        Ridge,
        ElasticNet,
    ],
)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_suggestions_can_be_fitted(sales, make):
    for seed in range(2):
        model = skts.RecursiveForecaster(make(), engine="compiled")
        params = suggest(model, seed=seed)
        assert len(params) > 1
        assert not {"estimator__n_estimators", "estimator__max_iter"} & set(params)
        assert np.isfinite(model.set_params(**params).fit(None, sales(40)[1]).forecast(2)).all(
            axis=None
        )


def test_the_lags_of_an_inner_step_are_tuned_in_place():
    model = skts.RecursiveForecaster(make_pipeline(skts.LagFeatures([1, 5]), Ridge()))
    assert set(suggest(model)) == {"estimator__lagfeatures__lags", "estimator__ridge__alpha"}


def test_the_given_lags_and_a_year_of_whole_weeks_are_among_the_choices():
    model, hints = (
        skts.RecursiveForecaster(LinearRegression(), [1, 5]),
        SearchHints((7, 365), 7, 2000, True),
    )
    choices = [suggest(model, hints, seed)["lags"] for seed in range(40)]
    assert [1, 5] in choices
    assert any(364 in lags for lags in choices)
    assert suggest(model.set_params(lags=0)) == {}


@pytest.mark.parametrize("library", ["lightgbm", "xgboost"])
def test_a_setting_given_by_its_alias_is_left_alone(library):
    make = LGBMRegressor if library == "lightgbm" else pytest.importorskip("xgboost").XGBRegressor
    params = suggest(skts.RecursiveForecaster(make(eta=0.3, **{"lambda": 2})))
    assert "estimator__n_estimators" in params
    assert not {"estimator__learning_rate", "estimator__reg_lambda"} & set(params)
