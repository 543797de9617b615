"""What a model's built-in tuning space may know about the data."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class SearchHints:
    season_lengths: tuple[int, ...]  # the main one first; empty if the frequency has none
    horizon: int
    n_observations: int  # of a typical series, in the shortest training window
    positive: bool  # every observation is above zero
    # For recursive and direct forecasters, the `Choice` of baseline that suits this horizon.
    baseline: Any = None
