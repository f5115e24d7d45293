"""A penalty on the pieces of a forward variance curve that a family has had to raise.

A family that projects its curve raises any piece that is too low for a valid model. If the search's own value for a
piece falls far below the raised one, it no longer affects the prices, and the search cannot find its way back. A search
that starts far from the best fit can lose every piece in this way. The preliminary searches therefore penalise the gap.

A `SearchSpace` turns the optimiser's vector, called a point, into a model. From the index `first_piece`, the point
holds the logs of the pieces before they are raised.
"""

from typing import cast

import numpy as np

from roughstats._arguments.types import FloatArray
from roughstats.calibration.parameters import SearchSpace
from roughstats.calibration.stand_in import all_bumps
from roughstats.models.base import Model
from roughstats.models.variance_model import CurveModel


def raising_penalties(space: SearchSpace, point: FloatArray) -> FloatArray:
    """Return a residual for each piece, in proportion to the log of the factor by which it was raised."""
    return _weight(space) * (_log_pieces(space.model(point)) - point[space.first_piece :])


def raising_jacobian(space: SearchSpace, point: FloatArray) -> FloatArray:
    """Return the derivatives of `raising_penalties`, with a column for each entry of the point."""
    log_pieces = _log_pieces(space.model(point))
    columns = [(_log_pieces(bump.model) - log_pieces) / bump.step for bump in all_bumps(space, point)]
    return _weight(space) * (np.column_stack(columns) - np.eye(space.size)[space.first_piece :])


def _weight(space: SearchSpace) -> float:
    """Return the weight of a gap, which is that of an equally large step between two neighbouring pieces."""
    return float(space.plan.smoothing / np.sqrt(len(space.knots)))


def _log_pieces(model: Model) -> FloatArray:
    return np.log(cast(CurveModel, model).forward_variance.values)
