"""What the command remembers beside a saved model, so that next week needs no flags.

It is kept in further members of the model's archive, which `skts.load` passes over.
"""

from __future__ import annotations

import io
import json
import os
import re
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from skts.io._options import ReadError, ReadOptions, option
from skts.io._reading._files import Reading

_SETTINGS = "routine.json"
_FORECAST = "forecast.parquet"
# These say where the table lies in one file, and a later file may be laid out otherwise.
_FRAMING = ("sheet", "encoding", "separator", "header", "footer", "layout")
_COLUMNS = ("time", "target", "series")
_W_MON = re.compile("1?W-MON", re.IGNORECASE)


@dataclass
class Routine:
    """A model that was saved without one has the defaults."""

    horizon: int | None = None
    model_name: str | None = None
    target: str | None = None
    given: dict[str, Any] = field(default_factory=dict)  # the reading options that the user gave
    settled: dict[str, Any] = field(default_factory=dict)  # those that the first file showed
    open_days: list[int] | None = None
    decimals: int | None = None
    future_fill: list[str] | None = None
    forecast: pd.DataFrame | None = None  # the latest, with its series' labels as text
    w_mon_starts_week: bool = False  # as in releases 0.1 and 0.2; in pandas it ends the week

    def read_like_before(
        self, read: Callable[[ReadOptions], Reading], overrides: dict[str, Any]
    ) -> Reading:
        """Read a later file as the first one was read, as far as it bears that.

        An option gives way if the file contradicts it, unless the user stated what values mean.
        """
        remembered = self._with_own_weeks(self.settled | self.given)
        overrides = self._with_own_weeks(overrides)
        if "decimal" in overrides or "thousands" in overrides:
            remembered = _without(remembered, ["decimal", "thousands"])
        remembered = _without(remembered, list(overrides))
        may_give_way = {*_FRAMING, *_COLUMNS, *self.settled.keys() - self.given.keys()}
        while True:
            try:
                reading = read(ReadOptions(**remembered, **overrides))
            except ReadError as error:
                named = set(re.findall(r"`(\w+)=", str(error)))
                suspects = remembered.keys() & set(_FRAMING) or remembered.keys() & named
                if suspects & may_give_way:
                    remembered = _without(remembered, list(suspects & may_give_way))
                    continue
                if suspects:
                    spelled = _spelled({name: remembered[name] for name in sorted(suspects)})
                    raise ReadError(f"{error} The model was saved with {spelled}.") from None
                raise
            if shown := _without(remembered, [*_COLUMNS, "covariates"]):
                note = f"As for the model's own data: {_spelled(shown)}."
                reading.assumptions = (note, *reading.assumptions)
            return reading

    def _with_own_weeks(self, options: dict[str, Any]) -> dict[str, Any]:
        """New weeks must cover the same days as those that the model holds."""
        if self.w_mon_starts_week and _W_MON.fullmatch(str(options.get("frequency"))):
            return options | {"frequency": "week"}
        return options


def _without(options: dict[str, Any], names: list[str]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if name not in names}


def _spelled(options: dict[str, Any]) -> str:
    return ", ".join(option(name, value) for name, value in options.items())


def add_routine(path: str | os.PathLike[str], routine: Routine) -> None:
    """Add to a file that `save` has just written."""
    settings = _without(vars(routine), ["forecast"])
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(_SETTINGS, json.dumps(settings, indent=1))
        if routine.forecast is not None:
            archive.writestr(_FORECAST, routine.forecast.to_parquet())


def load_routine(path: str | os.PathLike[str]) -> Routine:
    try:
        with zipfile.ZipFile(os.path.expanduser(path)) as archive:
            if _SETTINGS not in archive.namelist():
                release = json.loads(archive.read("skts.json"))["libraries"].get("skts", "")
                return Routine(w_mon_starts_week=release.startswith(("0.1.", "0.2.")))
            settings = json.loads(archive.read(_SETTINGS))
            routine = Routine(**{"w_mon_starts_week": True} | settings)
            if _FORECAST in archive.namelist():
                routine.forecast = pd.read_parquet(io.BytesIO(archive.read(_FORECAST)))
        ReadOptions(**routine.given)
        ReadOptions(**routine.settled)
    except (zipfile.BadZipFile, zlib.error, ValueError, TypeError) as error:
        raise ValueError(
            f"Cannot load {os.fspath(path)}: its settings are damaged, or come from a later "
            f"release ({error}). Upgrade skts, or save the model again."
        ) from error
    return routine
