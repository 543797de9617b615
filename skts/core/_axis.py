"""The time axis: a map between timestamps and consecutive integer steps."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from skts.core._errors import first_few

SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
DAYS_PER_YEAR = 365.25
_UNITS = {"week": 7 * DAY, "day": DAY, "hour": HOUR, "minute": MINUTE, "second": SECOND}


def microseconds(times: pd.Index, wall: bool) -> np.ndarray:
    """Microseconds since 1970, on the wall clock or in UTC. Periods count from their start."""
    if isinstance(times, pd.PeriodIndex):
        times = times.to_timestamp()
    if wall and times.tz is not None:
        times = times.tz_localize(None)
    # as_unit checks every value for overflow, which a division cannot cause.
    return times.asi8 // 1000 if times.unit == "ns" else times.as_unit("us").asi8


def month_of(days: np.ndarray) -> np.ndarray:
    """Months since January 1970."""
    return days.astype("M8[D]").astype("M8[M]").astype(np.int64)


def anchored_day(months: np.ndarray, anchor: str, position: np.ndarray | int) -> np.ndarray:
    """The day in each month that an anchor picks.

    With "day", `position` is the day of the month, and 31 means the last. Otherwise `anchor` is
    a weekmask, and `position` counts its days from the start (0, 1, ...) or is -1 for the last.
    """
    first = months.astype("M8[M]").astype("M8[D]")
    last = (months + 1).astype("M8[M]").astype("M8[D]") - 1
    if anchor == "day":
        days = np.minimum(first + (position - 1), last)
    elif np.all(position == -1):
        days = np.busday_offset(last, 0, roll="backward", weekmask=anchor)
    else:
        days = np.busday_offset(first, position, roll="forward", weekmask=anchor)
    return days.astype(np.int64)


@dataclass(frozen=True, eq=False)
class TimeAxis:
    """A frequency with its anchor.

    `kind` says what `stride` and `phase` count:

    - "integer": integer labels, or row positions;
    - "clock": elapsed microseconds;
    - "wall": microseconds on the wall clock, so days and weeks too;
    - "weekdays": the days of the weekmask `anchor`, less `holidays`;
    - "months": months, on the days that `anchor` and `positions` pick (see `anchored_day`);
    - "irregular": a step is a microsecond, and `stride` is only the typical spacing.
    """

    kind: str
    template: pd.Index  # empty; carries the dtype, time zone and name
    stride: int = 1
    phase: int = 0
    time_of_day: int = 0
    anchor: str = ""
    positions: tuple[int, ...] = ()
    holidays: tuple[int, ...] = ()

    @property
    def has_dates(self) -> bool:
        return self.kind != "integer"

    @property
    def is_regular(self) -> bool:
        return self.kind != "irregular"

    @property
    def tz(self) -> object:
        return getattr(self.template, "tz", None)

    @property
    def days_per_step(self) -> float:
        """The mean length of a step in days; NaN without dates."""
        if self.kind == "integer":
            return float("nan")
        if self.kind == "months":
            return self.stride * DAYS_PER_YEAR / 12 / len(self.positions)
        if self.kind == "weekdays":
            return 7 / self.anchor.count("1")
        return self.stride / DAY

    def steps_per(self, cycle: str) -> float:
        """Steps in a "minute", "hour", "day", "week", "month", "quarter" or "year"."""
        years = {"month": 1 / 12, "quarter": 1 / 4, "year": 1}
        days = years[cycle] * DAYS_PER_YEAR if cycle in years else _UNITS[cycle] / DAY
        return round(days / self.days_per_step, 9)

    @property
    def season_lengths(self) -> tuple[int, ...]:
        """The calendar's cycles in whole steps, the main one first; empty if there is none."""
        if not self.has_dates:
            return ()
        step = self.days_per_step * DAY
        if step < MINUTE:
            cycles: tuple[str, ...] = ("minute", "hour", "day")
        elif step < 5 * MINUTE:
            cycles = ("hour", "day", "week")
        else:
            cycles = ("day", "week", "year")
        lengths = [(cycle, self.steps_per(cycle)) for cycle in cycles]
        return tuple(round(n) for c, n in lengths if n >= 2 and (c == "year" or n == round(n)))

    @property
    def season_length(self) -> int:
        """What `season_length=None` means; 1 where the frequency suggests no season."""
        return next(iter(self.season_lengths), 1)

    def describe(self) -> str:
        """The frequency in words, such as "every 30 minutes"."""
        if self.kind == "irregular":
            return "at irregular times"
        if self.kind == "weekdays":
            names = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
            return "every " + ", ".join(
                name for name, on in zip(names, self.anchor, strict=True) if on == "1"
            )
        if len(self.positions) == 2:
            return "twice a month"
        units = {
            "integer": {"step": 1},
            "months": {"year": 12, "quarter": 3, "month": 1},
        }.get(self.kind, _UNITS | {"microsecond": 1})
        name, count = next((u, self.stride // n) for u, n in units.items() if self.stride % n == 0)
        return f"every {name}" if count == 1 else f"every {count} {name}s"

    def on_wall_clock(self) -> "TimeAxis":
        """The axis on which a day always has the same steps, clock change or not.

        The hour that autumn repeats shares its steps; the one that spring skips is a gap.
        """
        if self.kind != "clock" or self.tz is None or HOUR % self.stride:
            return self
        offset = microseconds(
            self.to_times(np.array([1_600_000_000 * SECOND // self.stride])), True
        )
        return replace(self, kind="wall", phase=int(offset[0] % self.stride))

    def conform(self, times: pd.Index) -> pd.Index:
        """Express `times` in the type and time zone of the training data."""
        if self.has_dates != isinstance(times, pd.DatetimeIndex | pd.PeriodIndex):
            fitted, given = ("dates", "integers") if self.has_dates else ("integer steps", "dates")
            raise ValueError(
                f"The training data was indexed by {fitted}, but these rows have {given}. "
                "Give both the same kind of time index."
            )
        if not self.has_dates:
            return times
        if isinstance(times, pd.PeriodIndex):
            if times.dtype == self.template.dtype:
                return times
            if isinstance(self.template, pd.PeriodIndex):
                raise ValueError(
                    f"The training data had periods of {self.template.freqstr}, but these rows "
                    f"have periods of {times.freqstr}. Give both the same."
                )
            times = times.to_timestamp()
        if (times.tz is None) != (self.tz is None):
            raise ValueError(
                f"The training data had the time zone {self.tz}, but these rows have {times.tz}. "
                "Use tz_localize to give both a time zone, or neither."
            )
        if isinstance(self.template, pd.PeriodIndex):
            return times.to_period(self.template.freq)
        return times if self.tz is None else times.tz_convert(self.tz)

    def to_steps(self, times: pd.Index) -> np.ndarray:
        """The step of each time. Times between steps are an error."""
        times = self.conform(times)
        steps, on_grid = self.floor(times)
        if not on_grid.all():
            raise ValueError(
                f"The data comes {self.describe()}, as in {first_few(self.to_times(steps[:1]))}, "
                f"but these times fall between its steps: {first_few(times[~on_grid])}. "
                "Remove them, or move them onto that pattern."
            )
        return steps

    def floor(self, times: pd.Index) -> tuple[np.ndarray, np.ndarray]:
        """The last step at or before each conformed time, and whether the time is on it."""
        if self.kind == "integer":
            ticks = times.to_numpy(np.int64)
        else:
            ticks = microseconds(times, wall=self.kind not in ("clock", "irregular"))
        if self.kind == "weekdays":
            day = ((ticks - self.time_of_day) // DAY).astype("M8[D]")
            calendar = self._calendar()
            day = np.busday_offset(day, 0, roll="backward", busdaycal=calendar)
            epoch = np.busday_offset("1970-01-01", 0, roll="forward", busdaycal=calendar)
            steps = np.busday_count(epoch, day, busdaycal=calendar)
        elif self.kind == "months":
            per_month = len(self.positions)
            steps = ((month_of(ticks // DAY) - self.phase) // self.stride + 1) * per_month - 1
            for _ in range(per_month):
                steps -= self._ticks(steps) > ticks
        elif self.kind == "irregular":
            steps = ticks
        else:
            steps = (ticks - self.phase) // self.stride
        on_grid = self._ticks(steps) == ticks
        if self.tz is not None and self.days_per_step >= 1 and not on_grid.all():
            # A time that the clocks skip, such as a midnight, is labelled by the next that exists.
            on_grid |= self.to_times(steps) == times
        return steps, on_grid

    def to_times(self, steps: np.ndarray) -> pd.Index:
        """The time of each step, in the type of the training index."""
        if self.kind == "integer":
            return pd.Index(self._ticks(steps), name=self.template.name)
        self._check_in_range(steps)
        times = pd.DatetimeIndex(self._ticks(steps).astype("M8[us]"), name=self.template.name)
        if isinstance(self.template, pd.PeriodIndex):
            return times.to_period(self.template.freq)
        if self.tz is not None and self.kind in ("clock", "irregular"):
            times = times.tz_localize("UTC").tz_convert(self.tz)
        elif self.tz is not None:
            first_of_two = np.ones(len(times), dtype=bool)
            times = times.tz_localize(self.tz, ambiguous=first_of_two, nonexistent="shift_forward")
        return times.as_unit(self.template.unit)

    def exists(self, steps: np.ndarray) -> np.ndarray:
        """False for the steps of the wall clock that fall in the hour which spring skips."""
        return self.floor(self.to_times(steps))[0] == steps

    def position(self, times: pd.Index) -> np.ndarray:
        """Steps since 1970 on the wall clock, for cycles whose phase is set by the time alone."""
        times = self.conform(times)
        if self.kind in ("clock", "wall", "irregular"):
            return microseconds(times, wall=True) / self.stride
        steps = replace(self, holidays=()).floor(times)[0]
        return steps + self.phase / self.stride

    def _calendar(self) -> np.busdaycalendar:
        return np.busdaycalendar(self.anchor, np.array(self.holidays, dtype="M8[D]"))

    def _ticks(self, steps: np.ndarray) -> np.ndarray:
        if self.kind == "irregular":
            return steps
        if self.kind == "weekdays":
            dates = np.busday_offset("1970-01-01", steps, "forward", busdaycal=self._calendar())
            return dates.astype(np.int64) * DAY + self.time_of_day
        if self.kind == "months":
            count, slot = np.divmod(steps, len(self.positions))
            months = count * self.stride + self.phase
            days = anchored_day(months, self.anchor, np.array(self.positions)[slot])
            return days * DAY + self.time_of_day
        return steps * self.stride + self.phase

    def _check_in_range(self, steps: np.ndarray) -> None:
        days = self.days_per_step if self.is_regular else 1 / DAY
        last_year = 2261 if getattr(self.template, "unit", None) == "ns" else 9999
        if len(steps) and 1970 + steps.max() * days / DAYS_PER_YEAR > last_year + 1:
            fix = " or convert the index with .as_unit('s')" if last_year == 2261 else ""
            raise ValueError(
                f"These dates go past the year {last_year}, the last that this index can hold. "
                f"Shorten the horizon{fix}."
            )
