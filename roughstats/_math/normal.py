"""The normal quantile of a confidence level."""

from statistics import NormalDist


def critical_value(level: float) -> float:
    """Return the two-sided critical value of the standard normal law at this confidence `level`: 1.96 for 0.95."""
    return NormalDist().inv_cdf((1 + level) / 2)
