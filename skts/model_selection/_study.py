"""Open an optuna study, and resume a stored one only if it was run on the same problem."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from skts.core._warnings import quiet_library
from skts.model_selection._search import finished_trials

_FINGERPRINT = "skts_fingerprint"
_SQLITE_HEADER = b"SQLite format 3\0"
# SQLite's names for a database that is not kept.
_IN_MEMORY = ("", ":memory:")


class Problem(NamedTuple):
    """The fingerprints of a search's model, space, metric, windows and data."""

    fingerprint: str
    values_only: str  # as skts 0.2 stored it


def open_study(
    storage: Any, name: str | None, problem: Problem, repeats: Callable[[Any], bool], seed: int
) -> Any:
    """Start a study, or resume one. `repeats` says whether a stored trial's score still holds."""
    import optuna

    storage = optuna.storages.get_storage(_as_url(storage))
    study = _earlier_study(storage, name, problem, repeats) or optuna.create_study(
        storage=storage,
        study_name=name or _default_name(problem.fingerprint),
        direction="minimize",
        load_if_exists=True,
    )
    n_stored = len(study.trials)
    if n_stored and study.user_attrs.get(_FINGERPRINT) != problem.fingerprint:
        raise ValueError(
            f"The stored study {study.study_name!r} was run with another estimator, space, metric, "
            "cv or data, so its scores do not compare. Use another study_name, or leave it out."
        )
    if study.directions != [optuna.study.StudyDirection.MINIMIZE]:
        raise ValueError(
            f"The stored study {study.study_name!r} does not minimize one value, as this search "
            "does. Use another study_name, or leave it out."
        )
    study.set_user_attr(_FINGERPRINT, problem.fingerprint)
    # With the same seed a resumed study would repeat its first draws. Without `group`, the untuned
    # trial, which has no parameters, would stop the sampler from modelling the others jointly.
    seed = int(np.random.SeedSequence([seed, n_stored]).generate_state(1)[0])
    with quiet_library(optuna.exceptions.ExperimentalWarning):
        study.sampler = optuna.samplers.TPESampler(seed=seed, multivariate=True, group=True)
    return study


def _default_name(fingerprint: str) -> str:
    return f"skts-{fingerprint[:12]}"


def _earlier_study(
    storage: Any, name: str | None, problem: Problem, repeats: Callable[[Any], bool]
) -> Any:
    """The study that skts 0.2 stored for this problem, or None.

    Its fingerprint does not tell numbers from categories, or one time zone from another. So it is
    taken over only if its first and its best drawn trial get their scores again.
    """
    import optuna

    names = optuna.get_all_study_names(storage)
    if name is None and _default_name(problem.fingerprint) in names:
        return None
    name = name or _default_name(problem.values_only)
    if name not in names:
        return None
    study = optuna.load_study(study_name=name, storage=storage)
    if study.user_attrs.get(_FINGERPRINT) == problem.values_only:
        complete = [t for t in finished_trials(study) if t.user_attrs["outcome"] == "complete"]
        untuned = [t for t in complete if t.user_attrs["untuned"]]
        drawn = sorted((t for t in complete if not t.user_attrs["untuned"]), key=lambda t: t.value)
        if all(map(repeats, [*drawn[:1], *untuned])):
            study.set_user_attr(_FINGERPRINT, problem.fingerprint)
    return study if study.user_attrs.get(_FINGERPRINT) == problem.fingerprint else None


def _as_url(storage: Any) -> Any:
    """The URL of a SQLite file. Any other storage stays as it is."""
    from sqlalchemy.engine import URL

    if not isinstance(storage, str | os.PathLike) or "://" in str(storage):
        return storage
    if storage in _IN_MEMORY:
        return None
    path = Path(storage).absolute()
    if not path.parent.is_dir():
        raise ValueError(f"The folder of storage does not exist: {path.parent}. Create it.")
    if path.exists() and not _is_sqlite(path):
        raise ValueError(f"storage is not a SQLite file: {path}. Name a new file, as in trials.db.")
    # SQLAlchemy reads ? and % as syntax, and optuna braces. SQLite's own URIs escape them all.
    url = URL.create("sqlite", database=path.as_uri(), query={"uri": "true"})
    return url.render_as_string()


def _is_sqlite(path: Path) -> bool:
    """An empty file is an empty database."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(_SQLITE_HEADER)) in (b"", _SQLITE_HEADER)
