"""Place wall-clock times in a time zone, across the changes of the clock."""

from __future__ import annotations

import datetime as dt
import zoneinfo
from difflib import get_close_matches

import numpy as np
import pandas as pd

from skts.core._errors import counted
from skts.io._options import ReadError, option
from skts.io._reading._dates import Stamps


def check_zone(name: str) -> str:
    """Give the zone's proper name."""
    if not isinstance(name, str):
        name = str(name)
    try:
        return zoneinfo.ZoneInfo(name).key
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        known = {zone.lower(): zone for zone in sorted(zoneinfo.available_timezones())}
    if name.lower() in known:
        return known[name.lower()]
    cities = {key.rpartition("/")[2]: zone for key, zone in known.items()}
    close = get_close_matches(name.lower().rpartition("/")[2], cities, 1)
    example = cities[close[0]] if close else "Europe/Zurich"
    raise ReadError(f"{name!r} is not a time zone. Give one like {option('timezone', example)}.")


def localize(
    stamps: Stamps,
    zone: str | dt.tzinfo | None,
    *,
    series: np.ndarray,
    rows: np.ndarray,
    is_blank: np.ndarray,
    notes: list[str],
) -> pd.DatetimeIndex:
    """Give each row's time; NaT for a blank row in the hour that the clock skips."""
    wall = pd.DatetimeIndex(stamps.wall, copy=False)
    if stamps.offsets is not None:
        return _from_offsets(stamps, stamps.offsets, zone or stamps.zone, notes)
    if zone is None:
        return wall
    summer, winter = (
        wall.tz_localize(zone, ambiguous=np.full(len(wall), is_summer), nonexistent="NaT")
        for is_summer in (True, False)
    )
    skipped = summer.isna()
    if skipped.any() and (wall == wall.normalize()).all():  # clocks that change at midnight
        return wall.tz_localize(zone, np.ones(len(wall), bool), nonexistent="shift_forward")
    if (filled := skipped & ~is_blank).any():
        raise ReadError(
            f"Row {rows[filled.argmax()]} has a value at {wall[filled.argmax()]}, a time that the "
            f"clocks of {zone} skipped. If the file ignores summer time, give a fixed zone such as "
            f"{option('timezone', 'UTC')} or {option('timezone', 'Etc/GMT-1')} (UTC+1)."
        )
    if skipped.any():
        notes.append(f"Left out {counted(skipped.sum(), 'blank row')} where the clocks go forward.")
    doubled = np.flatnonzero((summer != winter) & ~skipped)
    if not len(doubled):
        return summer
    newest_first = np.sign(np.diff(wall.asi8)).sum() < 0
    turn = pd.DataFrame({"series": series[doubled], "wall": wall[doubled]})
    is_winter = np.zeros(len(wall), bool)
    is_winter[doubled] = turn.duplicated(keep="last" if newest_first else "first")
    notes.append("Where the clocks go back, a time is summer time until it comes again.")
    return summer.where(~is_winter, winter)


def _from_offsets(
    stamps: Stamps, offsets: np.ndarray, zone: str | dt.tzinfo | None, notes: list[str]
) -> pd.DatetimeIndex:
    instants = pd.DatetimeIndex(stamps.wall - offsets.astype("m8[m]"), tz="UTC")
    if zone is not None:
        return instants.tz_convert(zone)
    if (offsets == offsets[0]).all():
        return instants.tz_convert(dt.timezone(dt.timedelta(minutes=int(offsets[0]))))
    if (stamps.wall == stamps.wall.astype("M8[D]")).all():
        notes.append("The times are all local midnight, and are read as dates (`timezone=`).")
        return pd.DatetimeIndex(stamps.wall)
    notes.append("Offsets from UTC vary, so times are in UTC; `timezone=` keeps the local clock.")
    return instants


def looks_like_clock_change(repeated: pd.Index) -> bool:
    """Whether repeated times all lie in the night hours of a weekend when clocks go back."""
    if not isinstance(repeated, pd.DatetimeIndex) or repeated.tz is not None:
        return False
    days = repeated.normalize().unique()
    return bool(
        np.isin(repeated.hour, [1, 2, 3, 23]).all()
        and np.isin(days.month, [3, 4, 9, 10, 11]).all()
        and (days.day_of_week >= 4).all()
        and len(days) == days.year.nunique()
    )
