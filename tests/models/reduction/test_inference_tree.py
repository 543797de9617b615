import numpy as np
import pandas as pd
import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks

from skts import ConditionalInferenceTree


@pytest.fixture
def table():
    i = np.arange(300)
    X = pd.DataFrame({"a": np.sin(i * 1.7), "b": i * 37 % 11, "c": np.cos(i * 0.31), "e": i**2 % 7})
    return X, 2 * (X.a > 0.2) + 0.3 * X.b * (X.c > 0) + np.sin(i**2 * 0.37)


@parametrize_with_checks([ConditionalInferenceTree(min_samples_split=4, min_samples_leaf=2)])
def test_is_a_scikit_learn_regressor(estimator, check):
    check(estimator)


def test_grows_the_tree_of_partykit(table):
    # partykit 1.2-16: ctree(y ~ ., table), with its nodes' p-values and its leaves' means
    tree = ConditionalInferenceTree().fit(*table).tree_
    inner = tree.children_left >= 0
    assert "".join(table[0].columns[tree.feature[inner]]) == "acbbbcbb"
    thresholds = [0.19002, -0.00194, 5, 2, 9, -0.04741, 6, 3]
    assert tree.threshold[inner] == pytest.approx(thresholds, abs=1e-5)
    assert tree.statistic[0] == pytest.approx(100.23284)
    p_values = [5.41976e-23, 4.95188e-13, 5.15609e-12, 1.45297e-3, 9.59147e-3, 6.01981e-9]
    assert tree.p_value[inner][:6] == pytest.approx(p_values, rel=1e-5, abs=0)
    means = [0.024135, 0.373163, 1.237161, 2.105141, 3.115111, 2.035573, 2.440106, 3.402811]
    assert tree.value[~inner].ravel() == pytest.approx([*means, 4.656432], abs=1e-6)


def test_noise_is_split_about_as_often_as_the_significance_says():
    rng = np.random.default_rng(0)
    model = ConditionalInferenceTree(significance=0.1)
    fits = (model.fit(rng.normal(size=(100, 6)), rng.normal(size=100)) for _ in range(400))
    assert 0.06 < np.mean([fit.tree_.node_count > 1 for fit in fits]) < 0.14


def test_a_feature_with_many_values_is_not_favoured():
    rng = np.random.default_rng(1)
    model, roots = ConditionalInferenceTree(significance=1.0, max_depth=1), []
    for _ in range(300):
        X = np.column_stack([rng.integers(2, size=80), rng.normal(size=80)])
        roots.append(model.fit(X, rng.normal(size=80)).tree_.feature[0])
    assert 0.4 < np.mean(roots) < 0.6


@pytest.mark.parametrize("value_when_missing", [0.0, 10.0])
def test_missing_values_go_to_the_side_they_resemble(value_when_missing):
    x = np.r_[np.arange(40.0), np.full(10, np.nan)]
    y = np.where(np.isnan(x), value_when_missing, 10.0 * (x >= 15))
    assert ConditionalInferenceTree().fit(x[:, None], y).predict(x[:, None]) == pytest.approx(y)


def test_values_that_float32_would_merge_are_told_apart():
    X, y = 1e9 + np.arange(40.0)[:, None], np.repeat([0.0, 1.0], 20)
    assert ConditionalInferenceTree().fit(X, y).predict(X) == pytest.approx(y)


def test_rules_name_the_columns(table):
    model = ConditionalInferenceTree(max_depth=2).fit(*table)
    lines = model.rules().splitlines()
    assert len(lines) == 6
    assert lines[0].startswith("a <= 0.1900")
    assert lines[1].startswith("|   c <= -0.0019")
    assert lines[1].endswith(": 0.0241355 (n = 85)")
    assert model.feature_importances_[[1, 3]].tolist() == [0, 0]
    with pytest.raises(ValueError, match="2 names"):
        model.rules(feature_names=["p", "q"])


def test_a_constant_target_gives_one_rule(table):
    model = ConditionalInferenceTree().fit(table[0], np.full(300, 0.1))
    assert model.rules() == "always: 0.1 (n = 300)"
