"""The law of VIX^2 = floor + sizes @ exp(loadings @ normals), for two normals, by quadrature.

VIX rises with the first normal, so a payoff has one kink in it. That normal gets a fine grid, with the trapezoid
rule and a term for the kink. The second, which moves VIX far less, gets Gauss and Hermite's rule.
"""

import numpy as np
from scipy.special import roots_hermitenorm

from roughstats._arguments.types import FloatArray

FINEST = 5
_FEWEST_CELLS = 256
_FEWEST_NODES = 8
_REACH = 8.0  # standard deviations


class IntegratedVix:
    """Each `level` doubles the grid. Errors are the distance from a rule that is half as fine."""

    doubt = ""

    def __init__(self, floor: float, sizes: FloatArray, loadings: FloatArray, level: int) -> None:
        cells, nodes = _FEWEST_CELLS << level, _FEWEST_NODES + 4 * level
        self._fine = _Rule(floor, sizes, loadings, cells, nodes)
        self._coarse = _Rule(floor, sizes, loadings, cells // 2, nodes - 3)
        self.future = self._fine.future
        self.future_error = abs(self.future - self._coarse.future)

    def time_values(self, strikes: FloatArray) -> tuple[FloatArray, FloatArray]:
        signs = np.where(strikes >= self.future, 1.0, -1.0)
        fine, coarse = (rule.prices(strikes, signs) for rule in (self._fine, self._coarse))
        return fine, np.abs(fine - coarse)


class _Rule:
    def __init__(self, floor: float, sizes: FloatArray, loadings: FloatArray, cells: int, nodes: int) -> None:
        first = np.linspace(-_REACH, _REACH + loadings[:, 0].max() / 2, cells + 1)
        second, across = roots_hermitenorm(nodes)
        squares = (np.exp(np.outer(second, loadings[:, 1])) * sizes) @ np.exp(np.outer(loadings[:, 0], first))
        self._values = np.sqrt(floor + squares)
        self._across = across / across.sum()
        density = np.exp(-(first**2) / 2)
        self._along = density / density.sum()
        self.future = float(self._across @ self._values @ self._along)

    def prices(self, strikes: FloatArray, signs: FloatArray) -> FloatArray:
        found = np.empty(len(strikes))
        for place, (strike, sign) in enumerate(zip(strikes, signs, strict=True)):
            gaps = sign * (self._values - strike)
            rows, cells = np.nonzero((gaps[:, 1:] > 0) != (gaps[:, :-1] > 0))
            left, right = gaps[rows, cells], gaps[rows, cells + 1]
            # Euler and Maclaurin's term for a kink at this share of its cell.
            share = left / (left - right)
            density = (1 - share) * self._along[cells] + share * self._along[cells + 1]
            kinks = np.abs(right - left) * density * (share**2 - share + 1 / 6) / 2
            found[place] = self._across @ np.maximum(gaps, 0) @ self._along + self._across[rows] @ kinks
        return found
