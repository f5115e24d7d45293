"""A solver for the Riccati-Volterra equation behind the Heston family's characteristic function, for any kernel K.

For a complex argument z, the function psi solves psi = K * F, where ``*`` is a convolution over the past and

    F = (z^2 - z) / 2 + (rho nu z - kappa) psi + nu^2 psi^2 / 2

is the right-hand side (`rhs` in the code). The *log transform* at maturity T is then

    log E exp(z log(S_T / forward)) = integral from 0 to T of F(s) level(T - s) + kappa psi(s) target(T - s) ds.

The level and the target are the model's two curves, `_level` and `_target`: the constants v0 and theta, or both the
forward variance curve. A variable called `level` is something else: a level of refinement, which is an index into
STEPS.

The solver is the implicit product-trapezoid rule on the graded mesh T (j / N)^3, for j = 0, ..., N. The rule turns the
convolution into a lower triangular *table* of weights, times a *scale* that depends on T:

    (K * F)(point j) = scale * sum over i <= j of table[j, i] F(point i).

The kernel's `product_weights` gives both. A power law has the same shape at every T, so it needs only one table. Other
kernels have a table for each maturity.

Each step is then a quadratic equation in psi. It is solved by its stable root, so no frequency blows up.

The error is a N^-2 + b N^-(2 + order) + ..., where the integral of K grows like t^order. Richardson extrapolation over
three meshes removes both terms. The same extrapolation, one mesh coarser, gives an estimate of the error that is left.

The compiled loops hold complex numbers as *split rows*, so that they vectorise: a row of 2 n floats has the real parts
of n numbers, followed by their imaginary parts.
"""

import math
import warnings
from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np

from roughstats._arguments.types import ComplexArray, FloatArray
from roughstats._runtime.compiled import compiled
from roughstats.errors import RoughstatsWarning
from roughstats.families.heston.curve_integrals import reversed_weights
from roughstats.families.heston.family import HestonFamily

# The number of steps in each mesh. A refinement level is an index into this, and uses the four meshes that end there.
STEPS = (12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024, 1536, 2048)
FIRST_LEVEL = 3
LAST_LEVEL = len(STEPS) - 1
# The most weights in the tables of one batch of maturities, which limits the memory that they take.
_MOST_TABLE_ENTRIES = 2**22


@lru_cache(maxsize=64)
def graded_mesh(steps: int) -> FloatArray:
    """Return `steps` + 1 points from 0 to 1. They crowd near 0, where psi changes fastest."""
    return np.linspace(0, 1, steps + 1) ** 3


def extrapolation_weights(order: float, level: int) -> FloatArray:
    """Return the Richardson weights on the four meshes up to STEPS[level], for a kernel of this `order`.

    The shape is (2, 4). The first row gives the value extrapolated from the three finest meshes. The second gives its
    estimated error, which is its difference from the same for the three coarsest. `level` must be at least 3.
    """
    weights = np.zeros((2, 4))
    _fill_extrapolation_weights(order, STEPS[level - 3 : level + 1], weights)
    return weights


def extrapolated_exponents(
    model: HestonFamily, z: ComplexArray, maturities: FloatArray, level: int
) -> ComplexArray:
    """Return the log transform, extrapolated from the four meshes up to STEPS[level], and its estimated error.

    `z` has a row for each maturity. The result has shape (2, *z.shape): the values, and then their errors.
    """
    step_counts = STEPS[level - 3 : level + 1]
    by_mesh = np.array([exponents(model, z, maturities, steps) for steps in step_counts])
    weights = extrapolation_weights(model._kernel.order, level)
    # The weights are real, so real and imaginary parts can go through one real product.
    extrapolated = weights @ by_mesh.reshape(4, -1).view(np.float64)
    return extrapolated.view(np.complex128).reshape(2, *z.shape)


def refined(
    on_mesh: Callable[[int, np.ndarray], ComplexArray], size: int, order: float, tolerance: float
) -> ComplexArray:
    """Return `size` log transforms, each extrapolated over ever finer meshes until it has converged.

    `on_mesh(steps, indices)` computes those with these indices, on a mesh of so many steps. `order` is the power of t
    with which the kernel's integral grows, H + 1/2, and sets how fast a mesh's error falls. `tolerance` is the
    absolute error allowed in the transform itself, not in its log. Warn if the finest mesh does not reach it.
    """
    best = np.empty(size, dtype=np.complex128)
    pending = np.arange(size)
    # The values on the latest meshes: a row for each mesh, and a column for each pending index.
    # The first extrapolation is at FIRST_LEVEL + 1, so start with the three meshes before that level's finest.
    recent = np.array([on_mesh(steps, pending) for steps in STEPS[1 : FIRST_LEVEL + 1]])
    for level in range(FIRST_LEVEL + 1, LAST_LEVEL + 1):
        recent = np.vstack([recent[-3:], on_mesh(STEPS[level], pending)])
        best[pending], log_errors = extrapolation_weights(order, level) @ recent

        # The transform's error is its log's error times its modulus, which is at most 1.
        with np.errstate(over="ignore"):
            moduli = np.exp(np.minimum(best[pending].real + np.abs(log_errors), 0))
        errors = moduli * np.abs(log_errors)
        unconverged = ~(errors <= tolerance)  # NaN counts as unconverged
        pending = pending[unconverged]
        recent = recent[:, unconverged]
        if not len(pending):
            return best
    worst = np.max(errors[unconverged])
    message = (
        f"The numerical error of the transform is {worst:.1e}, which is above the tolerance of {tolerance:g}. "
        "Raise tolerance."
    )
    warnings.warn(message, RoughstatsWarning, stacklevel=5)
    return best


def exponents(model: HestonFamily, z: ComplexArray, maturities: FloatArray, steps: int) -> ComplexArray:
    """Return the log transform on one mesh of so many `steps`, without extrapolation.

    `z` and the result have a row for each maturity. The model must have no clock, and its price jumps are left out.
    """
    mesh = graded_mesh(steps)
    # These are the quadrature weights for the integral of f(s) curve(T - s), with shape (maturities, points).
    rhs_weights = reversed_weights(model._level, mesh, maturities)
    psi_weights = rhs_weights
    if model._target is not model._level:
        psi_weights = reversed_weights(model._target, mesh, maturities)
    return weighted_sums(model, z, maturities, rhs_weights[:, np.newaxis], psi_weights[:, np.newaxis])[:, 0]


def weighted_sums(
    model: HestonFamily,
    z: ComplexArray,
    maturities: FloatArray,
    rhs_weights: FloatArray,
    psi_weights: FloatArray,
) -> ComplexArray:
    """Solve the equation once, and return rhs_weights @ F + kappa psi_weights @ psi for several sets of weights.

    Each set gives the log transform under one pair of curves, so one solve serves all the derivatives in the curves.
    `z` has shape (maturities, arguments), and both arrays of weights have shape (maturities, sets, mesh points). The
    result has shape (maturities, sets, arguments).
    """
    mesh = graded_mesh(rhs_weights.shape[2] - 1)
    sums = np.empty((len(maturities), rhs_weights.shape[1], z.shape[1]), dtype=np.complex128)
    for batch in batches(len(maturities), mesh):
        tables, scales = model._kernel.product_weights(mesh, maturities[batch])
        _fill_weighted_sums(
            tables, scales, z[batch], model.kappa, model.nu, model.rho, rhs_weights[batch], psi_weights[batch],
            sums[batch],
        )  # fmt: skip
    return sums


def solve_general(
    table: FloatArray, forcing: ComplexArray, constant: ComplexArray, linear: ComplexArray, nu: float
) -> tuple[ComplexArray, ComplexArray]:
    """Return F and psi for the equation psi = forcing + K * F, with F = constant + linear psi + nu^2 psi^2 / 2.

    This is the rule of `solve_mesh` in plain numpy, for coefficients that change with time. `table` already includes
    its scale. The other arrays, and both results, have shape (mesh points, arguments).
    """
    rhs = np.zeros_like(constant)
    psi = np.zeros_like(constant)
    for row, weights in enumerate(table):
        # Solve the quadratic damping psi = known + weights[row] nu^2 psi^2 / 2 by its stable root.
        known = forcing[row] + weights[:row] @ rhs[:row] + weights[row] * constant[row]
        damping = 1 - weights[row] * linear[row]
        psi[row] = 2 * known / (damping + np.sqrt(damping**2 - 2 * weights[row] * nu**2 * known))
        rhs[row] = constant[row] + psi[row] * (linear[row] + nu**2 / 2 * psi[row])
    return rhs, psi


def solve_forced(
    table: FloatArray, forcing: ComplexArray, kappa: float, nu: float
) -> tuple[ComplexArray, ComplexArray]:
    """Return F and psi for the equation psi = forcing + K * F, with F = kappa (forcing - psi) + nu^2 psi^2 / 2.

    This is the case of `solve_general` that VIX needs, and it is compiled. `table` already includes its scale.
    `forcing` and both results have shape (mesh points, arguments).
    """
    n_z = forcing.shape[1]
    split = np.empty((2, len(forcing), 2 * n_z))
    _fill_forced_solution(table, np.hstack([forcing.real, forcing.imag]), kappa, nu, split[0], split[1])
    rhs, psi = split[..., :n_z] + 1j * split[..., n_z:]
    return rhs, psi


def batches(n_maturities: int, mesh: FloatArray) -> Iterator[slice]:
    """Return slices that split the maturities into batches, each small enough for its tables to be held at once."""
    batch_size = max(_MOST_TABLE_ENTRIES // len(mesh) ** 2, 1)
    return (slice(start, start + batch_size) for start in range(0, n_maturities, batch_size))


@compiled
def _fill_extrapolation_weights(order: float, steps: tuple[int, ...], weights: FloatArray) -> None:
    """Write the result of `extrapolation_weights` into `weights`, which has shape (2, 4) and holds zeros.

    `steps` has the four meshes' numbers of steps, from the coarsest to the finest.
    """
    # Row 0 extrapolates from the three finest meshes, and row 1 from the three coarsest. The weights must be orthogonal
    # to both error terms, h^2 and h^(2 + order), so they are the cross product of the two, scaled to sum to 1.
    for row, first_mesh in ((0, 1), (1, 0)):
        total = 0.0
        for index in range(3):
            # The step sizes h of the other two meshes, relative to the finest mesh's.
            h1 = steps[3] / steps[first_mesh + (index + 1) % 3]
            h2 = steps[3] / steps[first_mesh + (index + 2) % 3]
            weights[row, first_mesh + index] = (h1 * h2) ** 2 * (h2**order - h1**order)
            total += weights[row, first_mesh + index]
        for index in range(4):
            weights[row, index] /= total
    # The estimated error is the difference between the two extrapolations.
    for index in range(4):
        weights[1, index] = weights[0, index] - weights[1, index]


@compiled
def _fill_weighted_sums(
    tables: FloatArray, scales: FloatArray, z: ComplexArray, kappa: float, nu: float, rho: float,
    rhs_weights: FloatArray, psi_weights: FloatArray, sums: ComplexArray,
) -> None:  # fmt: skip
    """Solve the equation at each maturity, and write rhs_weights @ F + kappa psi_weights @ psi into `sums`.

    tables : (maturities or 1, points, points). The convolution's weights. A single table serves every maturity.
    scales : (maturities,). The factor on each maturity's table.
    z : (maturities, n_z). The transform's arguments.
    rhs_weights, psi_weights : (maturities, sets, points). Quadrature weights, with a set for each pair of curves.
    sums : (maturities, sets, n_z). Written.
    """
    n_points = tables.shape[1]
    n_z = z.shape[1]
    rhs = np.empty((n_points, 2 * n_z))
    psi = np.zeros((n_points, 2 * n_z))
    linear = np.empty(2 * n_z)  # `solve_mesh` writes it, but it is not needed here
    total = np.empty(2 * n_z)
    for expiry, scale in enumerate(scales):
        table = tables[min(expiry, len(tables) - 1)]
        solve_mesh(table, scale, z[expiry], kappa, nu, rho, linear, rhs, psi)
        for weight_set in range(sums.shape[1]):
            total[:] = 0.0
            add_rows(rhs_weights[expiry, weight_set], 1.0, rhs, n_points, total)
            add_rows(psi_weights[expiry, weight_set], kappa, psi, n_points, total)
            for column in range(n_z):
                sums[expiry, weight_set, column] = complex(total[column], total[n_z + column])


@compiled
def _fill_forced_solution(
    table: FloatArray, forcing: FloatArray, kappa: float, nu: float, rhs: FloatArray, psi: FloatArray
) -> None:
    """Solve the equation of `solve_forced`, and write F into `rhs` and the solution into `psi`.

    `table` has shape (points, points). `forcing`, `rhs` and `psi` have a split row for each point of the mesh.
    """
    n_z = forcing.shape[1] // 2
    linear = np.zeros(forcing.shape[1])
    # At time 0, psi equals the forcing, and so F = nu^2 psi^2 / 2.
    for column in range(n_z):
        real = forcing[0, column]
        imag = forcing[0, n_z + column]
        psi[0, column] = real
        psi[0, n_z + column] = imag
        linear[column] = -kappa
        rhs[0, column] = nu * nu * (real * real - imag * imag) / 2
        rhs[0, n_z + column] = nu * nu * real * imag
    for row in range(1, len(table)):
        known = forcing[row].copy()
        add_rows(table[row], 1.0, rhs, row, known)
        _solve_point(table[row, row], nu, kappa * forcing[row], linear, known, rhs[row], psi[row])


@compiled
def solve_mesh(
    table: FloatArray, scale: float, z: ComplexArray, kappa: float, nu: float, rho: float,
    linear: FloatArray, rhs: FloatArray, psi: FloatArray,
) -> None:  # fmt: skip
    """Solve psi = K * F for one maturity, going forward through the points of the mesh.

    table : (points, points). Times `scale`, these are the convolution's weights.
    z : (n_z,). The transform's arguments.
    linear : a split row. Written with rho nu z - kappa, the coefficient of psi in F.
    rhs, psi : a split row for each point. Written with F and psi, except for psi's first row, which must hold zeros.
    """
    n_z = len(z)
    known = np.empty(2 * len(z))
    # Since psi(0) = 0, the first row of `rhs` is F's constant term.
    for column, argument in enumerate(z):
        constant = (argument * argument - argument) / 2
        coefficient = rho * nu * argument - kappa
        rhs[0, column] = constant.real
        rhs[0, n_z + column] = constant.imag
        linear[column] = coefficient.real
        linear[n_z + column] = coefficient.imag
    for row in range(1, len(table)):
        known[:] = 0.0
        add_rows(table[row], scale, rhs, row, known)
        _solve_point(scale * table[row, row], nu, rhs[0], linear, known, rhs[row], psi[row])


@compiled
def add_rows(weights: FloatArray, scale: float, rows: FloatArray, count: int, total: FloatArray) -> None:
    """Add scale * (weights[:count] @ rows[:count]) to `total`, which is as long as one of the `rows`."""
    # Take four rows at a time, to load and store `total` less often.
    in_fours = count - count % 4
    for row in range(0, in_fours, 4):
        w0 = weights[row]
        w1 = weights[row + 1]
        w2 = weights[row + 2]
        w3 = weights[row + 3]
        for column in range(len(total)):
            total[column] += scale * (
                w0 * rows[row, column]
                + w1 * rows[row + 1, column]
                + w2 * rows[row + 2, column]
                + w3 * rows[row + 3, column]
            )
    for row in range(in_fours, count):
        weight = scale * weights[row]
        for column in range(len(total)):
            total[column] += weight * rows[row, column]


@compiled
def _solve_point(
    weight: float, nu: float, constant: FloatArray, linear: FloatArray, known: FloatArray, rhs: FloatArray,
    psi: FloatArray,
) -> None:  # fmt: skip
    """Solve psi = known + weight F at one point of the mesh, and write F into `rhs` and the solution into `psi`.

    Here F = constant + linear psi + nu^2 psi^2 / 2. `known` is the part of psi that earlier points give, and `weight`
    is this point's own weight in the convolution. Every array is a split row. The stable root of the quadratic is

        psi = 2 c / e,    c = known + weight constant,    b = 1 - weight linear,
        d = b^2 - 2 weight nu^2 c,    e = b + sqrt(d).
    """
    n_z = np.uint64(len(known) // 2)  # unsigned, so that indexing needs no test for negatives
    curvature = 2 * weight * nu * nu
    inverse_weight = 1 / weight
    for real in range(n_z):
        imag = real + n_z
        c_re = known[real] + weight * constant[real]
        c_im = known[imag] + weight * constant[imag]
        b_re = 1 - weight * linear[real]
        b_im = -weight * linear[imag]
        d_re = b_re * b_re - b_im * b_im - curvature * c_re
        d_im = 2 * b_re * b_im - curvature * c_im

        # Take the principal square root of d. Its larger part comes first, which avoids cancellation.
        large = math.sqrt((math.sqrt(d_re * d_re + d_im * d_im) + abs(d_re)) / 2)
        small = d_im / (2 * large)
        e_re = b_re + (large if d_re >= 0 else abs(small))
        if d_re >= 0:
            root_im = small
        elif d_im >= 0:
            root_im = large
        else:
            root_im = -large
        e_im = b_im + root_im

        factor = 2 / (e_re * e_re + e_im * e_im)
        psi_re = factor * (c_re * e_re + c_im * e_im)
        psi_im = factor * (c_im * e_re - c_re * e_im)
        psi[real] = psi_re
        psi[imag] = psi_im
        # F follows from psi = known + weight F.
        rhs_re = (psi_re - known[real]) * inverse_weight
        rhs_im = (psi_im - known[imag]) * inverse_weight
        rhs[real] = rhs_re
        rhs[imag] = rhs_im
