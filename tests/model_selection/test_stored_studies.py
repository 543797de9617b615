"""When a stored study resumes, where it is kept, and which trials are pruned."""

import numpy as np
import optuna
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.linear_model import Ridge
from sklearn.preprocessing import StandardScaler

import skts
from skts.model_selection._fingerprint import fingerprint

DAYS = pd.date_range("2024-01-01", periods=60, unit="ns")
X = pd.DataFrame({"shelf": np.arange(60) * 7 % 11 % 3}, DAYS)
y = pd.Series(np.array([5.0, 20.0, 8.0])[X["shelf"]] + np.arange(60) % 4, DAYS)
LABELS = X.astype("category")
# What skts 0.2.0 stores for `search(...).fit(X, y)`, and for LABELS too.
RELEASED_FINGERPRINT = "2273dc2096cc591df4ebfb4bde20393c206609f7c747504b9e7e4a12e5dbe665"


def search(storage, n_trials=2, **options):
    model = skts.DirectForecaster(Ridge(), lags=2, horizon=2, engine="general")
    space = {"estimator__alpha": [0.01, 30.0]}
    cv = skts.RollingOriginSplit(2, 1)
    return skts.TunedForecaster(model, space, cv, n_trials, storage=storage, **options)


def released_storage(data, name=None):
    """A storage with a study of `data`, named and marked as skts 0.2 would have."""
    scratch = optuna.storages.InMemoryStorage()
    search(scratch, study_name="scratch").fit(data, y)
    storage = optuna.storages.InMemoryStorage()
    name = name or f"skts-{RELEASED_FINGERPRINT[:12]}"
    study = optuna.create_study(storage=storage, study_name=name)
    study.add_trials(optuna.load_study(study_name="scratch", storage=scratch).trials)
    study.set_user_attr("skts_fingerprint", RELEASED_FINGERPRINT)
    return storage


def in_panel(frame):
    return pd.concat({"north": frame}, names=["shop", "day"])


UTC = X.tz_localize("UTC")
CHANGES = {
    "categories": (X, LABELS),
    "their order": (LABELS, X.astype(pd.CategoricalDtype([2, 1, 0]))),
    "an unused one": (LABELS, X.astype(pd.CategoricalDtype([0, 1, 2, 3]))),
    "ordered": (LABELS, X.astype(pd.CategoricalDtype([0, 1, 2], ordered=True))),
    "flags": (X > 0, (X > 0).astype(int)),
    "text": (pd.Series([1, "a"]), pd.Series(["1", "a"], dtype=object)),
    "time zone": (UTC, UTC.tz_convert("Asia/Tokyo")),
    "time zone of a level": (in_panel(UTC), in_panel(UTC.tz_convert("Asia/Tokyo"))),
    "time zone of a column": (UTC.reset_index(), UTC.tz_convert("Asia/Tokyo").reset_index()),
    "frequency": (X[:5], X[:5].asfreq("B")),
    "names of levels": (in_panel(X), in_panel(X).rename_axis(["region", "day"])),
    "names of columns": (X, X.add_prefix("top_")),
    "output": (StandardScaler(), StandardScaler().set_output(transform="pandas")),
}


@pytest.mark.parametrize("change", CHANGES)
def test_the_fingerprint_follows_how_values_are_read(change):
    before, after = CHANGES[change]
    assert fingerprint(before) != fingerprint(after)


def test_the_fingerprint_follows_requests_for_weights():
    with config_context(enable_metadata_routing=True):
        models = [Ridge().set_fit_request(sample_weight=wish) for wish in (True, True, False)]
    first, same, other = map(fingerprint, models)
    assert first == same != other


def test_numbers_that_become_categories_start_a_new_study():
    storage = optuna.storages.InMemoryStorage()
    as_numbers = search(storage).fit(X, y).best_score_
    as_labels = search(storage).fit(LABELS, y).best_score_
    assert as_labels == search(None).fit(LABELS, y).best_score_ != as_numbers
    search(storage).fit(LABELS.copy(), y)
    assert len(optuna.get_all_study_names(storage)) == 2


@pytest.mark.parametrize("name", [None, "mine"])
def test_a_study_of_the_previous_release_resumes(name):
    storage = released_storage(LABELS, name)
    for _ in range(2):
        search(storage, 3, study_name=name).fit(LABELS, y)
    (summary,) = optuna.get_all_study_summaries(storage)
    assert summary.n_trials == 3


def test_a_study_of_the_previous_release_is_left_alone_if_its_scores_do_not_repeat():
    expected = search(None).fit(X, y).best_score_
    assert search(released_storage(LABELS)).fit(X, y).best_score_ == expected
    with pytest.raises(ValueError, match="do not compare"):
        search(released_storage(LABELS, "mine"), study_name="mine").fit(X, y)


def test_a_study_that_maximizes_is_refused():
    storage = optuna.storages.InMemoryStorage()
    optuna.create_study(storage=storage, study_name="mine", direction="maximize")
    with pytest.raises(ValueError, match="does not minimize"):
        search(storage, study_name="mine").fit(X, y)


def test_a_path_is_not_read_as_a_url(tmp_path):
    path = tmp_path / "50%25 {off} #1?é.db"
    search(path, 1).fit(X, y)
    assert list(tmp_path.iterdir()) == [path]
    assert path.stat().st_size > 0


def test_storage_must_be_a_database(tmp_path):
    (tmp_path / "sales.csv").write_text("day,sales\n")
    for path in (tmp_path, tmp_path / "sales.csv"):
        with pytest.raises(ValueError, match="not a SQLite file"):
            search(path).fit(X, y)


class OffBy(RegressorMixin, BaseEstimator):
    """Forecasts of zeros that miss by `errors[i]` in window i."""

    def __init__(self, errors=(2, 2, 2)):
        self.errors = errors

    def fit(self, X, y):
        self.error_ = self.errors[len(y) // 10 % 3]
        return self

    def predict(self, X):
        return np.full(len(X), float(self.error_))


@pytest.mark.parametrize(
    ("errors", "prune", "windows"),
    [((0, 9, 0), True, 2), ((0, 3, 9), True, 3), ((9, 0, 0), True, 1), ((9, 9, 9), False, 3)],
)
def test_pruning_goes_by_the_mean_so_far(errors, prune, windows):
    space = {"errors": [(2, 2, 3), (2, 2, 4), (2, 2, 5), (2, 2, 6), errors]}
    tuned = skts.TunedForecaster(OffBy(), space, skts.RollingOriginSplit(10, 3), 6, prune=prune)
    assert tuned.fit(X, 0 * y).trials_["windows"].tolist() == [3] * 5 + [windows]
