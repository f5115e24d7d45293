"""A model that says only how it steps. General code simulates, prices, calibrates and compares it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from roughstats._arguments.types import ComplexArray, FloatArray
from roughstats.errors import InputError
from roughstats.models.base import Model
from roughstats.models.parameters import Parameter, declared, own_fields
from roughstats.models.search_plan import SearchPlan, Values
from roughstats.models.usual import with_usual_meaning

# The blocks of paths and the time steps on which a calibration searches.
_SEARCH_BLOCKS = 16
_SEARCH_STEPS = 64


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SteppedModel(Model):
    """The base class for your own model, which is a frozen dataclass whose fields are declared with `parameter`.

    Write the methods `initial_state`, `variance` and `step`. The spot then follows dS / S = sqrt(variance) dB, where
    B has the correlation `rho` with the first normal random number of each step. Time is in years. The methods `run`
    and `characteristic_function` are optional. The first speeds up simulation, and the second gives faster prices and
    the Greeks.

    Attributes
    ----------
    noises : int, default 1
        The number of independent standard normal random numbers that one step uses.
    rho : float, default 0
        The correlation between the spot's noise and the first random number. It can be a parameter or a class
        constant.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> import numpy as np
    >>> import roughstats as rs
    >>> @rs.register("lognormal")
    ... @dataclass(frozen=True, kw_only=True)
    ... class Lognormal(rs.SteppedModel):
    ...     sigma: float = rs.parameter(0.01, 1.0, start=0.2)
    ...     nu: float = rs.parameter(0.0, 3.0, start=0.5)
    ...     rho: float = rs.parameter(-1.0, 1.0, start=-0.5)
    ...
    ...     def initial_state(self):
    ...         return (np.log(self.sigma),)
    ...
    ...     def variance(self, state):
    ...         return np.exp(2 * state[0])
    ...
    ...     def step(self, state, dt, normals):
    ...         return state + self.nu * np.sqrt(dt) * normals
    >>> round(float(rs.implied_vol(Lognormal(nu=0.0), 0.0, 1.0)), 3)
    0.2
    """

    noises: ClassVar[int] = 1

    def initial_state(self) -> Sequence[float]:
        """Return the value of each factor at time 0. A subclass must implement this method."""
        raise InputError(f"{type(self).__name__} has no method initial_state. Add this method to the class.")

    def variance(self, state: FloatArray) -> FloatArray:
        """Return the spot's variance in a given state. A subclass must implement this method.

        Parameters
        ----------
        state : ndarray of shape (factors, paths)
            The values of the factors on each path.

        Returns
        -------
        ndarray of shape (paths,)
            Annual variances, as decimals.
        """
        raise InputError(f"{type(self).__name__} has no method variance. Add this method to the class.")

    def step(self, state: FloatArray, dt: float, normals: FloatArray) -> FloatArray:
        """Advance the state by one time step. A subclass must implement this method.

        Parameters
        ----------
        state : ndarray of shape (factors, paths)
            The state at the start of the step.
        dt : float
            The length of the step, in years.
        normals : ndarray of shape (noises, paths)
            Independent standard normal random numbers.

        Returns
        -------
        ndarray of shape (factors, paths)
            The next state.
        """
        raise InputError(f"{type(self).__name__} has no method step. Add this method to the class.")

    def run(self, state: FloatArray, dt: float, normals: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Advance the state by many time steps. Override this method with a compiled loop if `step` is too slow.

        Parameters
        ----------
        state : array of shape (factors, paths)
            The state before the first step.
        dt : float
            The length of each step, in years.
        normals : array of shape (steps, noises, paths)
            Independent standard normal random numbers for all the steps.

        Returns
        -------
        variances : array of shape (steps, paths)
            The variance at the start of each step.
        state : array of shape (factors, paths)
            The state after the last step.
        """
        variances = np.empty((len(normals), state.shape[1]))
        for index, draws in enumerate(normals):
            variances[index] = self.variance(state)
            state = np.asarray(self.step(state, dt, draws))
        return variances, state

    def characteristic_function(self, u: ComplexArray, maturity: float) -> ComplexArray:
        """Return E exp(i u log(S / forward)).

        This method is optional. If a subclass implements it, prices and calibrations use it instead of simulated
        paths.

        Parameters
        ----------
        u : ndarray of complex
            The arguments, which satisfy -1 <= Im u <= 0.
        maturity : float
            The time to maturity, in years.

        Returns
        -------
        ndarray of complex
            The values, in an array with the shape of `u`.
        """
        raise InputError(
            f"{type(self).__name__} has no characteristic function. Add the method characteristic_function to the "
            "class, or use monte_carlo."
        )

    @classmethod
    def _has_transform(cls) -> bool:
        return cls.characteristic_function is not SteppedModel.characteristic_function

    @classmethod
    def _declared_for(cls, given: Mapping[str, Any]) -> dict[str, Parameter]:
        return {name: with_usual_meaning(name, each) for name, each in own_fields(cls).items()}

    @classmethod
    def _search_plan(cls) -> SearchPlan:
        """Return how a calibration searches: on simulated paths, unless the class has a characteristic function."""
        blocks = 0 if cls._has_transform() else _SEARCH_BLOCKS
        return SearchPlan(partial(_declared_start, cls), blocks=blocks, steps=_SEARCH_STEPS)


def _declared_start(family: type[Model], short_variance: float, long_variance: float) -> list[Values]:
    """Return the one start of a search: each parameter's declared start, whatever the market's variances are."""
    return [{name: each.start for name, each in declared(family).items()}]
