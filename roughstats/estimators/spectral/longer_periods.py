"""A second look at a series, through its means over three periods.

The fractional model counts as noise only what is gone within two periods. News that lifts volatility for a few days
lasts longer, so it is taken for roughness, and the test of fit seldom notices. Means over three periods have the same
H as the series itself, but the news in them is gone within two of their own periods, and so counts as noise again.
Their estimate is therefore less precise, and less easily misled.

A series of values at points in time has no exact means, so it keeps every third value instead. Either way there are
three "phases", one for each period at which the first longer one may start. Their periodograms are averaged, so that
the answer does not depend on the day on which the data happen to start.

Nothing is computed until it is asked for, since most estimates in a simulation need only their H.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from roughstats._arguments.types import FloatArray, IntArray
from roughstats.errors import InputError
from roughstats.estimators.sample import FEWEST_OBSERVATIONS
from roughstats.estimators.spectral.periodogram import Periodogram, periodogram_of_steps
from roughstats.estimators.spectral.posterior import PRIORS, Posterior, posterior
from roughstats.estimators.spectral.scale_fit import ScaleFit, Setting, checked_periodogram
from roughstats.estimators.spectral.spectrum import Sampling

# With means over two days, news that lasts still makes one smooth factor look rough in about 14% of histories.
_PERIODS = 3


class CoarseSpectrum(NamedTuple):
    """The `periodogram` of the series with longer periods, and the `setting` and likelihood `weight` of its fits."""

    periodogram: Periodogram
    setting: Setting
    weight: float


@dataclass(frozen=True)
class LongerPeriods:
    """The series of a `fit` at a longer period. `index` has the dates or labels of the fit's values."""

    fit: ScaleFit
    index: pd.Index

    @property
    def periods(self) -> int:
        """The number of the series' own periods in a longer one. An intraday one never spans a night."""
        if self._has_nights:
            return min(_PERIODS, self.fit.spectrum.sampling.day)
        return _PERIODS

    @property
    def are_means(self) -> bool:
        """Whether the longer periods hold means, and not single values."""
        return self.fit.spectrum.sampling.averaged

    @cached_property
    def spectrum(self) -> CoarseSpectrum | None:
        """What a fit at the longer period needs, or None if too few values remain or they do not move."""
        values = self._values()
        if values.shape[1] < FEWEST_OBSERVATIONS:
            return None
        try:
            checked_periodogram(values[0])
        except InputError:
            return None
        by_phase = periodogram_of_steps(np.diff(values))
        periodogram = by_phase._replace(products=by_phase.products.mean(axis=0))

        # The noise now includes the news. So whatever the user said of its size or its correlation no longer holds.
        own = self.fit.setting
        priors = own.priors._replace(correlation_std=PRIORS.correlation_std)
        setting = Setting([self._lengthened(sampling) for sampling in own.samplings], priors=priors)
        # Clustered shocks are taken to cost the same share of the information as they do in the series itself.
        return CoarseSpectrum(periodogram, setting, self.fit.weight)

    def interval(self, level: float) -> tuple[float, float]:
        """Return the interval of H at the longer period. It is all of [0, 1] if there is nothing to fit."""
        if self._posterior is None:
            return 0.0, 1.0
        return self._posterior.interval(level)

    @cached_property
    def _posterior(self) -> Posterior | None:
        if self.spectrum is None:
            return None
        periodogram, setting, weight = self.spectrum
        return posterior(periodogram, setting.samplings, weight=weight, priors=setting.priors)

    @property
    def _has_nights(self) -> bool:
        return any(sampling.night for sampling in self.fit.setting.samplings)

    def _values(self) -> FloatArray:
        """Return each longer period's mean, or else its last value, with a row for each phase."""
        blocks = self.fit.values[self._starts()[..., np.newaxis] + np.arange(self.periods)]
        return blocks.mean(axis=-1) if self.are_means else blocks[..., -1]

    def _starts(self) -> IntArray:
        """Return the position in the series at which each longer period starts, with a row for each phase.

        If there are nights, there is one phase: each day starts afresh, and loses what is left over at its end.
        """
        count = len(self.fit.values)
        if not self._has_nights:
            in_each_phase = (count - self.periods + 1) // self.periods
            return np.arange(in_each_phase * self.periods).reshape(-1, self.periods).T
        dates = self.index.tz_localize(None).to_numpy().astype("datetime64[D]")
        positions = np.arange(count)
        since_open = positions - np.searchsorted(dates, dates, side="left")
        until_close = np.searchsorted(dates, dates, side="right") - positions
        is_start = (since_open % self.periods == 0) & (until_close >= self.periods)
        return np.flatnonzero(is_start)[np.newaxis]

    def _lengthened(self, sampling: Sampling) -> Sampling:
        """Return a sampling in units of the longer period. What is left over of a day joins its night."""
        if not self._has_nights:
            return Sampling(sampling.averaged, window=sampling.window / self.periods)
        day, left_over = divmod(sampling.day, self.periods)
        return Sampling(sampling.averaged, day, night=(sampling.night + left_over) / self.periods)
