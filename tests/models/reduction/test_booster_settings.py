"""Boosters' settings under their other names, and the search spaces that follow from them."""

import numpy as np
import optuna
import pytest
from lightgbm import LGBMRegressor
from lightgbm.basic import _ConfigAliases
from sklearn.base import clone
from sklearn.linear_model import Ridge
from xgboost import XGBRegressor, XGBRFRegressor

from skts.core._hints import SearchHints
from skts.models.reduction._booster_settings import _NAMES, is_set, setting, setting_names
from skts.models.reduction._search_space import suggest_regressor_params

FEATURES = np.random.default_rng(0).normal(size=(200, 4))
TARGET = np.exp(FEATURES[:, 0]) + FEATURES[:, 1] ** 2


def drawn(regressor):
    hints = SearchHints(season_lengths=(7,), horizon=7, n_observations=200, positive=True)
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    return suggest_regressor_params(regressor, study.ask(), hints)


@pytest.mark.parametrize("name", _NAMES["lightgbm"])
def test_the_names_are_those_of_lightgbm(name):
    (aliases,) = [v for v in _ConfigAliases._get_all_param_aliases().values() if name in v]
    assert sorted(setting_names(LGBMRegressor(), name)) == sorted(aliases)


@pytest.mark.parametrize(
    ("name", "given"),
    [
        ("objective", {"objective": "l1", "app": "poisson"}),
        ("n_estimators", {"nrounds": 5}),
        ("num_leaves", {"max_leaves": 3}),
        ("min_child_samples", {"min_data": 60}),
        ("min_child_samples", {"min_data_per_leaf": 60}),
        ("reg_lambda", {"lambda": 50.0}),
        ("reg_lambda", {"l2_regularization": 50.0}),
    ],
)
@pytest.mark.filterwarnings("ignore:Found 'app' in params")
def test_the_value_read_is_the_one_that_lightgbm_uses(name, given):
    common = {"n_estimators": 3, "n_jobs": 1, "verbose": -1}
    aliased = LGBMRegressor(**common, **given)
    plain = LGBMRegressor(**common | {name: setting(aliased, name)})
    predictions = [model.fit(FEATURES, TARGET).predict(FEATURES) for model in (aliased, plain)]
    np.testing.assert_array_equal(*predictions)


def test_a_setting_is_set_if_it_is_not_the_default():
    class Penalised(Ridge):
        def __init__(self, label, alpha=5.0):
            super().__init__(alpha)
            self.label = label

    assert not any(is_set(m, "objective") for m in (LGBMRegressor(), XGBRegressor(), Ridge()))
    assert is_set(LGBMRegressor(loss="l1"), "objective")
    assert is_set(XGBRegressor(objective="count:poisson"), "objective")
    assert not is_set(XGBRFRegressor(), "learning_rate")
    assert set(drawn(Penalised("a"))) == {"alpha"}
    assert not drawn(Penalised("a", alpha=1.0))


@pytest.mark.parametrize(
    ("regressor", "left_out"),
    [
        (LGBMRegressor(data_sample_strategy="goss"), {"subsample", "subsample_freq"}),
        (LGBMRegressor(boost="GOSS"), {"subsample", "subsample_freq"}),
        (LGBMRegressor(bagging_freq=0), {"subsample", "subsample_freq"}),
        (LGBMRegressor(boosting="random_forest", sub_feature=0.5), {"learning_rate"}),
        (XGBRFRegressor(), {"learning_rate", "n_estimators"}),
        (XGBRegressor(eta=0.1), {"learning_rate"}),
        (XGBRegressor(booster="gblinear", alpha=0.1), {"max_depth", "subsample", "reg_alpha"}),
    ],
)
@pytest.mark.filterwarnings("error")  # XGBoost warns of settings that it does not use
def test_the_space_holds_only_what_a_booster_can_use(regressor, left_out):
    params = drawn(regressor)
    assert params
    assert not left_out & set(params)
    tuned = clone(regressor).set_params(**params | {"n_estimators": 5, "n_jobs": 1})
    assert tuned.fit(FEATURES, TARGET).score(FEATURES, TARGET) > 0
