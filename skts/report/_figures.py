"""Plots as SVG that can stand inside a page."""

import io
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from skts.core._warnings import quiet_library
from skts.plots._canvas import style

_HALF_WIDTH = 5.2  # inches; two fit side by side, and one is still legible on a phone
_SETTINGS = {"svg.fonttype": "none", "svg.hashsalt": "skts", "path.simplify_threshold": 0.5}


@dataclass(frozen=True)
class Picture:
    caption: str
    svg: str


def pictures(
    captions: list[str], draw: Callable[[Any], Any], height: float = 2.9, width: float = _HALF_WIDTH
) -> list[Picture]:
    """Give `draw` one axes for each caption. Axes with an empty caption are left out.

    If the data cannot be drawn so, one picture without a drawing says why.
    """
    from matplotlib import style as styles
    from matplotlib.figure import Figure

    with styles.context(["default", _SETTINGS]), quiet_library(Warning):
        # The browser draws the text, and has the glyphs that matplotlib's font lacks.
        figures = [Figure((width, height), layout="constrained") for _ in captions]
        axes = [figure.subplots() for figure in figures]
        for ax in axes:
            style(ax)
        try:
            draw(axes[0] if len(axes) == 1 else np.array(axes))
        except ValueError as error:  # too short, too flat, or without a season
            subject = next(caption for caption in captions if caption)
            return [Picture(f"{subject}: not drawn. {str(error).partition('. ')[0]}", "")]
        for ax in axes:
            ax.set_title("", loc="left")
        pairs = zip(captions, figures, strict=True)
        return [Picture(caption, _as_svg(figure)) for caption, figure in pairs if caption]


def _as_svg(figure: Any) -> str:
    buffer = io.StringIO()
    figure.savefig(
        buffer, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"])
    )
    svg = buffer.getvalue()
    box = re.search(r'viewBox="[^"]*"', svg)
    body = svg[svg.index(">", svg.index("<svg")) + 1 :]
    # Group ids would repeat from one picture to the next.
    return f'<svg {box and box[0]} aria-hidden="true">' + re.sub(r'<g id="[^"]*"', "<g", body)
