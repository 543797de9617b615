"""Migrations of the statistical models, the target transformers and the date features."""

from collections.abc import Callable
from typing import Any

Attributes = dict[str, Any]


def _adding(**values: Any) -> Callable[[Attributes], Attributes]:
    """A migration that gives new attributes the values under which a model answers as it did."""
    return lambda attributes: attributes | values


def _effects_without_gaps(attributes: Attributes) -> Attributes:
    return attributes | {"gaps": [[] for _ in attributes["seasons"]], "axis": None}


MIGRATIONS: dict[str, list[Callable[[Attributes], Attributes]]] = {
    "skts.SeasonalNaive": [_adding(_season_by_date=False)],
    "skts.transforms.Seasons": [_adding(axis=None), _adding(rates=[], spike_limits=[])],
    "skts.BoxCox": [_adding(_straight_from=1.0), _adding(linear_tails=False)],
    "skts.additive.Effects": [_effects_without_gaps],
    "skts.additive.Margin": [_adding(gaps=None)],
    "skts.AdditiveForecaster": [_adding(effect_signs=None)],
    "skts.ets.SmoothingForecaster": [_adding(_season_by_date=False)],
    "skts.Croston": [_adding(_finds_launch=False, _exact_quantiles=False)],
    "skts.sarima.ARIMAState": [_adding(spread=None)],
}
RETIRED: dict[str, Callable[[Attributes], Any]] = {}
