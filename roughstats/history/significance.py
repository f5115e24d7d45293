"""How unusual the data are among simulated histories. In every frame of statistics the data are the first row."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from roughstats._arguments.types import FloatArray


class JointTest(NamedTuple):
    """`distance` is the root mean square of the data's normal scores: near 1 under the model."""

    distance: float
    p_value: float


def bands(statistics: pd.DataFrame, level: float) -> pd.DataFrame:
    observed, draws = statistics.iloc[0], statistics.iloc[1:]
    # Weibull's positions leave a new draw outside with exactly the chance asked for.
    lower, median, upper = np.nanquantile(
        draws, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0, method="weibull"
    )
    percentile = 100 * ((draws < observed).sum() + (draws == observed).sum() / 2) / draws.count()
    table = pd.DataFrame(
        {"data": observed, "median": median, "lower": lower, "upper": upper, "percentile": percentile}
    )
    return table.assign(outside=(observed < lower) | (observed > upper))


def normal_scores(statistics: pd.DataFrame) -> pd.DataFrame:
    return ndtri((statistics.rank() - 0.5) / statistics.count())


def joint_test(statistics: pd.DataFrame) -> JointTest:
    """Exact where the data and the draws are exchangeable."""
    unusual = (normal_scores(statistics) ** 2).mean(axis=1).to_numpy()
    return JointTest(float(np.sqrt(unusual[0])), float((unusual >= unusual[0]).mean()))


def refitted(
    statistics: pd.DataFrame, scores: FloatArray, fitted_on: pd.DataFrame | None = None
) -> pd.DataFrame:
    """Each history's statistics less what a fit to that history would have explained, to first order.

    The data were fitted and the draws were not; this puts them on one footing. The slopes come from `fitted_on`, where
    the fit saw another part of each history.
    """
    source = statistics if fitted_on is None else fitted_on
    # A statistic with one common value, such as a share that is mostly 0, must keep its ties.
    varied = source.columns[source.nunique() > len(source) / 4]
    design = np.column_stack([np.ones(len(scores)), scores - scores.mean(axis=0)])
    solver = np.linalg.pinv(design)
    left = statistics[varied] - design @ (solver @ source[varied].fillna(source[varied].median()).to_numpy())
    if (
        fitted_on is None
    ):  # a row far from the centre draws the regression toward itself, and the data never are
        left = left.div(np.sqrt(1 - np.einsum("ij,ji->i", design, solver)), axis=0)
    return pd.concat([left, statistics.drop(columns=varied)], axis=1)


def worst(statistics: pd.DataFrame) -> tuple[str, float]:
    """The statistic in which the data lie furthest out, and by how many standard deviations, the data's side's."""
    observed, draws = statistics.iloc[0], statistics.iloc[1:]
    gaps = observed - draws.median()
    ends = draws.quantile(0.9).where(gaps > 0, draws.quantile(0.1))
    spreads = np.maximum((ends - draws.median()).abs() / ndtri(0.9), statistics.std() / 4)
    scores = (gaps / spreads).fillna(0)
    name = scores.abs().idxmax()
    return str(name), float(scores[name])
