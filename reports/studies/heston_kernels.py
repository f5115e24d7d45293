"""The two kernels that the Bergomi family has and Heston's lacks, so that both can be tried with each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

import roughstats as rs
from roughstats.families.bergomi.kernels import PowerKernel
from roughstats.families.heston.models import HestonFamily
from roughstats.models.kernels import ExponentialKernel


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class TwoFactorHeston(HestonFamily):
    """K(t) = 1 + weight exp(-rate t). The slow factor's rate comes from kappa."""

    weight: float = rs.parameter(0.0, 100.0, start=2.0)
    rate: float = rs.parameter(0.5, 1000.0, start=40.0)

    @cached_property
    def _kernel(self) -> ExponentialKernel:
        return ExponentialKernel(np.array([1.0, self.weight]), np.array([0.0, self.rate]))


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ShiftedHeston(HestonFamily):
    """K(t) = ((t + shift) / (0.1 + shift))^(hurst - 1/2), as a sum of exponentials."""

    hurst: float = rs.parameter(-1.0, 0.499, start=0.1)
    shift: float = rs.parameter(0.001, 1.0, start=0.02)

    @cached_property
    def _kernel(self) -> ExponentialKernel:
        size = (0.1 + self.shift) ** (0.5 - self.hurst)
        found = PowerKernel(size, self.hurst, self.shift).exponentials(0.0, 3.0)
        return ExponentialKernel(found.weights, found.rates)


def registered() -> dict[str, type[HestonFamily]]:
    kinds = {"shifted_heston": ShiftedHeston, "two_factor_heston": TwoFactorHeston}
    return {name: rs.register(name)(kind) for name, kind in kinds.items()}
