"""Further cutoffs between a search's windows, from which each fit forecasts too.

The best of many trials on two or three windows is often just lucky. Forecasts from more cutoffs
cost no further fit, and tell trials apart better.
"""

import math

import numpy as np

from skts.core._timeline import Timeline
from skts.model_selection._split import Window, reach_of

# On the training parts of the benchmark tasks, this many halved the cases where tuning did harm.
_CUTOFFS = 12
# A window that the end of the data cuts short must keep this share of its rows.
_LEAST_SHARE = 0.25


def with_more_cutoffs(groups: list[list[Window]], timeline: Timeline) -> list[list[Window]]:
    """Each window, followed by copies that start later. They test no rows but the windows' own.

    The windows must be in time order, and so is the result.
    """
    windows = [window for group in groups for window in group]
    tested = np.zeros(len(timeline.steps), bool)
    for window in windows:
        tested[window.test] = True
    count = math.ceil(_CUTOFFS / len(windows))
    following = iter([*windows[1:], None])
    result: list[list[Window]] = []
    for group in groups:
        result.append([])
        for window in group:
            room = reach_of([window], timeline)
            if (later := next(following)) is not None:
                room = min(room, int((later.cutoffs - window.cutoffs).min()))
            shifts = sorted({room * i // count for i in range(count)} - {0})
            copies = [_shifted(window, shift, tested, timeline) for shift in shifts]
            fewest = max(_LEAST_SHARE * len(window.test), min(len(window.test), 2))
            result[-1] += [window, *(copy for copy in copies if len(copy.test) >= fewest)]
    return result


def _shifted(window: Window, shift: int, tested: np.ndarray, timeline: Timeline) -> Window:
    ids = timeline.ids[window.test]
    steps = timeline.steps[window.test] + shift
    rows = timeline.order[timeline.place_after(ids, steps) - 1]
    return Window(window.cutoffs + shift, rows[(timeline.steps[rows] == steps) & tested[rows]])
