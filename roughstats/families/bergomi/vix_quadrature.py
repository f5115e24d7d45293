"""VIX futures and options by quadrature, when VIX^2 = floor + sizes @ exp(loadings @ normals) for two standard normals.

`sizes` has an entry for each of some dates in VIX's window, and `loadings` has a row for each date and a column for
each normal. Any columns after the first two are ignored. VIX and strikes are decimals.

VIX rises with the first normal, so an option's payoff has one kink in it. That normal gets a fine, even grid, with the
trapezoid rule and a correction for the kink. The second normal moves VIX far less, and gets the Gauss-Hermite rule.
"""

import numpy as np
from scipy.special import roots_hermitenorm

from roughstats._arguments.types import FloatArray

# The highest level of refinement.
FINEST = 5
# At level 0: the cells of the first normal's grid, and the nodes of the second normal's rule.
_FEWEST_CELLS = 256
_FEWEST_NODES = 8
# How far the first normal's grid reaches on each side, in standard deviations.
_REACH = 8.0


class IntegratedVix:
    """The distribution of VIX at one maturity. Each `level` of refinement, from 0, doubles the cells and adds 4 nodes.

    `future` is the mean of VIX. Its error, `future_error`, and those of options are the distances from a rule with
    half the cells and 3 fewer nodes. `doubt` would hold a warning, but this method has none.
    """

    doubt = ""

    def __init__(self, floor: float, sizes: FloatArray, loadings: FloatArray, level: int) -> None:
        """Evaluate VIX on this level's grid, and on the coarser one that estimates the errors."""
        n_cells = _FEWEST_CELLS * 2**level
        n_nodes = _FEWEST_NODES + 4 * level
        self._fine = _VixQuadrature(floor, sizes, loadings, n_cells, n_nodes)
        self._coarse = _VixQuadrature(floor, sizes, loadings, n_cells=n_cells // 2, n_nodes=n_nodes - 3)
        self.future = self._fine.future
        self.future_error = abs(self.future - self._coarse.future)

    def time_values(self, strikes: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the undiscounted prices of the out-of-the-money options at these strikes, and their errors."""
        signs = np.where(strikes >= self.future, 1.0, -1.0)
        fine = self._fine.prices(strikes, signs)
        coarse = self._coarse.prices(strikes, signs)
        return fine, np.abs(fine - coarse)


class _VixQuadrature:
    """One product rule over the two normals, with `n_cells` cells in the first and `n_nodes` nodes in the second.

    `future` is the mean of VIX by this rule.
    """

    def __init__(
        self, floor: float, sizes: FloatArray, loadings: FloatArray, n_cells: int, n_nodes: int
    ) -> None:
        """Evaluate VIX with a row for each node of the second normal, and a column for each point of the first."""
        # VIX grows like exp(loading * normal / 2), which moves its integrand's peak to the right by half the loading.
        first_normal = np.linspace(-_REACH, _REACH + loadings[:, 0].max() / 2, n_cells + 1)
        second_normal, hermite_weights = roots_hermitenorm(n_nodes)
        of_first = np.exp(np.outer(loadings[:, 0], first_normal))
        of_second = np.exp(np.outer(second_normal, loadings[:, 1]))
        self._vix = np.sqrt(floor + (of_second * sizes) @ of_first)

        self._row_weights = hermite_weights / hermite_weights.sum()
        density = np.exp(-(first_normal**2) / 2)
        self._column_weights = density / density.sum()
        self.future = float(self._row_weights @ self._vix @ self._column_weights)

    def prices(self, strikes: FloatArray, signs: FloatArray) -> FloatArray:
        """Return the undiscounted price at each strike: of a call where its sign is 1, and of a put where it is -1."""
        prices = np.empty(len(strikes))
        for index, (strike, sign) in enumerate(zip(strikes, signs, strict=True)):
            exercise_values = sign * (self._vix - strike)
            trapezoid_price = self._row_weights @ np.maximum(exercise_values, 0) @ self._column_weights

            # In each row, find the cell in which VIX crosses the strike, and at what fraction of that cell.
            in_the_money = exercise_values > 0
            rows, cells = np.nonzero(in_the_money[:, 1:] != in_the_money[:, :-1])
            left = exercise_values[rows, cells]
            right = exercise_values[rows, cells + 1]
            fraction = left / (left - right)

            # Add the Euler-Maclaurin correction for the payoff's kink there: the jump in its slope per cell, times the
            # interpolated weight, times half of the Bernoulli polynomial B2(fraction).
            weight = (1 - fraction) * self._column_weights[cells] + fraction * self._column_weights[cells + 1]
            corrections = np.abs(right - left) * weight * (fraction**2 - fraction + 1 / 6) / 2
            prices[index] = trapezoid_price + self._row_weights[rows] @ corrections
        return prices
