"""The mean of Monte Carlo draws, and its standard error."""

from typing import NamedTuple

import numpy as np

from roughstats._arguments.types import FloatArray


class Means(NamedTuple):
    """Of `draws` independent draws, each a number or an array. `squares` is their sum of squares about the mean."""

    draws: float
    mean: FloatArray
    squares: FloatArray

    @classmethod
    def of(cls, values: FloatArray, weights: FloatArray | None = None) -> "Means":
        """From a row for each draw. A weight under 1 counts as that part of a draw."""
        if weights is None:
            mean = values.mean(axis=0)
            return cls(len(values), mean, np.square(np.abs(values - mean)).sum(axis=0))
        draws = float(weights.sum())
        mean = np.einsum("b,b...->...", weights / draws, values)
        return cls(draws, mean, np.einsum("b,b...->...", weights, np.square(values - mean)))

    def merged(self, other: "Means") -> "Means":
        """Chan, Golub and LeVeque's update, which does not cancel."""
        draws = self.draws + other.draws
        share = other.draws / draws
        gap = other.mean - self.mean
        squares = self.squares + other.squares + np.abs(gap) ** 2 * self.draws * share
        return Means(draws, self.mean + share * gap, squares)

    @property
    def std_error(self) -> FloatArray:
        return np.sqrt(self.squares / (self.draws * max(self.draws - 1, 1)))
