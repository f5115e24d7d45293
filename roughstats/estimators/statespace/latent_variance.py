"""The variance of each period without its measurement noise, with bands, from a Kalman filter and smoother."""

import numpy as np
import pandas as pd

from roughstats._arguments.types import IntArray
from roughstats._math.normal import critical_value
from roughstats.estimators.sample import PreparedSeries
from roughstats.estimators.spectral.scale_fit import ScaleFit
from roughstats.estimators.statespace.lift import lifted
from roughstats.estimators.statespace.smoother import SignalMoments, filter_and_smooth

# A gap between dates is long if it exceeds this many usual gaps, and this many days. Anything shorter may be a night, a
# weekend or a holiday.
_LONG_GAP = 5
_VAGUE_PRIOR = 100  # the prior variance of the series' level, as a multiple of the series' own variance


def smoothed_table(sample: PreparedSeries, fit: ScaleFit, level: float) -> pd.DataFrame:
    """Return each period's smoothed and filtered variance, each with a band that has the probability `level`.

    `fit` is Whittle's fit to the sample's log volatility, or to its path. The table has a row for every period of the
    data, the dropped ones too. Its columns `variance`, `lower` and `upper` use all the data. `filtered`,
    `filtered_lower` and `filtered_upper` use only the data up to that period. For a path, the first column is `path`,
    and the values stay in the path's units.

    `sample.calendar` has the calendar pattern that was removed from the series, for every period of the data.
    `sample.kept` is true for the periods that were not dropped, which are those of `fit.values`.
    """
    # Lay the centred series on a regular grid of periods, with NaN where there is no observation, and filter it.
    positions = _positions_in_time(sample.calendar.index)
    mean = fit.values.mean()
    observations = np.full(positions[-1] + 1, np.nan)
    observations[positions[sample.kept]] = fit.values - mean
    # The model is a sum of decaying factors with the fitted spectrum. The weights sum them to the series without noise.
    # The series' true mean is unknown, so it is one more factor, which is constant and has a vague prior.
    variance_of_mean = _VAGUE_PRIOR * float(fit.values.var())
    model, signal_weights = lifted(fit.spectrum, periods=len(observations), level_variance=variance_of_mean)
    filtered, smoothed = filter_and_smooth(model, signal_weights, observations)

    def band(moments: SignalMoments, names: list[str]) -> pd.DataFrame:
        """Return the centre, lower end and upper end, with the mean and the calendar pattern put back."""
        centres = mean + moments.means[positions] + sample.calendar.to_numpy()
        half_widths = critical_value(level) * np.sqrt(np.maximum(moments.variances[positions], 0))
        columns = [centres, centres - half_widths, centres + half_widths]
        return pd.DataFrame(dict(zip(names, columns, strict=True)), index=sample.calendar.index)

    is_path = "the path" in sample.scales
    smoothed_band = band(smoothed, ["path" if is_path else "variance", "lower", "upper"])
    filtered_band = band(filtered, ["filtered", "filtered_lower", "filtered_upper"])
    # Before the first observation, there is nothing to filter.
    filtered_band.iloc[: np.argmax(sample.kept)] = np.nan
    table = pd.concat([smoothed_band, filtered_band], axis=1)
    if is_path:
        return table
    return np.exp(2 * table)  # from log volatility to variance


def _positions_in_time(index: pd.Index) -> IntArray:
    """Return the number of each row's period, counting from 0. Any dates in the `index` must be in order.

    Rows are consecutive periods, except that a long gap between dates counts as the periods that it would have held.
    """
    if not isinstance(index, pd.DatetimeIndex):
        return np.arange(len(index))
    gaps_in_days = np.diff(index.tz_localize(None).to_numpy()) / np.timedelta64(1, "D")
    is_long = gaps_in_days > _LONG_GAP * max(np.median(gaps_in_days), 1)
    # A period lasts as long as the mean of the ordinary gaps, weekends included.
    # A gap as long as the whole series has erased all that the model can remember, so none counts as longer.
    gaps_in_periods = np.minimum(np.round(gaps_in_days / gaps_in_days[~is_long].mean()), len(index))
    return np.append(0, np.cumsum(np.where(is_long, gaps_in_periods, 1))).astype(np.int64)
