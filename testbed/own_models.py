"""Models as a user would write them, outside the package."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import roughstats as rs


@rs.register("stein")
@dataclass(frozen=True, kw_only=True)
class SteinStein(rs.SteppedModel):
    sigma: float = rs.parameter(0.01, 1.0, start=0.2)
    kappa: float = rs.parameter(0.0, 20.0, start=2.0)
    nu: float = rs.parameter(0.0, 2.0, start=0.3)
    rho: float = rs.parameter(-1.0, 1.0, start=-0.5)
    noises = 1

    def initial_state(self):
        return (self.sigma,)

    def variance(self, state):
        return state[0] ** 2

    def step(self, state, dt, normals):
        return state + self.kappa * (self.sigma - state) * dt + self.nu * np.sqrt(dt) * normals


@dataclass(frozen=True, kw_only=True)
class SteppedHeston(rs.SteppedModel):
    """By Euler's scheme with full truncation."""

    v0: float = rs.parameter(0.001, 1.0, start=0.04)
    theta: float = rs.parameter(0.001, 1.0, start=0.04)
    kappa: float = rs.parameter(0.0, 20.0, start=1.0)
    nu: float = rs.parameter(0.0, 3.0, start=0.3)
    rho: float = rs.parameter(-0.99, 0.99, start=-0.4)

    def initial_state(self):
        return (self.v0,)

    def variance(self, state):
        return np.maximum(state[0], 0)

    def step(self, state, dt, normals):
        variance = self.variance(state)
        return state + self.kappa * (self.theta - variance) * dt + self.nu * np.sqrt(variance * dt) * normals


def path_dependent():
    """The class that the manual works through."""
    page = (Path(__file__).parents[1] / "docs" / "extending.md").read_text()
    names = {"__name__": "__main__"}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names)
    return names["PathDependent"]
