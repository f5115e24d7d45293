"""Fit the power law skew = c T^exponent to at-the-money skews.

Throughout, `skews` is a Series of at-the-money skews, indexed by the maturity T in years.
"""

import numpy as np
import pandas as pd

from roughstats.errors import InputError

_FAINT_SKEW = 0.05  # a skew below this share of the median size is so near zero that its sign is noise


def power_law(skews: pd.Series) -> tuple[float, float]:
    """Return (c, exponent), from a least-squares line through log |skew| against log T. c has the skews' sign.

    Skews of zero, and faint ones of the other sign, are left out. Raise an InputError if the skew clearly changes sign,
    or if fewer than two skews are left.
    """
    if changes_sign(skews):
        raise InputError(
            "The skew changes sign with maturity, so a power law cannot be fitted. Select maturities at which "
            "the skew has the same sign."
        )
    if not has_power_law(skews):
        raise InputError(
            "Fitting a power law needs the skew of at least two expiries. For each expiry, supply quotes on both "
            "sides of the forward."
        )
    usable = of_usual_sign(skews)
    exponent, intercept = np.polyfit(np.log(usable.index), np.log(usable.abs()), 1)
    coefficient = np.sign(usable.median()) * np.exp(intercept)
    return float(coefficient), float(exponent)


def has_power_law(skews: pd.Series) -> bool:
    """Return whether `power_law` can be fitted to these skews. It says nothing of how well."""
    return len(of_usual_sign(skews)) >= 2 and not changes_sign(skews)


def changes_sign(skews: pd.Series) -> bool:
    """Return whether there are both clearly positive and clearly negative skews."""
    clear = skews[skews.abs() > _FAINT_SKEW * skews.abs().median()]
    return bool(clear.min() < 0 < clear.max())


def of_usual_sign(skews: pd.Series) -> pd.Series:
    """Return the skews that have the same sign as the sum of them all."""
    return skews[skews * np.sign(skews.sum()) > 0]
