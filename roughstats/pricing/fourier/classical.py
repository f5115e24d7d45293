"""The COS method (Fang and Oosterlee, 2008) and Carr and Madan's (1999).

Both evaluate the whole transform at every frequency, so they are far slower than `lewis`. Unless the user
fixes the number of terms, both widen their ranges until the prices stop changing.
"""

import math
import warnings
from dataclasses import dataclass

import numpy as np

from roughstats._arguments.types import ComplexArray, FloatArray
from roughstats.errors import InputError, RoughstatsWarning
from roughstats.pricing import black
from roughstats.pricing.fourier.transform import Transform
from roughstats.pricing.quotes import Prices, Quotes, rounding_floor

_MOST_TERMS = 2**16
_USUAL_DAMPING = 1.5
_COS_DEVIATIONS = 10
_CARR_MADAN_SPACING = 0.25


@dataclass(frozen=True)
class Classical:
    transform: Transform
    method: str
    tolerance: float
    terms: int | None = None
    damping: float | None = None
    scheme: str | None = None
    steps: int = 0

    def prices(self, quotes: Quotes) -> Prices:
        parts = [
            self._at_maturity(maturity, quotes.log_moneyness[start:stop])
            for maturity, start, stop in zip(
                quotes.maturities.tolist(), quotes.starts, quotes.starts[1:], strict=False
            )
        ]
        return Prices(*map(np.concatenate, zip(*parts, strict=True)))

    def _at_maturity(self, maturity: float, k: FloatArray) -> Prices:
        scales = self.transform.scales(np.array([maturity]))
        damping = self._damping(maturity) if self.method == "carr_madan" else 0.0
        floor = 100 * rounding_floor(np.sqrt(scales.variance)) * np.exp(np.abs(k) / 2)

        def invert(length: float, terms: int) -> FloatArray:
            if self.method == "cos":
                return self._cos(maturity, k, -float(scales.variance[0]) / 2, length, terms)
            return self._carr_madan(maturity, k, damping, length, terms)

        if self.terms is not None:
            length = self._cumulant_length(maturity, float(scales.variance[0])) if self.method == "cos" else 0
            values = invert(length or 2 * math.pi / _CARR_MADAN_SPACING, self.terms)
            return Prices(values, black.implied_deviations(k, values), floor, np.ones(len(k), dtype=bool))

        values, digits = np.full(len(k), np.inf), -math.log(self.tolerance)
        while True:
            length = 2 * float(scales.tail_length(digits)[0])
            if self.method == "carr_madan":
                length = max(length, (digits + 4) / damping) + float(np.abs(k).max())
            terms = math.ceil(
                float(scales.reach(digits)[0]) * length / (math.pi if self.method == "cos" else 2 * math.pi)
            )
            previous, values = values, invert(length, min(terms, _MOST_TERMS))
            deviations, errors = black.implied_deviations(k, values), np.abs(values - previous) + floor / 2
            allowed = self.tolerance * math.sqrt(maturity) * black.normalised_vegas(k, deviations)
            converged = errors <= np.fmax(allowed, floor)
            if converged.all() or (terms >= _MOST_TERMS and np.isfinite(previous).all()):
                return Prices(values, deviations, errors, converged)
            digits *= 1.4

    def _cos(self, maturity: float, k: FloatArray, centre: float, length: float, terms: int) -> FloatArray:
        """Puts, whose payoff is bounded; calls follow by parity."""
        low = centre - length / 2
        frequencies = np.pi * np.arange(terms) / length
        weights = (
            2 / length * (self._transform(1j * frequencies, maturity) * np.exp(-1j * frequencies * low)).real
        )
        weights[0] /= 2
        values = np.zeros(len(k))  # a strike outside the range is out of reach
        for place in np.flatnonzero((k > low) & (k < low + length)):
            strike, angles = math.exp(k[place]), frequencies * (k[place] - low)
            of_strike = strike * (k[place] - low) * np.sinc(angles / np.pi)
            of_spot = (strike * (np.cos(angles) + frequencies * np.sin(angles)) - math.exp(low)) / (
                1 + frequencies**2
            )
            values[place] = (weights @ (of_strike - of_spot) - max(strike - 1, 0)) / math.sqrt(strike)
        return values

    def _carr_madan(
        self, maturity: float, k: FloatArray, damping: float, length: float, terms: int
    ) -> FloatArray:
        """Summed at the strikes themselves, since an FFT's grid would add an interpolation error."""
        spacing = 2 * np.pi / length
        frequencies = spacing * np.arange(terms)
        z = damping + 1 + 1j * frequencies
        weights = spacing / np.pi * self._transform(z, maturity) / (z * z - z)
        weights[0] /= 2
        calls = np.exp(-damping * k) * [(weights @ np.exp(-1j * frequencies * each)).real for each in k]
        return (calls - np.maximum(-np.expm1(k), 0)) * np.exp(-k / 2)

    def _transform(self, z: np.ndarray, maturity: float) -> ComplexArray:
        """Along a vertical line, from the real axis up."""
        if self.scheme is None:
            return self.transform.values(z, maturity, max(self.tolerance / 1000, 1e-10))
        exponents = self.transform.by_scheme(z, maturity, self.scheme, self.steps)
        # No true transform grows with the frequency: from there on the scheme has blown up.
        sizes = np.where(np.isfinite(exponents), exponents.real, np.inf)
        stable = np.logical_and.accumulate(sizes <= np.minimum.accumulate(sizes) + 0.1) & np.isfinite(sizes)
        if not stable.all() and not sizes[stable].min(initial=0) < math.log(100 * self.tolerance):
            warnings.warn(
                f"Scheme {self.scheme!r} with {self.steps} steps blows up at maturity {maturity:.3g} before the "
                "transform has decayed; higher frequencies were left out. Use more steps, or the default scheme.",
                RoughstatsWarning,
                stacklevel=2,
            )
        return np.exp(np.where(stable, exponents, -np.inf))

    def _cumulant_length(self, maturity: float, variance: float) -> float:
        """Fang and Oosterlee's range, from the second and fourth cumulants."""
        u = 0.05 / math.sqrt(variance)
        near, far = np.log(np.abs(self._transform(1j * u * np.array([1.0, 2.0]), maturity)))
        second, fourth = (far - 16 * near) / (6 * u**2), 2 * (far - 4 * near) / u**4
        return 2 * _COS_DEVIATIONS * math.sqrt(abs(second) + math.sqrt(abs(fourth)))

    def _damping(self, maturity: float) -> float:
        """By default well short of the explosion, near which the damped price decays too slowly."""
        if self.damping is not None and not self.transform.moment_explodes(1 + self.damping, maturity):
            return self.damping
        halvings = (_USUAL_DAMPING / 2**each for each in range(8))
        safe = next(
            (each for each in halvings if not self.transform.moment_explodes(1 + 2 * each, maturity)), None
        )
        if safe is None or self.damping is not None:
            power = "barely above 1" if self.damping is None else f"{1 + self.damping:g}"
            remedy = (
                "Use the default method." if safe is None else f"Use a damping of {safe:g}, or leave it out."
            )
            raise InputError(
                f"Carr-Madan needs the moment of order 1 + damping, but the moment of order {power} is "
                f"infinite at maturity {maturity:g}. {remedy}"
            )
        return safe
