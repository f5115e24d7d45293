"""The covariance of a least-squares estimate whose errors are independent only between groups."""

import numpy as np

from roughstats._arguments.types import FloatArray, IntArray

MOST_GROUPS = 12
NO_GROUP = -1  # the label of a row that is never left out


def neighbours_grouped(maturities: FloatArray) -> IntArray:
    """Return a group number for each quote, given its maturity.

    Each expiry is a group. If there are more than `MOST_GROUPS`, neighbouring expiries share one, since their errors
    are alike.
    """
    expiries, expiry_of_quote = np.unique(maturities, return_inverse=True)
    return expiry_of_quote * min(MOST_GROUPS, len(expiries)) // len(expiries)


def jackknife_covariance(jacobian: FloatArray, residuals: FloatArray, groups: IntArray) -> FloatArray:
    """Return the jackknife covariance matrix of a least-squares estimate. `jackknife_changes` has the arguments."""
    return covariance_of_changes(jackknife_changes(jacobian, residuals, groups))


def jackknife_changes(jacobian: FloatArray, residuals: FloatArray, groups: IntArray) -> FloatArray:
    """Return how a least-squares estimate changes without each group of rows, less the mean change, a row a group.

    `jacobian` has the derivatives of the `residuals` at the estimate, with a row for each residual and a column for
    each parameter. `groups` has each row's group, and rows of `NO_GROUP` always stay in. Nothing is fitted again: the
    estimate's change without a group is found to first order. There must be at least two groups.
    """
    # Scale the columns to a length of 1, so that the tiny ridge does not depend on the parameters' units.
    column_lengths = np.linalg.norm(jacobian, axis=0) + 1e-300
    scaled = jacobian / column_lengths
    information = scaled.T @ scaled + 1e-12 * np.eye(len(column_lengths))

    # Without a group, the estimate moves by (J'J - G'G)^-1 G'e, for that group's rows G of J and its residuals e.
    changes = []
    for group in np.unique(groups[groups != NO_GROUP]):
        in_group = groups == group
        rows = scaled[in_group]
        scaled_change = np.linalg.solve(information - rows.T @ rows, rows.T @ residuals[in_group])
        changes.append(scaled_change / column_lengths)

    return np.array(changes) - np.mean(changes, axis=0)


def covariance_of_changes(changes: FloatArray) -> FloatArray:
    """Return the jackknife covariance from n groups' centred changes: (n - 1) / n times the sum of outer products."""
    return changes.T @ changes * (len(changes) - 1) / len(changes)
