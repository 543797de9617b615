"""The terms of a GAM: what each reads, its columns, and its penalties."""

import math
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from skts.core._axis import TimeAxis
from skts.core._errors import first_few, warn_fallback
from skts.core._local import SeriesData
from skts.core._recipes import date_columns
from skts.core._rounding import is_constant
from skts.features._calendar import CLOCK_FIELDS, DATE_FIELDS, CalendarFeatures
from skts.features._fourier import CYCLES, length_in_steps
from skts.models.additive._dates import elapsed, fit_on_axis, step_length
from skts.models.additive._formula import Part
from skts.models.additive._season_gaps import SeasonGaps, find_gap_edges, gaps_between
from skts.models.additive._splines import Spline, cyclic_spline, open_spline

DEFAULT_SIZE = 10
# In mean distances between knots.
_HALF_LIVES = {"flat": 0.0, "damped": 1 / 3, "linear": math.inf}


@dataclass(frozen=True)
class Variable:
    """Values read off rows. `source` is "covariate", "time", "calendar" or "cycle"."""

    source: str
    name: str
    axis: TimeAxis
    calendar: CalendarFeatures | None = None
    period: float | None = None

    def read(self, rows: SeriesData, times: pd.Index) -> np.ndarray:
        """Floats, or objects for text; either way NaN where unknown."""
        if self.source == "time":
            return elapsed(times) / step_length(self.axis)
        if self.source == "cycle":
            return self.axis.position(times) % self.period
        if self.calendar is not None:
            return date_columns(self.calendar, times).to_numpy(np.float64)[:, 0]
        assert rows.covariates is not None
        column = rows.covariates[self.name]
        if not is_numeric_dtype(column.dtype):
            return column.astype(object).where(column.notna(), np.nan).to_numpy()
        values = column.to_numpy(np.float64, na_value=np.nan)
        if (infinite := np.isinf(values)).any():
            raise ValueError(
                f"Covariate {self.name!r} is infinite at {first_few(times[infinite])}. "
                "Replace the value, or set it to NaN."
            )
        return values


@dataclass(frozen=True)
class Margin:
    """The columns of one variable: a spline, the levels of a factor, a flag, or a line."""

    name: str
    variable: Variable
    spline: Spline | None = None
    levels: list[Any] | None = None  # the reference level first
    equals: Any = None
    centre: float = 0.0
    scale: float = 1.0
    gaps: SeasonGaps | None = None  # of a cyclic spline

    def encode(self, rows: SeriesData, times: pd.Index) -> np.ndarray:
        """One float a row; a factor gives its level's position, or -1 for a new level."""
        values = self.variable.read(rows, times)
        if self.levels is None and self.equals is None:
            return values
        unknown = pd.isna(values)
        if self.levels is None:
            return np.where(unknown, np.nan, values == self.equals)
        codes = pd.Index(self.levels).get_indexer(values)
        if (unseen := (codes < 0) & ~unknown & rows.given).any():
            elsewhere = pd.Index(values).isin(rows.panel_levels.get(self.variable.name) or [])
            is_new = (unseen & ~elsewhere).any()
            unseen &= ~elsewhere if is_new else True
            self._report_unseen(values[unseen].tolist()[0], times[unseen], is_new=is_new)
        return np.where(unknown, np.nan, codes)

    def columns(self, x: np.ndarray, *, alone: bool) -> np.ndarray:
        """A factor that stands `alone` has no column for its reference level."""
        if self.spline is not None:
            places, distinct = pd.factorize(x)
            basis = self.spline.basis(distinct)
            if self.gaps is not None:
                basis = self.gaps.bridge(distinct, basis)
            return basis[places]
        if self.levels is not None:
            return (x[:, None] == np.arange(int(alone), len(self.levels))).astype(np.float64)
        return ((x - self.centre) / self.scale)[:, None]

    def width(self, *, alone: bool) -> int:
        if self.spline is not None:
            return len(self.spline.roughness)
        return 1 if self.levels is None else len(self.levels) - alone

    def labels(self, *, alone: bool) -> list[str]:
        if self.levels is None:
            return [self.name]
        return [f"{self.name}[{_show(level)}]" for level in self.levels[int(alone) :]]

    def _report_unseen(self, value: Any, times: pd.Index, *, is_new: bool) -> None:
        """A label that only other series of a panel had must not stop their forecasts."""
        assert self.levels is not None
        problem = f"{self.name!r} is {_show(value)} at {first_few(times)}, which training never saw"
        if self.variable.source == "covariate" and is_new:
            known = first_few(map(_show, self.levels), limit=8)
            raise ValueError(f"{problem}, so it has no effect to apply. Use one of: {known}.")
        warn_fallback(f"{problem}. It gets the effect of {_show(self.levels[0])}.")


@dataclass(frozen=True)
class Term:
    """A main effect, or the row-wise product of several margins."""

    margins: list[Margin]

    @property
    def name(self) -> str:
        return ":".join(margin.name for margin in self.margins)

    @property
    def is_main(self) -> bool:
        return len(self.margins) == 1

    @property
    def width(self) -> int:
        return math.prod(margin.width(alone=self.is_main) for margin in self.margins)

    def columns(self, encoded: list[np.ndarray]) -> np.ndarray:
        pairs = zip(self.margins, encoded, strict=True)
        blocks = (margin.columns(x, alone=self.is_main) for margin, x in pairs)
        return reduce(lambda a, b: (a[:, :, None] * b[:, None, :]).reshape(len(a), -1), blocks)

    def labels(self) -> list[str]:
        """The names of the coefficients; none for a smooth term, whose own mean nothing."""
        if any(margin.spline is not None for margin in self.margins):
            return []
        each = (margin.labels(alone=self.is_main) for margin in self.margins)
        return reduce(lambda left, right: [f"{a}:{b}" for a in left for b in right], each)

    def penalties(self) -> list[np.ndarray]:
        """The roughness along each spline. An interaction is also shrunk towards zero."""
        flat = [np.ones(margin.width(alone=self.is_main)) for margin in self.margins]
        penalties = [
            reduce(np.kron, [*flat[:i], margin.spline.roughness, *flat[i + 1 :]])
            for i, margin in enumerate(self.margins)
            if margin.spline is not None
        ]
        return penalties if self.is_main else [*penalties, np.ones(self.width)]


def find_variable(part: Part, series: SeriesData) -> Variable:
    assert series.covariates is not None
    name = str(part.variable)
    axis = series.axis
    columns = list(series.covariates)
    is_season = part.variable in CYCLES or not isinstance(part.variable, str)
    if part.kind == "cyclic" and part.period is None and is_season:
        period = length_in_steps(part.variable, 0, axis)
        if axis.is_regular and period < 2:
            raise ValueError(
                f"The data comes {axis.describe()}, too seldom to show {part.name}. Leave it out."
            )
        return Variable("cycle", name, axis, period=period)
    if name == "time":
        return Variable("time", name, axis, period=part.period)
    if name in columns:
        return Variable("covariate", name, axis, period=part.period)
    fields = [*CLOCK_FIELDS, *DATE_FIELDS] if axis.has_dates else []
    if name in fields:
        calendar = fit_on_axis(CalendarFeatures(name), series)
        return Variable("calendar", name, axis, calendar, part.period)
    raise ValueError(
        f"The formula names {name!r}, which is not known. It can use time; the covariates that "
        f"vary within a series ({first_few(columns, limit=12) or 'none'}); and, if the rows have "
        f"dates, the calendar's {', '.join([*CLOCK_FIELDS, *DATE_FIELDS])}."
    )


def learn_margin(
    part: Part, variable: Variable, x: np.ndarray, extrapolation: str
) -> Margin | None:
    """Fit a part's columns to its training values; None if they do not vary."""
    is_text = x.dtype == object
    kind = part.kind
    if kind == "plain":
        kind = "factor" if is_text or variable.source == "calendar" else "linear"
    if is_text and kind != "factor":
        raise ValueError(f"{variable.name!r} holds text, so write factor({variable.name}).")
    if kind == "cyclic" and variable.period is None:
        raise ValueError(
            f"{part.name} needs a period, as in cyclic({variable.name}, period=360). Without "
            f"one, cyclic takes a number of steps or one of: {', '.join(CYCLES)}."
        )
    margin = Margin(part.name, variable)
    if part.equals is not None:
        return replace(margin, equals=part.equals) if 0 < np.mean(x == part.equals) < 1 else None
    codes, distinct = pd.factorize(x, sort=True)
    if len(distinct) < 2 or (not is_text and is_constant(x)):
        return None
    if kind == "factor":
        levels = distinct.tolist()
        counts = np.bincount(codes)
        # The first level that is well observed: a rare one would blur every contrast.
        reference = levels.pop(int(np.argmax(counts >= counts.max() / 2)))
        return replace(margin, levels=[reference, *levels])
    size = min(part.size or DEFAULT_SIZE, len(distinct))
    if variable.period is not None:
        return _cyclic_margin(margin, x, max(size, 3), variable.period)
    if kind == "spline" and size >= 3:
        half_life = _HALF_LIVES[extrapolation] * np.ptp(x) / (size - 1)
        return replace(margin, spline=open_spline(x, size, half_life))
    if np.isin(distinct, (0, 1)).all():
        return margin
    return replace(margin, centre=float(x.mean()), scale=float(x.std()))


def _cyclic_margin(margin: Margin, x: np.ndarray, size: int, period: float) -> Margin:
    spline = cyclic_spline(x, size, period)
    gaps = None
    if margin.variable.source == "cycle":
        # A spline bridges a gap of up to two knots' distance well, and overshoots in a wider one.
        edges = x[find_gap_edges(x, period, 2 * period / size)]
        if len(edges):
            gaps = gaps_between(edges, period, spline.basis(edges.ravel()))
    return replace(margin, spline=spline, gaps=gaps)


def _show(level: Any) -> str:
    return f"{level:.12g}" if isinstance(level, float) else str(level)
