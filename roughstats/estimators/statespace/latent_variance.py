"""The latent variance of each period, with bands."""

import numpy as np
import pandas as pd

from roughstats._arguments.types import FloatArray, IntArray
from roughstats._math.normal import critical_value
from roughstats.estimators.sample import Sample
from roughstats.estimators.spectral.scale_fit import ScaleFit
from roughstats.estimators.statespace.lift import lifted
from roughstats.estimators.statespace.smoother import filter_and_smooth

_LONG_GAP = 5  # usual gaps, or days: anything shorter may be a night, a weekend or a holiday
_VAGUE = 100  # the level's prior variance, over the series' own


def smoothed_table(sample: Sample, fit: ScaleFit, level: float) -> pd.DataFrame:
    """`fit` is that of log volatility, or of a path."""
    places = _places_in_time(sample.calendar.index)
    mean = fit.values.mean()
    observations = np.full(places[-1] + 1, np.nan)
    observations[places[sample.kept]] = fit.values - mean
    model, signal = lifted(fit.spectrum, len(observations), _VAGUE * float(fit.values.var()))
    filtered, smoothed = filter_and_smooth(model, signal, observations)

    is_path = "the path" in sample.scales
    names = {
        ("path" if is_path else "variance", "lower", "upper"): smoothed,
        ("filtered", "filtered_lower", "filtered_upper"): filtered,
    }
    columns: dict[str, FloatArray] = {}
    for (middle, lower, upper), moments in names.items():
        centres = mean + moments.means[places] + sample.calendar.to_numpy()
        reach = critical_value(level) * np.sqrt(np.maximum(moments.variances[places], 0))
        columns |= {middle: centres, lower: centres - reach, upper: centres + reach}
    table = pd.DataFrame(columns, index=sample.calendar.index)
    table.iloc[: np.argmax(sample.kept), 3:] = np.nan  # nothing has been seen yet
    return table if is_path else np.exp(2 * table)


def _places_in_time(index: pd.Index) -> IntArray:
    """Each row's period. A long gap between dates counts as the periods that it would have held."""
    if not isinstance(index, pd.DatetimeIndex):
        return np.arange(len(index))
    gaps = np.diff(index.tz_localize(None).to_numpy()) / np.timedelta64(1, "D")
    long = gaps > _LONG_GAP * max(np.median(gaps), 1)
    # A gap as long as the whole series has erased all that the model can remember.
    periods = np.minimum(np.round(gaps / gaps[~long].mean()), len(index))
    return np.append(0, np.cumsum(np.where(long, periods, 1))).astype(np.int64)
