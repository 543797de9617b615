"""How much of some work is LightGBM's own boosting, which no forecasting library can shorten."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from unittest import mock


@dataclass
class Boosting:
    """The CPU time of the rounds of boosting so far."""

    seconds: float = 0.0


@contextmanager
def timing_rounds() -> Iterator[Boosting]:
    """Within this block, time every round of every LightGBM fit."""
    from lightgbm import Booster

    boosting = Boosting()
    update = Booster.update

    def timed_update(booster: Booster, *args: Any, **options: Any) -> bool:
        start = time.process_time()
        is_finished = update(booster, *args, **options)
        boosting.seconds += time.process_time() - start
        return is_finished

    with mock.patch.object(Booster, "update", timed_update):
        yield boosting
