"""Save a fitted model to a file, and load it without running code from that file."""

from __future__ import annotations

import json
import os
import sys
import zipfile
from collections.abc import Iterable
from typing import IO, Any

from skts.io._atomic import atomic_write, check_writable
from skts.io._saving._allowed import Allowed, PersistenceError
from skts.io._saving._calibrating import complete_calibration
from skts.io._saving._graph import Decoder, Encoder, Unsavable
from skts.io._saving._migrations import version_of

FORMAT = 1
_MANIFEST = "skts.json"
_NODES = "nodes.json"
_DATA = "data.bin"
_LIBRARIES = ("skts", "numpy", "pandas", "sklearn", "lightgbm", "xgboost", "skforecast")


def save(model: Any, path: str | os.PathLike[str], *, trusted: Iterable[Any] | None = None) -> None:
    """Write a model to a file that this and every later release of skts can load.

    The file appears whole or not at all. It includes the training data that forecasts start from.
    A model that measures its errors for its first intervals does so now, unless it already has, so
    the loaded one needs no fit for them.

    Parameters
    ----------
    model : estimator
        A forecaster, a Pipeline or a search, usually fitted.
    path : str or path
        The file to write, by convention ending in ``.skts``.
    trusted : list of classes and functions, optional
        Your own, if the model holds any. Only their names are stored, so `load` needs them too.

    Raises
    ------
    ValueError
        If the model holds something that `load` could not build. Nothing is written.

    Examples
    --------
    >>> import pathlib, tempfile, skts
    >>> model = skts.Drift().fit(*skts.datasets.load_airline())
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     skts.save(model, pathlib.Path(folder, "airline.skts"))
    ...     loaded = skts.load(pathlib.Path(folder, "airline.skts"))
    >>> loaded.forecast(12).equals(model.forecast(12))
    True
    """
    if not hasattr(model, "get_params") or isinstance(model, type):
        raise TypeError(f"save(model, path) takes an estimator first, not {type(model).__name__}.")
    check_writable(path)
    allowed = Allowed(trusted)
    complete_calibration(model, allowed)
    encoder = _encode(model, allowed)
    manifest = {"format": FORMAT, "libraries": _library_versions(), "classes": encoder.versions}
    with (
        atomic_write(path) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        for name, chunks in (
            (_MANIFEST, [json.dumps(manifest, indent=1).encode()]),
            (_NODES, [json.dumps(encoder.nodes, separators=(",", ":")).encode()]),
            (_DATA, encoder.chunks),
        ):
            with archive.open(name, "w", force_zip64=True) as member:
                member.writelines(chunks)


def _encode(model: Any, allowed: Allowed) -> Encoder:
    encoder = Encoder(allowed)
    name = type(model).__name__
    try:
        encoder.encode(model)
    except Unsavable as error:
        place = name + "".join(error.path)
        raise PersistenceError(f"Cannot save {place}: it holds {error.what}. {error.fix}") from None
    # Better to learn now than on the day that the file is needed.
    try:
        Decoder(encoder.nodes, b"".join(encoder.chunks), encoder.versions, allowed).decode([0])
    except MemoryError:
        raise
    except Exception as error:
        raise PersistenceError(
            f"Cannot save {name}, as it would not load again: {error}"
        ) from error
    return encoder


def _library_versions() -> dict[str, str]:
    return {name: sys.modules[name].__version__ for name in _LIBRARIES if name in sys.modules}


def load(path: str | os.PathLike[str], *, trusted: Iterable[Any] | None = None) -> Any:
    """Read a model written by `save`, in this or any earlier release.

    No code in the file is run. Only classes and functions on a fixed list, and those in `trusted`,
    are ever used.

    Parameters
    ----------
    path : str or path
        The file to read.
    trusted : list of classes and functions, optional
        Your own, as given to `save`.

    Returns
    -------
    estimator
        The model, ready to forecast, update or fit again.

    Raises
    ------
    ValueError
        If the file is damaged, comes from a later release, or holds something that is not allowed.

    Examples
    --------
    >>> import pathlib, tempfile, skts
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     skts.save(skts.SeasonalNaive(season_length=7), pathlib.Path(folder, "model.skts"))
    ...     skts.load(pathlib.Path(folder, "model.skts"))
    SeasonalNaive(season_length=7)
    """
    allowed = Allowed(trusted)
    with open(os.path.expanduser(path), "rb") as file:
        try:
            return _load(file, allowed)
        except PersistenceError as error:
            raise PersistenceError(f"Cannot load {os.fspath(path)}: {error}") from error.__cause__


def _load(file: IO[bytes], allowed: Allowed) -> Any:
    start = file.read(2)
    if start != b"PK":
        hint = " It looks like a pickle, which skts never opens." * start.startswith(b"\x80")
        raise PersistenceError(f"it is {'not a saved skts model' if start else 'empty'}.{hint}")
    try:
        with zipfile.ZipFile(file) as archive:
            if {_MANIFEST, _NODES, _DATA}.isdisjoint(archive.namelist()):
                raise PersistenceError("it is not a saved skts model.")
            manifest = json.loads(archive.read(_MANIFEST))
            _check_release(manifest)
            nodes = json.loads(archive.read(_NODES))
            data = archive.read(_DATA)
            classes = manifest["classes"]
            libraries = dict(manifest["libraries"])
    except (PersistenceError, MemoryError):
        raise
    except Exception as error:  # zipfile, zlib and json each have their own
        raise PersistenceError(
            f"it is damaged or cut short ({error}). Copy it again, or save the model again."
        ) from error
    try:
        model = Decoder(nodes, data, classes, allowed).decode([0])
    except (PersistenceError, ImportError, MemoryError):
        raise
    except Exception as error:
        here = _library_versions()
        changed = [f"{k} {v} (here {here[k]})" for k, v in libraries.items() if here.get(k, v) != v]
        raise PersistenceError(
            f"its content is damaged, or does not suit the libraries here ({error!r})."
            + (f" It was saved with {', '.join(changed)}." if changed else "")
        ) from error
    if not hasattr(model, "get_params"):
        raise PersistenceError("it is damaged: it holds no estimator.")
    return model


def _check_release(manifest: dict[str, Any]) -> None:
    if manifest["format"] > FORMAT:
        cause = f"it has format {manifest['format']}, and this release reads up to format {FORMAT}"
    elif newer := [name for name, n in manifest["classes"].items() if n > version_of(name)]:
        cause = f"it holds a newer {newer[0]} than this release knows"
    else:
        return
    release = manifest.get("libraries", {}).get("skts", "a later release")
    raise PersistenceError(f"{cause}. Upgrade skts to {release} or later.")
