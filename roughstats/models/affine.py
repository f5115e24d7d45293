"""Variances with a square-root noise, for which the Fourier engine and the inverse Gaussian scheme work.

    d log S = -V/2 dt + sqrt(V) dB,    V = level + K * (kappa (target - V) dt + nu sqrt(V) dW),

with corr(B, W) = rho. The level and target are v0 and theta, or both are the forward variance curve.
"""

from dataclasses import dataclass

from roughstats.models.usual import RHO
from roughstats.models.variance_model import VarianceModel


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class AffineModel(VarianceModel):
    """Subclasses differ only in the kernel K."""

    rho: float = RHO.field()
