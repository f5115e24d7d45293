"""The covariance of the common parameters, which allows for a wrong model and for dates that are alike.

To first order, the estimate's error is the mean over dates of each date's *influence*: its gradient, times the inverse
of the second derivatives of the pooled cost. Neighbouring dates miss their quotes in much the same way, so the
influences persist, and the standard error of their mean allows for that.

The second derivatives are measured, by refitting every date at a few *probes* around the estimate. The Gauss-Newton
approximation holds only if the model fits the quotes, and can otherwise make the intervals too narrow.
"""

import numpy as np
import pandas as pd

from roughstats._arguments.types import FloatArray
from roughstats._math.persistent_mean import persistent_std_error
from roughstats.calibration.checkpoint import DateRow
from roughstats.calibration.pooled.newton import CommonRanges, PassOutcome, values_of, with_values
from roughstats.calibration.pooled.one_date import Values

# By the Gauss-Newton approximation, a probe raises a date's squared error by the square of this, which is 4%, of its
# noise. A nearer probe would measure the small kinks in each date's cost.
_PROBE_DISTANCE = 0.2
# Where the measured curvature is below this share of the approximation, it is raised to that share.
_LEAST_RELATIVE_CURVATURE = 0.02


def probes_around(outcome: PassOutcome, ranges: CommonRanges) -> list[Values]:
    """Return values of the common parameters on either side of the estimate, along each axis of its uncertainty.

    No probe is more than a material change away, or outside the limits.
    """
    values = values_of(outcome.common, ranges)
    material = ranges.material_changes(values)
    eigenvalues, axes = np.linalg.eigh(outcome.curvature * np.outer(material, material))
    probes = []
    for eigenvalue, axis in zip(eigenvalues, axes.T, strict=True):
        offset = min(_PROBE_DISTANCE / np.sqrt(eigenvalue), 1.0) * axis * material
        probes.append(with_values(outcome.common, ranges, values + _within_limits(offset, values, ranges)))
        probes.append(with_values(outcome.common, ranges, values + _within_limits(-offset, values, ranges)))
    return probes


def _within_limits(offset: FloatArray, values: FloatArray, ranges: CommonRanges) -> FloatArray:
    """Return the offset, shortened so that it keeps its direction within the limits.

    If a parameter is already on its bound, no shortening helps, and only that parameter's part is dropped.
    """
    low, high = ranges.limits
    room = np.where(offset > 0, high - values, values - low)
    offset = np.where(room > 0, offset, 0.0)
    moving = offset != 0
    return offset * np.min(room[moving] / np.abs(offset[moving]), initial=1.0)


def measured_hessian(
    outcome: PassOutcome, ranges: CommonRanges, probes: list[Values], rows: list[DateRow]
) -> FloatArray:
    """Return the second derivatives of the pooled cost, from how its gradient changes at the probes.

    `rows` has each date's "probe_gradients". A probe at which some date has no model is not used. In a direction that
    no probe measures, the Gauss-Newton approximation stands.
    """
    moved = ranges.positions_in(outcome.common)
    values = values_of(outcome.common, ranges)
    root = np.linalg.cholesky(outcome.curvature)

    # Work in the coordinates that make the approximation the identity, and fit the departure from it.
    offsets = []
    surprises = []
    for index, probe in enumerate(probes):
        gradients = [row["probe_gradients"][index] for row in rows]
        if any(gradient is None for gradient in gradients):
            continue
        weighted = outcome.weights[:, np.newaxis] * np.array(gradients)[:, moved]
        gradient_change = np.mean(weighted - outcome.gradients, axis=0)
        offset = root.T @ (values_of(probe, ranges) - values)
        offsets.append(offset)
        surprises.append(np.linalg.solve(root, gradient_change) - offset)
    shape = (len(offsets), len(values))
    departure = np.linalg.lstsq(np.reshape(offsets, shape), np.reshape(surprises, shape), rcond=0.05)[0]

    eigenvalues, axes = np.linalg.eigh(np.eye(len(values)) + (departure + departure.T) / 2)
    relative_curvature = axes * np.maximum(eigenvalues, _LEAST_RELATIVE_CURVATURE) @ axes.T
    return root @ relative_curvature @ root.T


def common_covariance(gradients: FloatArray, hessian: FloatArray, names: list[str]) -> pd.DataFrame:
    """Return the covariance of the common parameters, from each date's `gradients` (the rows) and the `hessian`.

    The correlations are those of the dates' influences. 1.96 standard errors make a 95% interval.
    """
    influences = np.linalg.solve(hessian, gradients.T)
    std_errors = np.array([persistent_std_error(each) for each in influences])
    centred = influences - influences.mean(axis=1, keepdims=True)
    sizes = np.linalg.norm(centred, axis=1, keepdims=True)
    directions = np.divide(centred, sizes, out=np.zeros_like(centred), where=sizes > 0)
    covariance = directions @ directions.T * np.outer(std_errors, std_errors)
    index = pd.Index(names, name="parameter", dtype=object)
    return pd.DataFrame(covariance, index, index)
