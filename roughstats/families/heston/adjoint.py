"""The derivatives of the Heston family's log transform, from one Riccati solve and one solve of its adjoint.

The log transform is L = log E exp(z log(S_T / forward)). On a mesh, the Riccati equation of `riccati.py` reads

    psi = W F,    F = (z^2 - z) / 2 + (rho nu z - kappa) psi + nu^2 psi^2 / 2,    L = w F + kappa u psi.

W is the lower triangular *table* of the kernel's convolution weights. The quadrature weights w and u integrate against
the model's two curves, its *level* and its *target*: v0 and theta, or both the forward variance curve. The code calls F
`rhs`. With A = dF/dpsi, the adjoint variables solve, backwards through the mesh,

    psi_adjoint = kappa u + A rhs_adjoint,    rhs_adjoint = w + W^T psi_adjoint.

Any small change in the model then gives dL = rhs_adjoint dF + psi_adjoint dW F + dw F + d(kappa u) psi. So the
derivatives in kappa, nu and rho cost nothing more. Only a parameter of the kernel, such as H, needs a finite
difference, and that is taken in W, which is smooth and free of noise.

A shock dB to the variance's Brownian motion moves the whole forward variance curve, by the kernel's resolvent, and so
moves L by nu sqrt(V) psi(T) dB. That is finite even where K(0) is not, and it gives the minimum-variance hedge.

The compiled loops hold complex numbers as *split rows*: the real parts of n numbers, followed by their imaginary parts.

The mesh's points are the fractions (j / steps)^3 of the maturity. These come from `riccati.py`: `solve_mesh` writes F,
psi and F's `linear` coefficient, and `add_rows(weights, scale, rows, count, total)` adds scale * (weights[:count] @
rows[:count]) to `total`.
"""

from typing import NamedTuple

import numpy as np

from roughstats._arguments.types import ComplexArray, FloatArray
from roughstats._runtime.compiled import compiled
from roughstats.families.heston import jumps, riccati
from roughstats.families.heston.curve_integrals import reversed_weights
from roughstats.families.heston.family import HestonFamily
from roughstats.models.curves import ForwardVariance
from roughstats.models.kernels import Kernel
from roughstats.pricing.fourier.transform import DIFFERENCE_STEP
from roughstats.pricing.price_derivatives import parameters_of, with_bumped_parameter

# The diffusion's parameters that the kernel does not depend on.
OUTSIDE_KERNEL = ("v0", "theta", "kappa", "nu", "rho")
# A tiny bump that changes the kernel's integral by this share or more has crossed a discontinuity.
_DISCONTINUOUS_CHANGE = 1e-2

# The sums over the mesh from which the derivatives are made. These are their rows in the result of `_mesh_sums`.
_LOG_TRANSFORM = 0  # L
_BY_MATURITY = 1  # dL/dT. It must follow L, since one loop fills both.
_FINAL_PSI = 2  # psi(T)
_RHS_INTEGRAL = 3  # the integral of F
_PSI_INTEGRAL = 4  # the integral of psi
_TARGET_INTEGRAL = 5  # u psi
_BY_LINEAR = 6  # rhs_adjoint psi: the derivative of L in F's linear coefficient, rho nu z - kappa
_BY_QUADRATIC = 7  # rhs_adjoint psi^2: the derivative of L in F's quadratic coefficient, nu^2 / 2
_FIRST_BUMP = 8  # psi_adjoint dW F, divided by the bump's size, in a row for each bumped kernel


class KernelBump(NamedTuple):
    """The `kernel` after one of its parameters has been changed by the finite-difference step `size`."""

    kernel: Kernel
    size: float


def kernel_bumps(model: HestonFamily) -> dict[str, KernelBump]:
    """Return a bumped kernel for each parameter on which the kernel depends smoothly, by the parameter's name.

    That leaves out a lifted model's `hurst` in two cases. Beside given weights it is only a label, and at H = 1/2 the
    geometric kernel is discontinuous. Its `ratio` is left out too: that sets the quality of an approximation, and is
    not a risk.
    """
    bumps = {}
    # The kernel's integral up to these times, in years, shows whether a bump moved it, and whether it did so smoothly.
    test_times = np.array([0.1, 1.0])
    for name in parameters_of(model):
        if name in (*OUTSIDE_KERNEL, *jumps.NAMES, "ratio"):
            continue
        bumped, size = with_bumped_parameter(model, name, DIFFERENCE_STEP)
        change = bumped._kernel.integral(test_times) / model._kernel.integral(test_times) - 1
        if 0 < np.abs(change).max() < _DISCONTINUOUS_CHANGE:
            bumps[name] = KernelBump(bumped._kernel, size)
    return bumps


def extrapolated_derivatives(
    model: HestonFamily, bumps: dict[str, KernelBump], z: ComplexArray, maturities: FloatArray, finest: int
) -> dict[str, ComplexArray]:
    """Return the derivatives of L by name, extrapolated from the four meshes up to that of riccati.STEPS[finest] steps.

    The model must have no clock, and its price jumps are left out. `z` has a row for each of the increasing
    `maturities`, and `bumps` come from `kernel_bumps`. Each derivative has shape (2, *z.shape): its values, and then
    their estimated errors. Three of the names are not parameters:

    - "level" is the derivative in the log of a factor on the whole curve. L is linear in the curve, so this is L.
    - "maturity" is the derivative in log T.
    - "hedge" is the change in L from the move of the curve that is expected with a unit return of the spot.
    """
    meshes = [riccati.graded_mesh(steps) for steps in riccati.STEPS[finest - 3 : finest + 1]]
    by_mesh = np.array([_mesh_sums(model, list(bumps.values()), z, maturities, mesh) for mesh in meshes])
    # The kernel's `order`, H + 1/2, sets how fast a mesh's error falls.
    # Richardson's weights have shape (2, 4 meshes), for the value and its error. `sums` gets shape (sums, 2, *z.shape).
    weights = riccati.extrapolation_weights(model._kernel.order, finest)
    extrapolated = weights @ by_mesh.reshape(4, -1)
    sums = extrapolated.reshape(2, *by_mesh.shape[1:]).swapaxes(0, 1)

    # Apply the chain rule through F's coefficients, rho nu z - kappa and nu^2 / 2.
    derivatives = {
        "level": sums[_LOG_TRANSFORM],
        "maturity": maturities[:, np.newaxis] * sums[_BY_MATURITY],
        "hedge": model.rho * model.nu * sums[_FINAL_PSI],
        "v0": sums[_RHS_INTEGRAL],
        "theta": model.kappa * sums[_PSI_INTEGRAL],
        "kappa": sums[_TARGET_INTEGRAL] - sums[_BY_LINEAR],
        "nu": model.rho * z * sums[_BY_LINEAR] + model.nu * sums[_BY_QUADRATIC],
        "rho": model.nu * z * sums[_BY_LINEAR],
    }
    for (name, bump), through_table in zip(bumps.items(), sums[_FIRST_BUMP:], strict=True):
        # The order of the mesh's error depends on the kernel, so a bump changes the extrapolation's weights too.
        weight_derivatives = (riccati.extrapolation_weights(bump.kernel.order, finest) - weights) / bump.size
        through_weights = weight_derivatives @ by_mesh[:, _LOG_TRANSFORM].reshape(4, -1)
        derivatives[name] = through_table + through_weights.reshape(through_table.shape)
    return derivatives


def _mesh_sums(
    model: HestonFamily, bumps: list[KernelBump], z: ComplexArray, maturities: FloatArray, mesh: FloatArray
) -> ComplexArray:
    """Return the sums that make up L's derivatives on one mesh, with shape (sums, *z.shape).

    The constants from `_LOG_TRANSFORM` to `_FIRST_BUMP` name the rows.
    """
    level_weights = _curve_weights(model._level, mesh, maturities)
    target_weights = level_weights
    if model._target is not model._level:
        target_weights = _curve_weights(model._target, mesh, maturities)
    kernels = [model._kernel, *(bump.kernel for bump in bumps)]
    bump_sizes = np.array([bump.size for bump in bumps])

    sums = np.empty((_FIRST_BUMP + len(bumps), *z.shape), dtype=np.complex128)
    for batch in riccati.batches(len(maturities), mesh):
        # Each kernel gives W for this batch of maturities, as a pair: tables, and a scale for each maturity.
        by_kernel = [kernel.product_weights(mesh, maturities[batch]) for kernel in kernels]
        tables, scales = zip(*by_kernel, strict=True)
        _fill_sums(
            np.array(tables), np.array(scales), bump_sizes, mesh, maturities, level_weights, target_weights, z,
            model.kappa, model.nu, model.rho, batch.start, sums,
        )  # fmt: skip
    return sums


def _curve_weights(curve: ForwardVariance, mesh: FloatArray, maturities: FloatArray) -> FloatArray:
    """Return quadrature weights on a function f at the mesh's points, with shape (2, maturities, points).

    The first set gives the integral of f(s) curve(T - s) ds from 0 to T. The second gives its derivative in T, which
    is f(T) curve(0) plus the convolution of f with the curve's changes.
    """
    weights = np.zeros((2, len(maturities), len(mesh)))
    weights[0] = reversed_weights(curve, mesh, maturities)
    if curve.interpolation == "linear":
        # The convolution with the curve's slope is a finite difference, from reading the curve a little later.
        shift = DIFFERENCE_STEP * maturities[0]
        weights[1] = (reversed_weights(curve, mesh, maturities, start=shift) - weights[0]) / shift
    elif len(curve.values) > 1:  # a piecewise flat curve, which jumps to its next value at each of its times
        _add_curve_jumps(np.array(curve.times), np.diff(curve.values), maturities, weights[1])
    weights[1, :, -1] += curve.values[0]
    return weights


@compiled
def _add_curve_jumps(
    jump_times: FloatArray, jump_sizes: FloatArray, maturities: FloatArray, weights: FloatArray
) -> None:
    """Add the weights that give the sum of size * f(T - time) over the jumps of a piecewise flat curve.

    The curve changes by jump_sizes[i] at jump_times[i]. `weights` has shape (maturities, points), and applies to f on
    the graded mesh T (j / steps)^3. f is interpolated from six points of the mesh, since two would leave an error that
    does not extrapolate. A jump at the maturity T itself does not count, since passing time can only shorten T.
    """
    steps = weights.shape[1] - 1
    for expiry, maturity in enumerate(maturities):
        # The curve's last time has no jump. The factor just below 1 leaves out a jump at T, however T was rounded.
        n_jumps = min(np.searchsorted(jump_times, maturity * (1 - 1e-12)), len(jump_sizes))
        for jump in range(n_jumps):
            # Find where T - time lies, as a fractional index into the mesh.
            position = steps * (1 - jump_times[jump] / maturity) ** (1 / 3)
            first = min(max(int(position) - 2, 0), steps - 5)
            # Add Lagrange's interpolation weights on the six points around it.
            for node in range(first, first + 6):
                weight = jump_sizes[jump]
                for other in range(first, first + 6):
                    weight *= (position - other) / (node - other) if other != node else 1.0
                weights[expiry, node] += weight


@compiled
def _fill_sums(
    tables: FloatArray, scales: FloatArray, bump_sizes: FloatArray, mesh: FloatArray, maturities: FloatArray,
    level_weights: FloatArray, target_weights: FloatArray, z: ComplexArray, kappa: float, nu: float, rho: float,
    first_expiry: int, sums: ComplexArray,
) -> None:  # fmt: skip
    """Solve the Riccati equation and its adjoint for a batch of maturities, and write their part of `sums`.

    tables : (1 + bumps, batch or 1, points, points). The convolution weights of the model's kernel, and then of each
        bumped kernel. A single table serves every maturity.
    scales : (1 + bumps, batch). W is a table times its scale.
    bump_sizes : (bumps,). The finite-difference steps.
    mesh : (points,). Fractions of a maturity.
    maturities : (maturities,). All of them. The batch starts at the index `first_expiry`.
    level_weights, target_weights : (2, maturities, points). From `_curve_weights`: w and u, and then the weights
        that give the derivatives in T of their integrals.
    z : (maturities, n_z). The transform's arguments.
    kappa, nu, rho : the model's parameters in F.
    sums : (sums, maturities, n_z). Written. The constants from `_LOG_TRANSFORM` to `_FIRST_BUMP` name its rows.
    """
    n_points = len(mesh)
    n_z = z.shape[1]
    work = np.zeros((4, n_points, 2 * n_z))
    totals = np.empty((len(sums), 2 * n_z))
    rhs = work[0]
    psi = work[1]
    rhs_adjoint = work[2]
    psi_adjoint = work[3]
    linear = np.empty(2 * n_z)
    # Each stage below refills these two: a split row of partial sums, and real weights on the mesh's points.
    scratch = np.empty(2 * n_z)
    weights = np.empty(n_points)
    for in_batch in range(scales.shape[1]):
        expiry = first_expiry + in_batch
        table_index = min(in_batch, tables.shape[1] - 1)
        table = tables[0, table_index]
        scale = scales[0, in_batch]
        on_rhs = level_weights[0, expiry]  # w
        on_psi = target_weights[0, expiry]  # u

        # Solve the Riccati equation forwards, and then its adjoint backwards.
        riccati.solve_mesh(table, scale, z[expiry], kappa, nu, rho, linear, rhs, psi)
        for row in range(n_points - 1, -1, -1):
            # Put w plus the later points' part of W^T psi_adjoint in `scratch`. `weights` takes the table's column
            # below the diagonal.
            for later in range(row + 1, n_points):
                weights[later - row - 1] = table[later, row]
            scratch[:n_z] = on_rhs[row]
            scratch[n_z:] = 0.0
            riccati.add_rows(weights, scale, psi_adjoint[row + 1 :], n_points - row - 1, scratch)
            diagonal = scale * table[row, row]
            source = kappa * on_psi[row]
            _solve_adjoint_point(
                diagonal, source, nu, linear, psi[row], scratch, rhs_adjoint[row], psi_adjoint[row]
            )

        # The curves' weight set 0 gives row _LOG_TRANSFORM, and set 1 gives row _BY_MATURITY. Those are rows 0 and 1.
        totals[:] = 0.0
        for weight_set in range(2):
            riccati.add_rows(level_weights[weight_set, expiry], 1.0, rhs, n_points, totals[weight_set])
            riccati.add_rows(target_weights[weight_set, expiry], kappa, psi, n_points, totals[weight_set])

        # The plain integrals of F and psi use the trapezoid rule, whose weights go in `weights`.
        for row in range(n_points):
            weights[row] = maturities[expiry] * (mesh[min(row + 1, n_points - 1)] - mesh[max(row - 1, 0)]) / 2
        riccati.add_rows(weights, 1.0, rhs, n_points, totals[_RHS_INTEGRAL])
        riccati.add_rows(weights, 1.0, psi, n_points, totals[_PSI_INTEGRAL])
        riccati.add_rows(on_psi, 1.0, psi, n_points, totals[_TARGET_INTEGRAL])

        # Add up the products with the adjoint variables. `scratch` first holds rhs_adjoint psi at this point.
        for row in range(n_points):
            scratch[:] = 0.0
            _add_product(rhs_adjoint[row], psi[row], scratch)
            _add_product(scratch, psi[row], totals[_BY_QUADRATIC])
            for column in range(2 * n_z):
                totals[_FINAL_PSI, column] = psi[row, column]  # the last point's value remains
                totals[_BY_LINEAR, column] += scratch[column]
            # For each bumped kernel, add this row's psi_adjoint dW F, divided by the bump's size. `weights` takes
            # the row of dW, and `scratch` takes dW F / size.
            for bump, size in enumerate(bump_sizes):
                bumped_row = tables[bump + 1, table_index, row]
                bumped_scale = scales[bump + 1, in_batch]
                for point in range(row + 1):
                    weights[point] = bumped_scale * bumped_row[point] - scale * table[row, point]
                scratch[:] = 0.0
                riccati.add_rows(weights, 1 / size, rhs, row + 1, scratch)
                _add_product(psi_adjoint[row], scratch, totals[_FIRST_BUMP + bump])

        for index in range(len(sums)):
            for column in range(n_z):
                sums[index, expiry, column] = complex(totals[index, column], totals[index, n_z + column])


@compiled
def _solve_adjoint_point(
    weight: float, source: float, nu: float, linear: FloatArray, psi: FloatArray, known: FloatArray,
    rhs_adjoint: FloatArray, psi_adjoint: FloatArray,
) -> None:  # fmt: skip
    """Solve the two adjoint equations at one point of the mesh, and write `rhs_adjoint` and `psi_adjoint`.

        psi_adjoint = source + a rhs_adjoint,    rhs_adjoint = known + weight psi_adjoint,    a = linear + nu^2 psi.

    `weight` is the diagonal entry of W, and `source` is kappa u. `known` is w plus what the later points contribute.
    Every array is a split row. The solution is psi_adjoint = (source + a known) / b, with b = 1 - weight a.
    """
    n_z = np.uint64(len(known) // 2)
    for real in range(n_z):
        imag = real + n_z
        a_re = linear[real] + nu * nu * psi[real]
        a_im = linear[imag] + nu * nu * psi[imag]
        numerator_re = source + a_re * known[real] - a_im * known[imag]
        numerator_im = a_re * known[imag] + a_im * known[real]
        b_re = 1 - weight * a_re
        b_im = -weight * a_im
        factor = 1 / (b_re * b_re + b_im * b_im)
        solution_re = factor * (numerator_re * b_re + numerator_im * b_im)
        solution_im = factor * (numerator_im * b_re - numerator_re * b_im)
        psi_adjoint[real] = solution_re
        psi_adjoint[imag] = solution_im
        rhs_re = known[real] + weight * solution_re
        rhs_im = known[imag] + weight * solution_im
        rhs_adjoint[real] = rhs_re
        rhs_adjoint[imag] = rhs_im


@compiled
def _add_product(first: FloatArray, second: FloatArray, total: FloatArray) -> None:
    """Add the elementwise complex product of `first` and `second` to `total`. All three are split rows."""
    n_z = np.uint64(len(total) // 2)
    for real in range(n_z):
        imag = real + n_z
        total[real] += first[real] * second[real] - first[imag] * second[imag]
        total[imag] += first[real] * second[imag] + first[imag] * second[real]
