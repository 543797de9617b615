"""Making scikit-learn's successive halving save its effort in a way that suits a time series.

In its early rounds it keeps a random part of each window's training and test rows. That leaves
gaps where lags should be, and no covariates for the steps between the test rows.
"""

import inspect
from collections.abc import Iterator
from contextlib import contextmanager

from skts.core._errors import warn_fallback

_SUBSAMPLER = "_SubsampleMetaSplitter"
# From the context manager, through `__enter__` and `split`, to the caller of `split`.
_FRAMES_TO_CALLER = 3


@contextmanager
def training_fraction() -> Iterator[float]:
    """The part of the training rows that `split` is to keep; 1 unless a halving search calls it.

    The search has no option for how it samples, and does not tell a splitter that it does. So it
    is recognised as the caller, and made to keep all that it is given.
    """
    frame = inspect.currentframe()
    for _ in range(_FRAMES_TO_CALLER):
        frame = None if frame is None else frame.f_back
    caller = None if frame is None else frame.f_locals.get("self")
    if caller is None or type(caller).__name__ != _SUBSAMPLER:
        yield 1.0
        return
    warn_fallback(
        "A halving search subsamples rows at random, which would break up the series. Its rounds "
        "train on the latest rows instead, and test on whole windows. To keep all rows, give it "
        "another resource, such as resource='estimator__n_estimators'."
    )
    fraction = caller.fraction
    caller.fraction = 1.0
    try:
        yield fraction
    finally:
        caller.fraction = fraction
