"""The derivatives of the Heston family's log transform: accurate ones for the Greeks, and quick ones for a search.

The log transform is L(z) = log E exp(z log(S / forward)). The Fourier engine takes it as the sum of a *smooth part*,
which is the diffusion's, and a *direct part*, which is that of the price's jumps. Each class here gives both parts as
*columns*: first L itself, and then its derivative in each of some directions.

If the model has a business clock, every maturity here is in business time. Jumps still arrive in calendar time.

`model._unclocked` is the model as it runs in business time, and `model._jumps` is None if the price does not jump. The
engine asks for a direct part only if it does. The jumps' `exponent(z)` is what a year of them adds to L.

*Bumps* are pairs of a model with one parameter changed a little, and the size of that change.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import cast

import numpy as np

from roughstats._arguments.types import ComplexArray, FloatArray
from roughstats.families.heston import adjoint, jumps, riccati
from roughstats.families.heston.closed_form import heston_derivatives
from roughstats.families.heston.curve_integrals import reversed_weight_jacobian, reversed_weights
from roughstats.families.heston.family import HestonFamily
from roughstats.pricing.fourier.transform import Derivatives
from roughstats.pricing.price_derivatives import parameters_of
from roughstats.pricing.pricer import BumpedModels

# If (kappa + nu) T is below this, the variance hardly moves, and the closed form's finite differences cancel.
_LEAST_MOTION = 1e-3
# The relative finite-difference step in the maturity.
_MATURITY_STEP = 1e-6
# A search's derivatives come from a single mesh. It is the coarse one while the prices' tolerance is above this.
_COARSE_TOLERANCE = 1e-5
_COARSE_STEPS = 16
_FINE_STEPS = 32

# Pairs of a model with one parameter changed a little, and the size of that change.
_Bumps = Sequence[tuple[HestonFamily, float]]


class GreekDerivatives(Derivatives):
    """The derivatives of L that the Greeks need.

    `names` are the directions of the columns that follow L. They are the three below, and then the model's
    parameters, except those of the kernel on which it does not depend smoothly.

    - "maturity": the log of the maturity.
    - "level": the log of a factor on the whole forward variance curve, which gives vega.
    - "hedge": what is expected to move with a unit return of the spot, which gives the minimum-variance delta.
    """

    def __init__(self, model: HestonFamily, is_closed_form: bool, shortest_maturity: float) -> None:
        """Choose the directions, and whether Heston's closed form or the adjoint equation gives the derivatives.

        `is_closed_form` says whether L has Heston's formula. That is not used if a parameter of the kernel, such as H,
        needs a derivative, or if the variance hardly moves by the `shortest_maturity`.
        """
        self._clocked_model = model
        self._model = model._unclocked
        # These are bumped kernels, by the name of each parameter on which the kernel depends smoothly.
        self._kernel_bumps = adjoint.kernel_bumps(self._model)
        differentiable = {*self._kernel_bumps, *adjoint.OUTSIDE_KERNEL, *jumps.NAMES}
        parameters = [name for name in parameters_of(model) if name in differentiable]
        self.names = ["maturity", "level", "hedge", *parameters]
        self.columns = 1 + len(self.names)
        motion = (model.kappa + model.nu) * shortest_maturity
        self._uses_formula = is_closed_form and not self._kernel_bumps and motion > _LEAST_MOTION

    def smooth_part(self, z: ComplexArray, maturities: FloatArray, level: int) -> ComplexArray:
        """Return the diffusion's columns at `z`, which has a row for each maturity.

        The argument `level` is a level of refinement, from 0, and is unrelated to the direction "level". A higher one
        uses finer meshes.

        The shape is (1 or 2, maturities, columns, nodes): the values, and then their errors unless they are exact.
        """
        if self._uses_formula:
            exact = heston_derivatives(self._model, z, maturities)
            derivatives = {name: values[np.newaxis] for name, values in exact.items()}
        else:
            derivatives = adjoint.extrapolated_derivatives(
                self._model, self._kernel_bumps, z, maturities, finest=riccati.FIRST_LEVEL + level
            )
        # The diffusion's L is linear in the curve, so it is its own derivative in the curve's level.
        log_transform = derivatives["level"]
        if self._model._jumps is not None:
            derivatives |= dict.fromkeys(jumps.NAMES, np.zeros_like(log_transform))
            # Only the diffusion's share of a return moves the curve.
            derivatives["hedge"] = derivatives["hedge"] * self._variance_today / self._return_variance
            derivatives["level"] = (
                log_transform * self._vega_factors(self._model._jumps, maturities)[:, np.newaxis]
            )
        return np.stack([log_transform, *(derivatives[name] for name in self.names)], axis=2)

    def direct_part(self, z: ComplexArray, maturity: float) -> ComplexArray:
        """Return the jumps' columns at one business maturity, with shape (columns, len(z)).

        Those for "level" and for the diffusion's parameters are zero.
        """
        price_jumps = cast(jumps.Jumps, self._model._jumps)
        years = float(self._clocked_model._calendar_time(np.array(maturity)))
        annual_exponent = price_jumps.exponent(z)
        derivatives = {name: years * values for name, values in price_jumps.derivatives(z).items()}
        # L is years * annual_exponent. Its derivative in log(maturity) is divided by the clock's speed, if there is
        # one.
        derivatives["maturity"] = annual_exponent * maturity
        if self._clocked_model.business_variance is not None:
            # Take the clock's speed just before the expiry, however the expiry's time was rounded.
            derivatives["maturity"] /= self._clocked_model._clock_rates(np.array(years * (1 - 1e-9)))

        # The hedge regresses the option's returns on the price's. The engine adds the plain delta, whose dL is z.
        # `covariance_with_price` is the jumps' part of the annual covariance between the returns of S^z and of S.
        jump_variance = self._return_variance - self._variance_today
        derivatives["hedge"] = (
            price_jumps.covariance_with_price(z) - z * jump_variance
        ) / self._return_variance
        columns = [derivatives.get(name, np.zeros_like(z)) for name in self.names]
        return np.array([years * annual_exponent, *columns])

    def _vega_factors(self, price_jumps: jumps.Jumps, maturities: FloatArray) -> FloatArray:
        """Return, for each maturity, the factor on the derivative in the curve's level that gives vega under jumps.

        Vega is the derivative in the variance swap's volatility. The engine assumes that the curve makes up all of the
        swap's variance, and divides by the log contract's volatility. With jumps, the curve is only a part of both.
        """
        years = self._clocked_model._calendar_time(maturities)
        curve_variance = self._model.forward_variance.integral(maturities) / years
        swap_variance = curve_variance + price_jumps.variance
        log_contract_variance = curve_variance + price_jumps.log_contract_variance
        return np.sqrt(swap_variance * log_contract_variance) / curve_variance

    @cached_property
    def _variance_today(self) -> float:
        """Today's annual variance of the diffusion."""
        return float(self._clocked_model.forward_variance(0.0))

    @cached_property
    def _return_variance(self) -> float:
        """Today's annual variance of the price's returns, with its jumps."""
        price_jumps = cast(jumps.Jumps, self._model._jumps)
        # At z = 1 the covariance with the price is the price's own variance. The 1e-300 keeps it safe to divide by.
        jump_variance = price_jumps.covariance_with_price(np.ones(1, dtype=np.complex128))
        return max(self._variance_today + float(jump_variance[0].real), 1e-300)


class SearchDerivatives(Derivatives):
    """The approximate derivatives of L that steer a calibration.

    After L, there is a column for each of the `bumps`. With `by_piece` there is then one for each of the curve's
    values, and with `by_maturity` a last one for the maturity. `tolerance` is that of the search's prices.
    """

    def __init__(
        self, model: HestonFamily, bumps: BumpedModels, by_piece: bool, by_maturity: bool, tolerance: float
    ) -> None:
        """Count the columns, and choose the mesh that suits the `tolerance`."""
        self._clocked_model = model
        self._model = model._unclocked
        self._bumps = cast(_Bumps, bumps)
        self._by_piece = by_piece
        self._by_maturity = by_maturity
        self._steps = _COARSE_STEPS if tolerance > _COARSE_TOLERANCE else _FINE_STEPS
        pieces = len(self._model.forward_variance.values) if by_piece else 0
        self.columns = 1 + len(bumps) + pieces + int(by_maturity)

    def smooth_part(self, z: ComplexArray, maturities: FloatArray, level: int) -> ComplexArray:
        """Return the diffusion's columns, with shape (1, maturities, columns, nodes).

        The mesh is fixed, so `level` is not used.
        """
        columns = _diffusion_columns(self._model, self._bumps, z, maturities, self._steps, self._by_piece)
        if self._by_maturity:
            # `riccati.exponents` gives L. This derivative is in the maturity itself, and not in its log.
            later = riccati.exponents(self._model, z, maturities * (1 + _MATURITY_STEP), self._steps)
            by_time = (later - columns[:, 0]) / (_MATURITY_STEP * maturities[:, np.newaxis])
            columns = np.concatenate([columns, by_time[:, np.newaxis]], axis=1)
        return columns[np.newaxis]

    def direct_part(self, z: ComplexArray, maturity: float) -> ComplexArray:
        """Return the jumps' columns at one maturity, with shape (columns, len(z)).

        Jumps arrive in calendar time, so their derivatives in the curve and in the business maturity are zero.
        """
        price_jumps = cast(jumps.Jumps, self._model._jumps)
        annual = np.zeros((self.columns, len(z)), dtype=np.complex128)
        annual[0] = price_jumps.exponent(z)
        for column, (bumped, step) in enumerate(self._bumps, 1):
            if bumped._jumps is not None and bumped._jumps != price_jumps:
                annual[column] = (bumped._jumps.exponent(z) - annual[0]) / step
        return self._clocked_model._calendar_time(np.array(maturity)) * annual


def _diffusion_columns(
    model: HestonFamily, bumps: _Bumps, z: ComplexArray, maturities: FloatArray, steps: int, by_piece: bool
) -> ComplexArray:
    """Return L, its finite difference along each bump, and with `by_piece` its derivatives in the curve's values.

    `z` has shape (maturities, nodes), and the result has shape (maturities, columns, nodes). The Riccati equation is
    solved on one mesh of so many `steps`.

    L is the integral of the equation's solution against the model's two curves, its level and its target (v0 and theta,
    or the forward variance). So one solve serves every piece of the curve, and every bump that changes only the curves.
    Only a bump that changes the equation needs a solve of its own.
    """
    mesh = riccati.graded_mesh(steps)
    uses_shared_solve = [_same_equation(bumped, model) for bumped, _ in bumps]
    sharing_models = [model]
    for (bumped, _), is_shared in zip(bumps, uses_shared_solve, strict=True):
        if is_shared:
            sharing_models.append(bumped)

    # Make the shared solve, with a set of quadrature weights for each of those models and for each of the curve's
    # values. A set gives L = rhs_weights @ F + kappa psi_weights @ psi, where psi is the equation's solution and F its
    # right-hand side. `sums` has shape (maturities, sets, nodes).
    rhs_weights = [reversed_weights(each._level, mesh, maturities)[:, np.newaxis] for each in sharing_models]
    if model._target is model._level:
        psi_weights = list(rhs_weights)
    else:
        psi_weights = [
            reversed_weights(each._target, mesh, maturities)[:, np.newaxis] for each in sharing_models
        ]
    if by_piece:
        value_weights = reversed_weight_jacobian(model.forward_variance, mesh, maturities)
        rhs_weights.append(value_weights)
        psi_weights.append(value_weights)
    sums = riccati.weighted_sums(
        model, z, maturities, rhs_weights=np.hstack(rhs_weights), psi_weights=np.hstack(psi_weights)
    )
    log_transform = sums[:, 0]
    of_sharing_bumps = list(sums[:, 1 : len(sharing_models)].swapaxes(0, 1))
    by_curve_value = sums[:, len(sharing_models) :]

    # Take the finite differences, in the order of the bumps.
    columns = [log_transform]
    for (bumped, step), is_shared in zip(bumps, uses_shared_solve, strict=True):
        moved = of_sharing_bumps.pop(0) if is_shared else riccati.exponents(bumped, z, maturities, steps)
        columns.append((moved - log_transform) / step)
    return np.hstack([np.stack(columns, axis=1), by_curve_value])


def _same_equation(one: HestonFamily, other: HestonFamily) -> bool:
    """Return whether the two models have the same Riccati equation, so that their diffusions differ only in curves."""
    same_coefficients = (one.kappa, one.nu, one.rho) == (other.kappa, other.nu, other.rho)
    return same_coefficients and one._kernel == other._kernel
