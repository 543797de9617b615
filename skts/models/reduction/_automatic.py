"""What `target_transformer="auto"` and `rolling="auto"` stand for in a reduction."""

from collections.abc import Sequence
from typing import Any

from skts.core._panel import Panel
from skts.features._rolling import RollingFeatures
from skts.features._window_features import windows_of
from skts.features._windows import Window, reach
from skts.models.reduction._baseline_choice import Choice, choose_baseline, season_lengths
from skts.models.reduction._traits import is_piecewise_constant, needs_own_units
from skts.transforms._adaptive_scale import AdaptiveScaler
from skts.transforms._clip import Clipper
from skts.transforms._scale import SeriesScaler

# These were chosen on the training parts of the benchmark tasks.
_TREE_COMPRESSION = 3.0
# Other regressors need effects to add up, so for them only outliers are compressed.
_COMPRESSION = 0.3
_SEASONS_AVERAGED = 4
_SHORTEST_WINDOW = 3


def automatic_transformers(
    history: Panel, regressor: Any, horizon: int, past_covariates: list[str]
) -> list[Any]:
    """Transformers that give `regressor` a target which it can learn and carry forward."""
    if needs_own_units(regressor):
        return [SeriesScaler("mean_abs")]
    return adaptive_transformers(choose_baseline(history, horizon, past_covariates), regressor)


def adaptive_transformers(choice: Choice, regressor: Any) -> list[Any]:
    """The transformers for a baseline that forecasts well on its own."""
    scaler = AdaptiveScaler(
        # The regressor sees to the latest steps, so it does better on a slower baseline.
        2 * choice.span - 1,
        season_length=choice.season_length,
        season_span=choice.season_span,
        power=choice.power,
        compression=_TREE_COMPRESSION if is_piecewise_constant(regressor) else _COMPRESSION,
    )
    return [Clipper("auto"), scaler]


def automatic_rolling(
    history: Panel, given: Sequence[Window], n_steps: int
) -> list[RollingFeatures]:
    """Means of the latest steps, and of the same step in recent seasons.

    They reach back a third of a typical series at most, and never so far that a series which is
    long enough for the `given` windows is too short for them. A fit predicts `n_steps` at once.
    """
    typical = history.typical_length()
    lengths = history.offsets[1:] - history.first_values()
    shortest = int(lengths[lengths >= reach(given)].min(initial=typical))
    room = min((typical - n_steps + 1) // 3, shortest)
    seasons = season_lengths(history.axis, typical)
    longest = _SEASONS_AVERAGED * max(seasons, default=_SHORTEST_WINDOW)
    sizes = sorted({min(size, room) for size in (_SHORTEST_WINDOW, *seasons, longest)})
    steps = [RollingFeatures(size) for size in sizes if size > 1]
    for season in seasons:
        if (count := min(_SEASONS_AVERAGED, room // season)) > 1:
            steps.append(RollingFeatures(count, season_length=season))
    taken = {window.name for window in given}
    return [step for step in steps if windows_of(step)[0].name not in taken]
