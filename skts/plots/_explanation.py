"""What a forecast is made of."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skts.compose.explanation._names import STARTING_POINT
from skts.core._params import Integer, check_value
from skts.plots import _canvas as canvas
from skts.plots._series import choose, rows_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BARS = 100  # more steps are drawn as areas
_BAR_WIDTH = 0.8


def explanation(
    causes: pd.DataFrame, *, series: Any = None, top: int = 6, ax: Axes | None = None
) -> Axes:
    """Draw how each cause lifts or lowers a forecast.

    The cause that sets the level is a dashed line. The others are stacked on it, upwards
    where they add and downwards where they take away. The dark line is their sum, the forecast.

    Parameters
    ----------
    causes : DataFrame
        From `skts.explain`.
    series : label, optional
        Which series of a panel.
    top : int, default=6
        How many causes to stack under their own names, up to 8. The rest are added up.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import pandas as pd, skts
    >>> causes = pd.DataFrame({"level": [100, 101], "season": [-5, 8], "promo": [0, 20]})
    >>> [line.get_label() for line in skts.plots.explanation(causes).lines]
    ['level', 'Forecast']
    """
    check_value("causes", causes, [pd.DataFrame])
    check_value("top", top, [Integer(1)])
    if causes.empty or "forecast" in causes or causes.select_dtypes("number").shape != causes.shape:
        raise ValueError(
            "This draws what skts.explain returns: a column of numbers for each cause."
        )
    own = rows_of(causes, choose(causes, series)).sort_index()
    base, effects = split_causes(own, min(top, len(canvas.PALETTE)))
    ax = canvas.one_axes(ax)
    handles = _stack_effects(ax, base, effects)
    look = {"linestyle": "--", "label": canvas.literal(base.name)}
    base_line = canvas.draw_line(ax, base, canvas.GREY, **look)
    total = canvas.draw_line(ax, own.sum(axis=1, skipna=False), canvas.INK, label="Forecast")
    ax.use_sticky_edges = False  # or the axis would stop at the foot of a bar
    canvas.time_ticks(ax, own.index)
    canvas.value_ticks(ax.yaxis)
    canvas.legend(ax, [total, base_line, *handles], beside=True)
    return ax


def split_causes(causes: pd.DataFrame, top: int) -> tuple[pd.Series, pd.DataFrame]:
    """The cause that sets the level, and the `top` largest others with the sum of the rest."""
    sizes = causes.abs().mean().sort_values(ascending=False, kind="stable")
    base = next((name for name in sizes.index if name in STARTING_POINT), sizes.index[0])
    names = [name for name in sizes.index if name != base and sizes[name] > 0]
    effects = causes[names[:top]]
    if rest := names[top:]:
        label = rest[0] if len(rest) == 1 else f"{len(rest)} other causes"
        effects = pd.concat([effects, causes[rest].sum(axis=1).rename(label)], axis=1)
    return causes[base], effects


def _stack_effects(ax: Axes, base: pd.Series, effects: pd.DataFrame) -> list[Any]:
    x = canvas.positions(base.index)
    has_bars = len(x) <= _MOST_BARS
    width = np.diff(x).min() * _BAR_WIDTH if len(x) > 1 and x.dtype.kind != "O" else _BAR_WIDTH
    above = base.to_numpy(float)
    below = above.copy()
    handles: list[Any] = []
    for (name, column), color in zip(effects.items(), (*canvas.PALETTE, canvas.GREY), strict=False):
        effect = column.to_numpy(float)
        foot = np.where(effect >= 0, above, below)
        look: dict[str, Any] = {
            "color": color,
            "alpha": 0.8,
            "linewidth": 0,
            "label": canvas.literal(name),
        }
        if has_bars:
            handles.append(ax.bar(x, effect, width, foot, **look))
        else:
            handles.append(ax.fill_between(x, foot, foot + effect, step="mid", **look))
        above = above + np.maximum(effect, 0)
        below = below + np.minimum(effect, 0)
    return handles
