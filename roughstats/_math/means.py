"""The mean of Monte Carlo draws, and its standard error."""

from typing import NamedTuple

import numpy as np

from roughstats._arguments.types import FloatArray


class Means(NamedTuple):
    """A summary of independent draws, each of which is a number or an array.

    `draws` is how many there are, `mean` their mean, and `squares` their sum of squared distances from that mean.
    """

    draws: float
    mean: FloatArray
    squares: FloatArray

    @classmethod
    def of(cls, values: FloatArray, weights: FloatArray | None = None) -> "Means":
        """Return the summary of `values`, whose first axis runs over the draws.

        `weights` has a weight for each draw. One below 1 counts as that fraction of a draw.
        """
        if weights is None:
            mean = values.mean(axis=0)
            squares = np.square(np.abs(values - mean)).sum(axis=0)
            return cls(len(values), mean, squares)
        draws = float(weights.sum())
        mean = np.einsum("b,b...->...", weights / draws, values)
        squares = np.einsum("b,b...->...", weights, np.square(values - mean))
        return cls(draws, mean, squares)

    def merged(self, other: "Means") -> "Means":
        """Return the summary of these draws and the `other` ones together.

        This is Chan, Golub and LeVeque's update, which loses no digits to cancellation.
        """
        draws = self.draws + other.draws
        other_share = other.draws / draws
        difference = other.mean - self.mean
        squares = self.squares + other.squares + np.abs(difference) ** 2 * self.draws * other_share
        return Means(draws, self.mean + other_share * difference, squares)

    @property
    def std_error(self) -> FloatArray:
        """The standard error of the mean. It is 0 for a single draw."""
        return np.sqrt(self.squares / (self.draws * max(self.draws - 1, 1)))
