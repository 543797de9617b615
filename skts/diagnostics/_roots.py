"""The roots of a fitted ARMA model."""

from typing import Any

import numpy as np
import pandas as pd

from skts.diagnostics._input import select_series


def roots(model: Any, *, series: Any = None) -> pd.DataFrame:
    """The roots of the AR and MA polynomials, with the seasonal ones multiplied in.

    A modulus near 1 hints at a missing difference (AR) or at one too many (MA). An AR root next
    to an MA root cancels it, so a smaller model would do.

    Parameters
    ----------
    model : fitted SARIMA or AutoSARIMA, or a Pipeline or search that ends in one
    series : label, optional
        Which series of a panel.

    Returns
    -------
    DataFrame
        A row per root, with `polynomial` ("ar" or "ma"), `root`, `modulus`, and the coordinates of
        its inverse, `inverse_real` and `inverse_imag`, which lie inside the unit circle.

    Examples
    --------
    >>> import skts
    >>> X, y = skts.datasets.load_airline()
    >>> skts.diagnostics.roots(skts.SARIMA((1, 1, 1)).fit(X, y))["polynomial"].tolist()
    ['ar', 'ma']
    """
    from skts.core._dispatch import unwrap  # slow to import, and every model loads this package

    final = unwrap(model)[1]
    if not hasattr(final, "_lag_polynomials"):
        raise ValueError(f"{type(final).__name__} has no AR or MA roots. Pass a fitted SARIMA.")
    label = final._layout.label(select_series(final, series))
    polynomials = final._lag_polynomials()
    if isinstance(polynomials, pd.Series):
        polynomials = polynomials.loc[label]
    # Read highest power first, a lag polynomial has the inverse roots.
    ar, ma = (np.roots(np.trim_zeros(polynomial, "b")) for polynomial in polynomials)
    inverse = np.concatenate([ar, ma]).astype(complex)
    table = pd.DataFrame(
        {
            "polynomial": ["ar"] * len(ar) + ["ma"] * len(ma),
            "root": 1 / inverse,
            "modulus": 1 / np.abs(inverse),
            "inverse_real": inverse.real,
            "inverse_imag": inverse.imag,
        }
    )
    return table.sort_values(["polynomial", "modulus"], ignore_index=True)
