"""Default lags, and the spaces in which TunedForecaster looks for a reduction's settings."""

from collections.abc import Callable, Sequence
from typing import Any

from skts.features._lags import LagFeatures
from skts.features._windows import as_lags
from skts.models.reduction._automatic import adaptive_transformers
from skts.models.reduction._booster_settings import (
    boosting_type,
    has_linear_leaves,
    is_set,
    setting,
    uses_goss,
)
from skts.models.reduction._flatten import family
from skts.models.reduction._steps import final_step, lag_steps, pipeline_steps
from skts.models.reduction._traits import is_piecewise_constant, needs_own_units

# A season of more than this many of the shortest is a year: its lag costs a year of training rows.
_LONGEST_CYCLE = 7


def default_lags(season_lengths: Sequence[float], n_observations: int) -> list[int]:
    """The latest steps, and the same step in recent seasons, within a third of the data."""
    seasons = [round(length) for length in season_lengths if length >= 2]
    if not seasons:
        return _affordable(range(1, 8), n_observations)
    season = seasons[0]
    n_recent = 2 * season if season <= 7 else min(season, 48)
    lags = {*range(1, n_recent + 1), season, season + 1}
    if len(seasons) > 1 and seasons[1] <= _LONGEST_CYCLE * season:
        lags |= {*range(season, seasons[1] + 1, season), seasons[1] + 1}
    elif season == 7 or season == 5:
        lags |= {3 * season, 4 * season}
    # One season back is the lag that matters most, and is worth up to half of the rows.
    seasonal = [season] if 2 * season <= n_observations else []
    return sorted({*_affordable(lags, n_observations), *seasonal})


def _affordable(lags: Any, n_observations: int) -> list[int]:
    return sorted(lag for lag in set(lags) if lag <= max(1, n_observations // 3))


def starting_points(forecaster: Any, hints: Any) -> list[dict[str, Any]]:
    """Settings to try before any are drawn: the automatic ones, and those for this horizon."""
    automatic = {"rolling": "auto"} if _may_add_windows(forecaster) else {}
    if not _leaves_target_open(forecaster, hints):
        return [automatic] if automatic else []
    regressor = final_step(forecaster.estimator)[1]
    starts: list[dict[str, Any]] = []
    if automatic or forecaster.target_transformer is None:
        starts.append(automatic | {"target_transformer": "auto"})
    if not needs_own_units(regressor):
        chain = adaptive_transformers(hints.baseline, regressor)
        starts.append(automatic | {"target_transformer": chain})
    return starts


def _may_add_windows(forecaster: Any) -> bool:
    """Whether the user has neither chosen windows of the target, nor turned its lags off."""
    has_lags = forecaster.lags is None or bool(as_lags(forecaster.lags))
    # A step that picks columns, or that has seen them already, may not take further ones.
    is_bare = len(list(pipeline_steps(forecaster.estimator))) == 1
    return forecaster.rolling is None and has_lags and is_bare


def _leaves_target_open(forecaster: Any, hints: Any) -> bool:
    given = forecaster.target_transformer
    return hints.baseline is not None and (given is None or isinstance(given, str))


def _suggest_target(given: Any, regressor: Any, trial: Any, hints: Any) -> Any:
    """Transformers near those that suit the horizon. Far from them, a good score is mostly luck."""
    if needs_own_units(regressor):
        return trial.suggest_categorical("target_transformer", ["auto", None])
    may_stay = given is None and not is_piecewise_constant(regressor)
    if may_stay and trial.suggest_categorical("target_transformer", ["adaptive", None]) is None:
        return None
    clipper, scaler = adaptive_transformers(hints.baseline, regressor)
    scaler.set_params(
        span=trial.suggest_float("span", max(scaler.span / 4, 1), scaler.span * 4, log=True),
        reversion=trial.suggest_float("reversion", 0, 0.35),
        power=trial.suggest_float("power", 0.8 * scaler.power, min(1.4 * scaler.power, 1)),
        compression=trial.suggest_float(
            "compression", scaler.compression / 4, scaler.compression * 2.5, log=True
        ),
    )
    return [clipper, scaler]


def suggest_params(forecaster: Any, trial: Any, hints: Any) -> dict[str, Any]:
    """Arguments for the `set_params` of a recursive or direct forecaster."""
    estimator = forecaster.estimator
    lags = forecaster.lags
    path, regressor = final_step(estimator, "estimator__")
    suggested = suggest_regressor_params(regressor, trial, hints)
    params = {path + name: value for name, value in suggested.items()}
    if _leaves_target_open(forecaster, hints):
        given = forecaster.target_transformer
        params["target_transformer"] = _suggest_target(given, regressor, trial, hints)
    if hints.baseline is not None and _may_add_windows(forecaster):
        params["rolling"] = trial.suggest_categorical("rolling", ["auto", None])
    # Lags are searched only where they are set in one place.
    window_steps = lag_steps(estimator)
    steps = [(path, step) for path, step in window_steps if isinstance(step, LagFeatures)]
    if lags is not None and not steps:
        if own := as_lags(lags):
            params["lags"] = suggest_lags(trial, hints, own)
    elif not window_steps:
        params["lags"] = suggest_lags(trial, hints, None)
    elif lags is None and len(steps) == 1:
        path, step = steps[0]
        params[f"estimator__{path}lags"] = suggest_lags(trial, hints, as_lags(step.lags))
    return params


def suggest_lags(trial: Any, hints: Any, own: list[int] | None) -> list[int]:
    """Pick among a few sets of lags, the user's ``own`` among them."""
    seasons = [round(length) for length in hints.season_lengths if length >= 2]
    season = seasons[0] if seasons else 4
    usual = default_lags(seasons, hints.n_observations)
    sets = {
        "few": [1, 2, 3, season],
        "season": [*range(1, min(season, 48) + 1), season],
        "seasons": [*range(1, min(4 * season, 96) + 1), *range(season, 4 * season + 1, season)],
        "same_step": [1, 2, *range(season, 8 * season + 1, season)],
    }
    for length in seasons[1:]:
        # A whole number of short seasons, so that a yearly lag keeps the day of the week.
        aligned = round(length / season) * season
        sets[f"around_{aligned}"] = [*usual, aligned - season, aligned, length, aligned + season]
    options = {"given": own} if own else {}
    options["default"] = usual
    options |= {name: _affordable(lags, hints.n_observations) for name, lags in sets.items()}
    # Every name stays a choice even if two sets coincide, so a stored study can always resume.
    return options[trial.suggest_categorical("lags", list(options))]


def suggest_regressor_params(regressor: Any, trial: Any, hints: Any) -> dict[str, Any]:
    """Suggest settings for ``regressor``, leaving alone those that the user has set."""
    given = regressor.get_params(deep=False)
    space = _space(regressor, trial, hints.n_observations)
    free = [name for name in space if name in given and not is_set(regressor, name)]
    params = {name: space[name](name) for name in free}
    is_bagged = family(regressor) == "lightgbm" and "subsample" in params
    if is_bagged and not is_set(regressor, "subsample_freq"):
        params["subsample_freq"] = 1  # without it LightGBM ignores `subsample`
    return params


def _space(regressor: Any, trial: Any, n_observations: int) -> dict[str, Callable[[str], Any]]:
    def count(low: int, high: int) -> Callable[[str], int]:
        return lambda name: trial.suggest_int(name, low, high, log=True)

    def size(low: float, high: float) -> Callable[[str], float]:
        return lambda name: trial.suggest_float(name, low, high, log=True)

    def fraction(low: float) -> Callable[[str], float]:
        return lambda name: trial.suggest_float(name, low, 1.0)

    def one_of(*choices: str) -> Callable[[str], str]:
        return lambda name: trial.suggest_categorical(name, choices)

    # Short series cannot fill large leaves.
    leaf_size = count(2, min(max(n_observations // 10, 4), 100))
    rounds = count(50, 500)
    leaves = count(4, 128)
    rate = size(0.02, 0.25)
    spaces: dict[str | None, dict[str, Callable[[str], Any]]] = {
        "lightgbm": {
            "objective": one_of("regression", "l1"),
            "n_estimators": rounds,
            "learning_rate": rate,
            "num_leaves": leaves,
            "min_child_samples": leaf_size,
            "colsample_bytree": fraction(0.4),
            "subsample": fraction(0.6),
            "reg_lambda": size(1e-3, 30),
        },
        "xgboost": {
            "objective": one_of("reg:squarederror", "reg:absoluteerror"),
            "n_estimators": rounds,
            "learning_rate": rate,
            "max_depth": count(2, 9),
            "min_child_weight": leaf_size,
            "colsample_bytree": fraction(0.4),
            "subsample": fraction(0.6),
            "reg_lambda": size(1e-2, 30),
        },
        # A forest averages its trees: it has no rate to choose, and more trees never hurt it.
        "lightgbm rf": {
            "num_leaves": count(16, 512),
            "min_child_samples": leaf_size,
            "colsample_bytree": fraction(0.4),
            "subsample": fraction(0.6),
        },
        "xgboost rf": {
            "max_depth": count(4, 16),
            "min_child_weight": count(1, 20),
            "colsample_bynode": fraction(0.2),
            "subsample": fraction(0.6),
        },
        # It has no trees, and multiplies its penalties by the number of rows.
        "xgboost gblinear": {
            "n_estimators": rounds,
            "reg_alpha": size(1e-6, 1),
            "reg_lambda": size(1e-6, 1),
        },
        "histogram": {
            "loss": one_of("squared_error", "absolute_error"),
            "max_iter": rounds,
            "learning_rate": rate,
            "max_leaf_nodes": leaves,
            "min_samples_leaf": leaf_size,
            "max_features": fraction(0.4),
            "l2_regularization": size(1e-3, 30),
        },
        "boosting": {
            "loss": one_of("squared_error", "absolute_error"),
            "n_estimators": count(50, 300),
            "learning_rate": rate,
            "max_depth": count(2, 6),
            "min_samples_leaf": leaf_size,
            "max_features": fraction(0.2),
            "subsample": fraction(0.6),
        },
        "forest": {
            "max_depth": count(4, 24),
            "min_samples_leaf": count(1, 20),
            "max_features": fraction(0.2),
        },
        "tree": {"max_depth": count(2, 20), "min_samples_leaf": leaf_size},
        "inference_tree": {"max_depth": count(2, 20), "min_samples_leaf": leaf_size},
        "linear": {"alpha": size(1e-4, 1e3)},
    }
    if type(regressor).__name__ == "ElasticNet":
        spaces["linear"]["l1_ratio"] = fraction(0.05)
    kind = family(regressor)
    space = spaces.get(f"{kind} {boosting_type(regressor)}", spaces.get(kind, {}))
    if kind == "lightgbm" and _rules_out_bagging(regressor):
        del space["subsample"]
    # An absolute loss refits each leaf to a median, which undoes constraints and linear leaves.
    constraints = [setting(regressor, name) for name in ("monotone_constraints", "monotonic_cst")]
    if space and (has_linear_leaves(regressor) or any(c is not None for c in constraints)):
        space = {name: draw for name, draw in space.items() if name not in ("objective", "loss")}
    return space


def _rules_out_bagging(regressor: Any) -> bool:
    is_turned_off = is_set(regressor, "subsample_freq") and not setting(regressor, "subsample_freq")
    return is_turned_off or uses_goss(regressor)
