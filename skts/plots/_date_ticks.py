"""Date ticks that do not collide, and that carry their own year. This imports matplotlib."""

from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, num2date


class SpacedLocator(AutoDateLocator):
    """Drops the 31st where the 1st follows it."""

    def __call__(self) -> Any:
        ticks = np.asarray(super().__call__())
        if len(ticks) < 3:
            return ticks
        gaps = np.diff(ticks)
        return ticks[np.append(gaps > 0.6 * np.median(gaps), True)]


class DatedFormatter(ConciseDateFormatter):
    """Puts what the short labels leave out under the first of them, and not in a corner."""

    def __init__(self, locator: AutoDateLocator, zone: Any) -> None:
        super().__init__(locator, zone, show_offset=False)
        self.formats[2] = self.zero_formats[2] = self.zero_formats[3] = "%d %b"
        self.zone = zone

    def format_ticks(self, values: Any) -> list[str]:
        labels = super().format_ticks(values)
        times = num2date(values, self.zone)
        low, high = sorted(self.axis.get_view_interval())  # type: ignore[union-attr]
        shown = [i for i, value in enumerate(values) if low <= value <= high]
        if not shown or any(labels[i].isdigit() and len(labels[i]) == 4 for i in shown):
            return labels
        first = shown[0]
        labels[first] += times[first].strftime("\n%d %b %Y" if ":" in labels[first] else "\n%Y")
        for before, i in pairwise(shown):
            if times[i].year != times[before].year:
                labels[i] += f"\n{times[i].year}"
        return labels
