"""Boosters in their native formats, and the other library objects that estimators hold."""

from __future__ import annotations

from types import MethodType
from typing import Any

from skts.core._errors import import_extra
from skts.io._saving._forms import Form

_SPARSE = ("csr_matrix", "csc_matrix", "csr_array", "csc_array")


def _split_lightgbm(booster: Any) -> tuple[Any, ...]:
    text = booster.model_to_string(num_iteration=-1).encode()
    # A custom metric or objective plays no part in prediction.
    settings = {name: value for name, value in booster.params.items() if not callable(value)}
    return text, settings, booster.best_iteration, booster.best_score


def _build_lightgbm(text: bytes, settings: dict, best_iteration: int, best_score: Any) -> Any:
    import lightgbm

    booster = lightgbm.Booster(model_str=text.decode())
    booster.params = settings
    booster.best_iteration = best_iteration
    booster.best_score = best_score
    return booster


def _build_xgboost(data: bytes) -> Any:
    # As a bytearray it is the model itself; text would be taken for a path.
    return import_extra("xgboost", "xgboost").Booster(model_file=bytearray(memoryview(data)))


def _build_sparse(kind: str, data: Any, indices: Any, pointers: Any, shape: Any) -> Any:
    import scipy.sparse

    matrix = getattr(scipy.sparse, _SPARSE[_SPARSE.index(kind)])((data, indices, pointers), shape)
    matrix.check_format()
    return matrix


def _build_spline(knots: Any, weights: Any, degree: int, extrapolate: Any, axis: int) -> Any:
    from scipy.interpolate import BSpline

    spline = BSpline(knots, weights, degree, extrapolate)
    spline.axis = axis  # the weights are stored with that axis already first
    return spline


def _split_distribution(frozen: Any) -> tuple[Any, ...]:
    import scipy.stats

    name = frozen.dist.name
    if type(frozen.dist) is not type(vars(scipy.stats).get(name)):
        raise TypeError("a distribution that is not one of scipy's own")
    return name, frozen.args, frozen.kwds


def _build_distribution(name: str, arguments: tuple, settings: dict[str, Any]) -> Any:
    import scipy.stats

    family = getattr(scipy.stats, name)
    if not isinstance(family, scipy.stats.rv_continuous | scipy.stats.rv_discrete):
        raise TypeError(f"{name} is not a distribution")
    return family(*arguments, **settings)


def _split_range(distribution: Any) -> tuple[Any, ...]:
    if hasattr(distribution, "choices"):
        return "categorical", distribution.choices
    kind = "int" if isinstance(distribution.low, int) else "float"
    return kind, distribution.low, distribution.high, distribution.log, distribution.step


def _build_range(kind: str, *parts: Any) -> Any:
    from optuna import distributions

    if kind == "categorical":
        return distributions.CategoricalDistribution(*parts)
    low, high, log, step = parts
    family = distributions.IntDistribution if kind == "int" else distributions.FloatDistribution
    return family(low, high, log=log, step=step)


def _split_trial(trial: Any) -> tuple[Any, ...]:
    names = ("values", "params", "distributions", "user_attrs", "intermediate_values")
    settings = {name: getattr(trial, name) for name in names}
    return trial.number, trial.state.name, trial.datetime_start, trial.datetime_complete, settings


def _build_trial(number: int, state: str, start: Any, end: Any, settings: dict[str, Any]) -> Any:
    import optuna

    trial = optuna.trial.create_trial(state=optuna.trial.TrialState[state], **settings)
    trial.number = number
    trial.datetime_start = start
    trial.datetime_complete = end
    return trial


def _split_study(study: Any) -> tuple[Any, ...]:
    directions = [direction.name.lower() for direction in study.directions]
    return study.study_name, directions, study.trials, study.user_attrs


def _build_study(name: str, directions: list[Any], trials: list[Any], notes: dict) -> Any:
    """The trials in a new study in memory; its storage, sampler and pruner are not kept."""
    import optuna

    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    try:
        study = optuna.create_study(study_name=name, directions=directions)
    finally:
        optuna.logging.set_verbosity(verbosity)
    study.add_trials(trials)
    for key, value in notes.items():
        study.set_user_attr(key, value)
    return study


def _build_bunch(items: dict[str, Any]) -> Any:
    from sklearn.utils import Bunch

    return Bunch(**items)


def _check_method(owner: Any, name: str) -> tuple[Any, str]:
    """Any method could be made to do harm; ForecasterStats keeps tables of a few of its own."""
    kind = type(owner)
    is_listed = kind.__module__.startswith("skforecast.") and kind.__name__ == "ForecasterStats"
    if not (is_listed and name.startswith(("_predict_", "_get_"))):
        raise TypeError(f"the bound method {kind.__name__}.{name}")
    return owner, name


FORMS = [
    Form(
        "method",
        MethodType,
        lambda method: _check_method(method.__self__, method.__name__),
        lambda owner, name: getattr(*_check_method(owner, name)),
    ),
    Form("lightgbm booster", ("lightgbm", "Booster"), _split_lightgbm, _build_lightgbm),
    Form(
        "xgboost booster",
        ("xgboost", "Booster"),
        lambda booster: (bytes(booster.save_raw("ubj")),),
        _build_xgboost,
    ),
    *(
        Form(
            "sparse",
            ("scipy", kind),
            lambda x: (type(x).__name__, x.data, x.indices, x.indptr, x.shape),
            _build_sparse,
        )
        for kind in _SPARSE
    ),
    Form(
        "spline",
        ("scipy", "BSpline"),
        lambda x: (x.t, x.c, x.k, x.extrapolate, x.axis),
        _build_spline,
    ),
    Form("distribution", ("scipy", "rv_frozen"), _split_distribution, _build_distribution),
    Form("optuna range", ("optuna", "BaseDistribution"), _split_range, _build_range),
    Form("optuna trial", ("optuna", "FrozenTrial"), _split_trial, _build_trial),
    Form("optuna study", ("optuna", "Study"), _split_study, _build_study),
    Form("bunch", ("sklearn", "Bunch"), lambda bunch: (dict(bunch),), _build_bunch),
]
