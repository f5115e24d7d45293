"""The COS method (Fang and Oosterlee, 2008) and Carr and Madan's method (1999).

Both evaluate the whole transform phi(z) = E (S / forward)^z at every frequency, so they are far slower than the default
method in `lewis`. Unless the user fixes the number of terms, both widen their ranges until the prices stop changing.

Throughout, k = log(strike / forward). The results are *normalised prices*: the undiscounted price of the
out-of-the-money option over sqrt(forward * strike). They come as `Prices`, with each one's implied standard deviation
(volatility times sqrt(maturity)), its error, and whether it converged.

A transform's `scales` are rough sizes of the law of log S, with an entry for each maturity: its `variance`, the
frequency (`reach`) at which phi has fallen by a given factor, and the |k| (`tail_length`) at which prices have.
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
_MOST_HALVINGS = 7  # of the usual damping, in search of one whose moment is finite
# With a fixed number of terms: half the range of COS in standard deviations, and Carr and Madan's frequency spacing.
_COS_STD_DEVS = 10
_CARR_MADAN_SPACING = 0.25


@dataclass(frozen=True)
class ClassicalInversion:
    """One of the two methods, with the user's settings.

    Attributes
    ----------
    transform
        The model's transform.
    method
        "cos" or "carr_madan".
    tolerance
        The error allowed in implied volatility.
    terms
        A fixed number of frequencies, or None to use as many as the tolerance needs.
    damping
        Carr and Madan's damping exponent, or None to choose one.
    scheme
        The name of a scheme that computes the transform with a fixed number of `steps`, or None for the model's own
        solver, which controls its error.
    """

    transform: Transform
    method: str
    tolerance: float
    terms: int | None = None
    damping: float | None = None
    scheme: str | None = None
    steps: int = 0

    def prices(self, quotes: Quotes) -> Prices:
        """Return the normalised prices of the quotes, which are computed one maturity at a time."""
        by_expiry = []
        for expiry, maturity in enumerate(quotes.maturities.tolist()):
            k = quotes.log_moneyness[quotes.starts[expiry] : quotes.starts[expiry + 1]]
            by_expiry.append(self._at_maturity(maturity, k))
        return Prices._make(np.concatenate(field) for field in zip(*by_expiry, strict=True))

    def _at_maturity(self, maturity: float, k: FloatArray) -> Prices:
        """Return the normalised prices at one maturity, with their implied standard deviations and errors.

        If the number of terms is fixed, the error reported is that of rounding alone. Otherwise the ranges are widened
        until the last change in each price, which is taken as its error, is within the tolerance, or until the
        terms reach their limit.
        """
        is_cos = self.method == "cos"
        scales = self.transform.scales(np.array([maturity]))
        variance = float(scales.variance[0])
        damping = 0.0 if is_cos else self._damping(maturity)
        # These methods are allowed 100 times the rounding error of the default one, and more away from the money.
        rounding_error = 100 * rounding_floor(np.sqrt(scales.variance)) * np.exp(np.abs(k) / 2)

        def invert(length: float, terms: int) -> FloatArray:
            """Return the prices from so many terms, over a range of this `length` in log-moneyness."""
            if is_cos:
                mean_log_spot = -variance / 2
                return self._cos(maturity, k, centre=mean_log_spot, length=length, terms=terms)
            return self._carr_madan(maturity, k, damping, length, terms)

        if self.terms is not None:
            # COS takes its range from the cumulants. Carr and Madan's follows from their usual frequency spacing.
            length = self._cumulant_length(maturity, variance) if is_cos else 0
            values = invert(length or 2 * math.pi / _CARR_MADAN_SPACING, self.terms)
            converged = np.ones(len(k), dtype=bool)
            return Prices(
                values, black.implied_std_devs(k, values), errors=rounding_error, converged=converged
            )

        # What is left out, in log-moneyness and in frequency, should have fallen by the factor exp(-log_decay). Each
        # round raises log_decay by 40%. The values start as infinite, so that there are always two rounds to compare.
        values = np.full(len(k), np.inf)
        log_decay = -math.log(self.tolerance)
        while True:
            length = 2 * float(scales.tail_length(log_decay)[0])
            highest_frequency = float(scales.reach(log_decay)[0])
            if is_cos:
                terms = math.ceil(highest_frequency * length / math.pi)
            else:  # in the money, the damped price falls only as exp(damping * k); the 4 is a margin on log_decay
                length = max(length, (log_decay + 4) / damping) + float(np.abs(k).max())
                terms = math.ceil(highest_frequency * length / (2 * math.pi))
            previous = values
            values = invert(length, min(terms, _MOST_TERMS))

            std_devs = black.implied_std_devs(k, values)
            errors = np.abs(values - previous) + rounding_error / 2
            allowed = self.tolerance * math.sqrt(maturity) * black.normalised_vegas(k, std_devs)
            converged = errors <= np.fmax(allowed, rounding_error)
            out_of_terms = terms >= _MOST_TERMS and np.isfinite(previous).all()
            if converged.all() or out_of_terms:
                return Prices(values, std_devs, errors, converged)
            log_decay *= 1.4

    def _cos(self, maturity: float, k: FloatArray, centre: float, length: float, terms: int) -> FloatArray:
        """Return normalised prices from a cosine series, of so many `terms`, for the density of log(S / forward).

        The series covers a range of this `length` around `centre`, and a strike outside that range gets 0. Puts are
        priced, because their payoff is bounded, and calls follow by parity.
        """
        low = centre - length / 2
        frequencies = np.pi * np.arange(terms) / length
        shifted = self._transform_values(1j * frequencies, maturity) * np.exp(-1j * frequencies * low)
        coefficients = 2 / length * shifted.real
        coefficients[0] /= 2

        values = np.zeros(len(k))
        for option in np.flatnonzero((k > low) & (k < low + length)):
            # Integrate each cosine against the two parts of the payoff, the strike and the spot, up to the strike.
            strike = math.exp(k[option])
            angles = frequencies * (k[option] - low)
            strike_integrals = strike * (k[option] - low) * np.sinc(angles / np.pi)
            at_strike = strike * (np.cos(angles) + frequencies * np.sin(angles))
            spot_integrals = (at_strike - math.exp(low)) / (1 + frequencies**2)
            put = coefficients @ (strike_integrals - spot_integrals)
            values[option] = (put - max(strike - 1, 0)) / math.sqrt(strike)
        return values

    def _carr_madan(
        self, maturity: float, k: FloatArray, damping: float, length: float, terms: int
    ) -> FloatArray:
        """Return normalised prices by inverting the transform of the call price times exp(damping * k).

        The trapezoid rule has so many `terms`, with a spacing of 2 pi / `length`. It is summed at the strikes
        themselves, since the grid of an FFT would add an interpolation error.
        """
        spacing = 2 * np.pi / length
        frequencies = spacing * np.arange(terms)
        z = damping + 1 + 1j * frequencies
        weights = spacing / np.pi * self._transform_values(z, maturity) / (z * z - z)
        weights[0] /= 2
        damped_calls = [(weights @ np.exp(-1j * frequencies * log_strike)).real for log_strike in k]
        calls = np.exp(-damping * k) * damped_calls
        intrinsic = np.maximum(-np.expm1(k), 0)
        return (calls - intrinsic) * np.exp(-k / 2)

    def _transform_values(self, z: np.ndarray, maturity: float) -> ComplexArray:
        """Return phi at points `z` that run up a vertical line, away from the real axis.

        A scheme with fixed steps can blow up at high frequencies. The values from there on are set to 0, with a warning
        if the transform had not yet decayed to 100 times the tolerance. Without a `scheme`, the model's own solver is
        asked for an absolute error far below the tolerance, since many values are summed.
        """
        if self.scheme is None:
            return self.transform.values(z, maturity, max(self.tolerance / 1000, 1e-10))
        exponents = self.transform.by_scheme(z, maturity, self.scheme, self.steps)  # log phi

        # No true transform grows with the frequency, so the scheme has blown up from where its modulus rises
        # again, by more than about 10% from its lowest so far.
        log_moduli = np.where(np.isfinite(exponents), exponents.real, np.inf)
        still_falling = log_moduli <= np.minimum.accumulate(log_moduli) + 0.1
        stable = np.logical_and.accumulate(still_falling) & np.isfinite(log_moduli)
        has_decayed = log_moduli[stable].min(initial=0) < math.log(100 * self.tolerance)
        if not stable.all() and not has_decayed:
            warnings.warn(
                f"The scheme {self.scheme!r} with {self.steps} steps blows up at maturity {maturity:.3g}, at "
                "frequencies that still affect the price. Those frequencies were left out. Use more steps, or "
                "the default scheme.",
                RoughstatsWarning,
                stacklevel=2,
            )
        return np.exp(np.where(stable, exponents, -np.inf))

    def _cumulant_length(self, maturity: float, variance: float) -> float:
        """Return the length of Fang and Oosterlee's range, from the second and fourth cumulants of log S.

        The length is 2 * 10 * sqrt(c2 + sqrt(c4)). The cumulants come from log |phi(i u)| = -c2 u^2 / 2 + c4 u^4 / 24
        at two frequencies, u and 2 u, that are small next to 1 over the root of the approximate `variance`.
        """
        u = 0.05 / math.sqrt(variance)
        at_u, at_twice_u = np.log(np.abs(self._transform_values(1j * u * np.array([1.0, 2.0]), maturity)))
        second = (at_twice_u - 16 * at_u) / (6 * u**2)
        fourth = 2 * (at_twice_u - 4 * at_u) / u**4
        return 2 * _COS_STD_DEVS * math.sqrt(abs(second) + math.sqrt(abs(fourth)))

    def _damping(self, maturity: float) -> float:
        """Return the user's damping, or a safe one if the user gave none.

        Raises an error if the user's makes E S^(1 + damping) infinite, or if none was given and no safe one is found.
        """
        if self.damping is not None and not self.transform.moment_explodes(1 + self.damping, maturity):
            return self.damping
        safe = self._safe_damping(maturity)
        if safe is not None and self.damping is None:
            return safe

        power = "barely above 1" if self.damping is None else f"{1 + self.damping:g}"
        remedy = "Use the default method."
        if safe is not None:
            remedy = f"Use a damping of {safe:g}, or leave out damping."
        raise InputError(
            f"The Carr-Madan method needs a finite moment of order 1 + damping, but the moment of order {power} "
            f"is infinite at maturity {maturity:g}. {remedy}"
        )

    def _safe_damping(self, maturity: float) -> float | None:
        """Return the usual damping, halved until even twice it has a finite moment, or None if none is found.

        The moment of a damping d is E S^(1 + d). The margin is needed because the damped price decays too slowly near
        the moment's explosion.
        """
        for halvings in range(_MOST_HALVINGS + 1):
            damping: float = _USUAL_DAMPING / 2**halvings
            if not self.transform.moment_explodes(1 + 2 * damping, maturity):
                return damping
        return None
