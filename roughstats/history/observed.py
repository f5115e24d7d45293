"""A realized history, and models fitted to it by simulation.

An estimator's value is not a model's H, so a model is always judged by the same statistic on simulated histories
of the same length and making. Only RFSV is fitted on logs, which are unusable for a
Heston-type variance that spends time near zero.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from roughstats import _checks
from roughstats._types import FloatArray, Seed
from roughstats.data.calendar import periods_per_year
from roughstats.errors import InputError
from roughstats.estimators.estimate import quiet_estimate
from roughstats.estimators.sample import clean_series
from roughstats.models.heston import Heston, LiftedHeston, RoughHeston
from roughstats.models.rfsv import RFSV
from roughstats.simulator.blocks import seed_sequence
from roughstats.simulator.draws import child
from roughstats.simulator.simulate import simulate_realized

FEWEST_DAYS = 250
_PILOT_HISTORIES = 32
_BOUNDS = {"hurst": (0.01, 0.45), "nu": (0.01, 8.0), "kappa": (0.02, 60.0)}
_STARTS: dict[str, Any] = {
    "heston": Heston(v0=0.02, theta=0.02, kappa=10, nu=0.8, rho=-0.7),
    "lifted": LiftedHeston(hurst=0.15, v0=0.02, theta=0.02, kappa=1, nu=0.3, rho=-0.7),
    "rough": RoughHeston(hurst=0.15, v0=0.02, theta=0.02, kappa=1, nu=0.3, rho=-0.7),
    "rfsv": RFSV(hurst=0.12, theta=0.02, kappa=0.5, nu=0.6),
}
FITTED_KINDS = tuple(_STARTS)


def roughness(variance: FloatArray, transform: str = "level") -> float:
    return quiet_estimate(variance, "qvariation", transform=transform)[0].hurst


def dispersion(variance: FloatArray, transform: str = "level") -> float:
    return float(_relative_volatility(variance, transform).std())


def daily_change(variance: FloatArray, transform: str = "level") -> float:
    return float(np.diff(_relative_volatility(variance, transform)).std())


def _relative_volatility(variance: FloatArray, transform: str) -> FloatArray:
    volatility = np.sqrt(variance)
    return np.log(volatility) if transform == "log" else volatility / volatility.mean()


@dataclass(frozen=True)
class History:
    """Every simulation uses the same random numbers, so that results repeat and can be searched."""

    series: pd.Series
    notes: tuple[str, ...]
    returns_per_day: int
    seed: np.random.SeedSequence

    @classmethod
    def checked(
        cls, realized: Any, returns_per_day: int, rng: Seed, until: pd.Timestamp | None = None
    ) -> "History":
        series, notes = clean_series(realized)
        if until is not None and isinstance(series.index, pd.DatetimeIndex):
            later = series.index.tz_localize(None).normalize() > until
            if later.any():
                series = series[~later]
                notes.append(
                    f"Left out the {later.sum():,} observations after the quote date, {until:%Y-%m-%d}."
                )
        if len(series) < FEWEST_DAYS or not 200 < periods_per_year(series.index) < 400:
            cut = "" if until is None else f" up to {until:%Y-%m-%d}"
            raise InputError(
                f"The history must be daily, with {FEWEST_DAYS} days or more; it has {len(series):,} periods{cut}. "
                "Supply a longer daily series."
            )
        history = cls(
            series, tuple(notes), _checks.count("returns_per_day", returns_per_day), seed_sequence(rng)
        )
        history.check_scale(0.01, 3.0)
        return history

    @property
    def values(self) -> FloatArray:
        return self.series.to_numpy()

    @property
    def days_per_year(self) -> float:
        return periods_per_year(self.series.index)

    @property
    def level(self) -> float:
        return float(self.series.mean() * self.days_per_year)

    def check_scale(self, lowest: float, highest: float) -> None:
        if not lowest < math.sqrt(self.level) < highest:
            raise InputError(
                f"The history has the wrong scale: it gives an annual volatility of {math.sqrt(self.level):.2%}, and "
                f"{lowest:.0%} to {highest:.0%} was expected. It must be variance per day as a decimal, not annual, "
                "percent or volatility: convert it, or read it with units= (--units)."
            )

    def simulated(
        self, model: Any, histories: int, *, pilot: bool = False, workers: int | None = None
    ) -> FloatArray:
        """A row for each history. A pilot, which is for fitting, has random numbers of its own."""
        frame = simulate_realized(
            model, len(self.series), histories, returns_per_day=self.returns_per_day, days_per_year=self.days_per_year,
            rng=child(self.seed, int(pilot)), workers=workers, progress=False,
        )  # fmt: skip
        return frame.to_numpy().T

    def with_own_level(self, model: Any, workers: int | None = None) -> Any:
        """The model with the history's mean variance, and the mean reversion that gives its dispersion.

        H and nu are the same under the pricing and the historical measure; these two are not.
        """
        low, high = np.log(_BOUNDS["kappa"])
        point, slope, previous = math.log(1.0), -0.25, None
        for _ in range(4):
            gap = self._gaps(self._at_level(model, kappa=math.exp(point)), [dispersion], workers)[0]
            if previous is not None and abs(point - previous[0]) > 0.2:
                slope = min(max((gap - previous[1]) / (point - previous[0]), -0.6), -0.08)
            previous, point = (point, gap), float(np.clip(point - np.clip(gap / slope, -2, 2), low, high))
            if abs(point - previous[0]) < 0.25:
                break
        return self._at_level(model, kappa=math.exp(point))

    def fitted(self, kind: str, workers: int | None = None) -> Any:
        """A model whose median roughness, daily change and dispersion are the history's, by damped Newton steps."""
        start = _STARTS[_checks.one_of("model", kind, _STARTS)]
        free = [name for name in _BOUNDS if getattr(start, name, None) is not None]
        statistics = [roughness, daily_change, dispersion][-len(free) :]
        low, high = np.log([_BOUNDS[name] for name in free]).T
        point = np.log([getattr(start, name) for name in free])
        if not isinstance(start, RFSV):  # the paths' shape depends on nu / sqrt(level)
            point[free.index("nu")] += math.log(self.level / start.theta) / 2

        def model_at(logs: FloatArray) -> Any:
            return self._at_level(start, **dict(zip(free, np.exp(logs).tolist(), strict=True)))

        def gaps(logs: FloatArray) -> FloatArray:
            return self._gaps(model_at(logs), statistics, workers)

        point = np.clip(point, low, high)
        best = (math.inf, point)
        for attempt in range(9):
            gap = gaps(point)
            best = min(best, (float(np.abs(gap).max()), point), key=lambda each: each[0])
            if best[0] < 0.02:
                break
            if attempt % 3 == 0:  # wide steps, since the statistics are noisy in the parameters
                jacobian = np.column_stack(
                    [(gap - gaps(point - step)) / 0.4 for step in 0.4 * np.eye(len(free))]
                )
            step = np.linalg.solve(jacobian.T @ jacobian + 1e-3 * np.eye(len(free)), jacobian.T @ gap)
            point = np.clip(point - step / max(1, np.abs(step).max() / 0.8), low, high)
        return model_at(best[1])

    def _at_level(self, model: Any, **parameters: float) -> Any:
        return replace(model, v0=self.level, theta=self.level, forward_variance=None, **parameters)

    def _gaps(self, model: Any, statistics: list[Any], workers: int | None) -> FloatArray:
        """Relative gaps between the simulated medians and the history. Roughness can be near zero, so is shifted."""
        lognormal = isinstance(model, RFSV)
        histories = self.simulated(model, _PILOT_HISTORIES // (1 + lognormal), pilot=True, workers=workers)
        transform, shifts = (
            "log" if lognormal else "level",
            [0.2 * (each is roughness) for each in statistics],
        )
        measured = np.array(
            [[each(values, transform) for each in statistics] for values in (self.values, *histories)]
        )
        positive = np.maximum(measured + shifts, 1e-3)
        return np.log(np.median(positive[1:], axis=0) / positive[0])
