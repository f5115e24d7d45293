"""Monte Carlo tests of how unusual the data are among histories simulated from a model.

Every `statistics` frame here has a column for each statistic. Its first row is the observed history's, and each later
row is a simulated history's. A statistic that a history lacks is NaN.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from roughstats._arguments.types import FloatArray


class JointTest(NamedTuple):
    """A test of all the statistics together.

    `distance` is the root mean square of the data's normal scores, which is near 1 if the model is true. `p_value` is
    the share of all the histories, the data's included, whose distance is at least as large.
    """

    distance: float
    p_value: float


def bands(statistics: pd.DataFrame, level: float) -> pd.DataFrame:
    """Return a row for each statistic, which places the data's value within the simulated values.

    The columns are the value in the `data`; the simulated `median`; the `lower` and `upper` ends of the central band
    with the probability `level`; the data's `percentile`, in which ties count half; and whether the data lie `outside`
    the band.
    """
    observed = statistics.iloc[0]
    draws = statistics.iloc[1:]
    # With Weibull's plotting positions, a new draw falls outside the band with exactly the probability 1 - level.
    lower, median, upper = np.nanquantile(
        draws, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0, method="weibull"
    )
    below = (draws < observed).sum()
    tied = (draws == observed).sum()
    percentile = 100 * (below + tied / 2) / draws.count()
    table = pd.DataFrame(
        {"data": observed, "median": median, "lower": lower, "upper": upper, "percentile": percentile}
    )
    return table.assign(outside=(observed < lower) | (observed > upper))


def normal_scores(statistics: pd.DataFrame) -> pd.DataFrame:
    """Replace each value by the standard normal quantile of its rank within its column."""
    return ndtri((statistics.rank() - 0.5) / statistics.count())


def joint_test(statistics: pd.DataFrame) -> JointTest:
    """Test whether the data are unusual in all the statistics together, by their mean squared normal score.

    The p-value is exact if the data and the simulated histories are exchangeable.
    """
    mean_squares = (normal_scores(statistics) ** 2).mean(axis=1).to_numpy()
    distance = float(np.sqrt(mean_squares[0]))
    p_value = float((mean_squares >= mean_squares[0]).mean())
    return JointTest(distance, p_value)


def adjusted_for_fit(
    statistics: pd.DataFrame, scores: FloatArray, fitted_on: pd.DataFrame | None = None
) -> pd.DataFrame:
    """Return each history's statistics less what a fit to that history would have explained, to first order.

    The model was fitted to the data and not to the simulated histories, so the data lie too close to it. To put all
    the rows on one footing, each statistic is regressed on the `scores`, and the residuals are returned. `scores` has
    a row for each history, which says how far a fit to that history would move each parameter. The residuals are
    studentised, unless `fitted_on` is given.

    Pass `fitted_on` if the fit saw another part of each history than the one tested. It has the same statistics for
    that part, and the regression's coefficients then come from it. Statistics with few distinct values are left
    unadjusted, and come last in the result.
    """
    responses = statistics if fitted_on is None else fitted_on
    # A statistic with one common value, such as a share that is mostly 0, must keep its ties, so it is not adjusted.
    # Such a one is recognised by having at most a quarter as many distinct values as there are rows.
    values = responses.to_numpy(float)
    distinct_counts = 1 + np.sum(np.diff(np.sort(values, axis=0), axis=0) > 0, axis=0)  # NaN is not counted
    continuous = responses.columns[distinct_counts > len(responses) / 4]
    filled = responses[continuous].to_numpy(float)
    if np.isnan(filled).any():
        filled = np.where(np.isnan(filled), np.nanmedian(filled, axis=0), filled)

    design = np.column_stack([np.ones(len(scores)), scores - scores.mean(axis=0)])
    pseudo_inverse = np.linalg.pinv(design)
    coefficients = pseudo_inverse @ filled
    residuals = statistics[continuous].to_numpy(float) - design @ coefficients

    # A row with extreme scores pulls the regression toward itself, which shrinks its residual. The data's scores are
    # never extreme, since the model was fitted to them. To keep the rows comparable, the residuals are studentised,
    # with the diagonal of the hat matrix.
    if fitted_on is None:
        hat_diagonal = np.einsum("ij,ji->i", design, pseudo_inverse)
        residuals /= np.sqrt(1 - hat_diagonal)[:, np.newaxis]
    adjusted = pd.DataFrame(residuals, index=statistics.index, columns=continuous)
    return pd.concat([adjusted, statistics.drop(columns=continuous)], axis=1)


def worst_statistic(statistics: pd.DataFrame) -> tuple[str, float]:
    """Return the name of the statistic in which the data lie furthest from the simulated median, and its z-score.

    Many statistics are skewed, so the standard deviation is measured on the data's side of the median: it is that of
    the normal distribution with the same distance from its median to its outer decile. It is never taken as less than
    a quarter of the ordinary standard deviation over all the rows, which keeps the z-score finite where the decile
    equals the median. A statistic that the data lack gets a z-score of 0.
    """
    observed = statistics.iloc[0]
    draws = statistics.iloc[1:]
    medians = draws.median()
    gaps = observed - medians
    outer_deciles = draws.quantile(0.9).where(gaps > 0, draws.quantile(0.1))
    standard_deviations = np.maximum((outer_deciles - medians).abs() / ndtri(0.9), statistics.std() / 4)
    z_scores = (gaps / standard_deviations).fillna(0)
    name = z_scores.abs().idxmax()
    return str(name), float(z_scores[name])
