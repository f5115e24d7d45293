"""The Riccati equation psi = K * F(z, psi), for any kernel.

With F(z, v) = (z^2 - z) / 2 + (rho nu z - kappa) v + nu^2 v^2 / 2,

    log E exp(z log(S_T / F_T)) = integral of F(s) level(T - s) + kappa psi(s) target(T - s) ds.

The implicit product-trapezoid rule runs on the graded mesh T (j / N)^3. Each step is a quadratic, solved by its
stable root, so no frequency blows up. Its error is a N^-2 + b N^-(2 + order) + ..., and extrapolation over
three meshes removes both terms; the three meshes before them give an estimate of what is left.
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

STEPS = (12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024, 1536, 2048)
FIRST_LEVEL, LAST_LEVEL = 3, len(STEPS) - 1
_TABLE_ENTRIES = 2**22


@lru_cache(maxsize=64)
def graded_mesh(steps: int) -> FloatArray:
    return np.linspace(0, 1, steps + 1) ** 3


def extrapolation_weights(order: float, level: int) -> FloatArray:
    """Weights on the four meshes up to STEPS[level]: a row for the best value, and one for its estimated error."""
    weights = np.zeros((2, 4))
    _fill_extrapolation_weights(order, STEPS[level - 3 : level + 1], weights)
    return weights


def extrapolated_exponents(
    model: HestonFamily, z: ComplexArray, maturities: FloatArray, level: int
) -> ComplexArray:
    """The log transform at z[maturity, :], and then an estimate of its error."""
    values = np.array([exponents(model, z, maturities, steps) for steps in STEPS[level - 3 : level + 1]])
    weights = extrapolation_weights(model._kernel.order, level)
    # The weights are real, so real and imaginary parts can go through one real product.
    return (weights @ values.reshape(4, -1).view(np.float64)).view(np.complex128).reshape(2, *z.shape)


def refined(
    on_mesh: Callable[[int, np.ndarray], ComplexArray], size: int, order: float, tolerance: float
) -> ComplexArray:
    """Extrapolate log transforms over ever finer meshes, each lane until it has converged."""
    best, lanes = np.empty(size, dtype=np.complex128), np.arange(size)
    window = np.array([on_mesh(steps, lanes) for steps in STEPS[1 : FIRST_LEVEL + 1]])
    for level in range(FIRST_LEVEL + 1, LAST_LEVEL + 1):
        window = np.vstack([window[-3:], on_mesh(STEPS[level], lanes)])
        best[lanes], error = extrapolation_weights(order, level) @ window
        with np.errstate(over="ignore"):
            size_of = np.exp(np.minimum(best[lanes].real + np.abs(error), 0))
        open_ = ~(size_of * np.abs(error) <= tolerance)
        lanes, window = lanes[open_], window[:, open_]
        if not len(lanes):
            return best
    worst = np.max((size_of * np.abs(error))[open_])
    message = f"The transform reached an error of {worst:.1e}, not {tolerance:g}. Raise tolerance."
    warnings.warn(message, RoughstatsWarning, stacklevel=5)
    return best


def exponents(model: HestonFamily, z: ComplexArray, maturities: FloatArray, steps: int) -> ComplexArray:
    """The log transform on one mesh."""
    mesh, level, target = graded_mesh(steps), model._level, model._target
    on_drive = reversed_weights(level, mesh, maturities)
    on_psi = on_drive if target is level else reversed_weights(target, mesh, maturities)
    return weighted_sums(model, z, maturities, on_drive[:, np.newaxis], on_psi[:, np.newaxis])[:, 0]


def weighted_sums(
    model: HestonFamily, z: ComplexArray, maturities: FloatArray, on_drive: FloatArray, on_psi: FloatArray
) -> ComplexArray:
    """on_drive @ F + kappa on_psi @ psi, for weights of shape (maturities, sums, mesh)."""
    mesh = graded_mesh(on_drive.shape[2] - 1)
    sums = np.empty((len(maturities), on_drive.shape[1], z.shape[1]), dtype=np.complex128)
    for part in batches(len(maturities), mesh):
        tables, scales = model._kernel.product_weights(mesh, maturities[part])
        _solve(
            tables,
            scales,
            z[part],
            model.kappa,
            model.nu,
            model.rho,
            on_drive[part],
            on_psi[part],
            sums[part],
        )
    return sums


def solve_general(
    table: FloatArray, forcing: ComplexArray, constant: ComplexArray, linear: ComplexArray, nu: float
) -> tuple[ComplexArray, ComplexArray]:
    """psi = forcing + K * F with F = constant + linear psi + nu^2 psi^2 / 2, each of shape (mesh, lanes).

    The same rule as `_solve`, in plain numpy, for coefficients that change with time. Returns F and psi.
    """
    drive, psi = np.zeros_like(constant), np.zeros_like(constant)
    for row, weights in enumerate(table):
        known = forcing[row] + weights[:row] @ drive[:row] + weights[row] * constant[row]
        damping = 1 - weights[row] * linear[row]
        psi[row] = 2 * known / (damping + np.sqrt(damping**2 - 2 * weights[row] * nu**2 * known))
        drive[row] = constant[row] + psi[row] * (linear[row] + nu**2 / 2 * psi[row])
    return drive, psi


def solve_forced(
    table: FloatArray, forcing: ComplexArray, kappa: float, nu: float
) -> tuple[ComplexArray, ComplexArray]:
    """`solve_general`, compiled, for F = kappa (forcing - psi) + nu^2 psi^2 / 2."""
    lanes = forcing.shape[1]
    found = np.empty((2, len(forcing), 2 * lanes))
    _solve_forced(table, np.hstack([forcing.real, forcing.imag]), kappa, nu, found[0], found[1])
    drive, psi = found[..., :lanes] + 1j * found[..., lanes:]
    return drive, psi


def batches(size: int, mesh: FloatArray) -> Iterator[slice]:
    """Of as many maturities as keep their tables small."""
    most = max(_TABLE_ENTRIES // len(mesh) ** 2, 1)
    return (slice(start, start + most) for start in range(0, size, most))


@compiled
def _fill_extrapolation_weights(order: float, steps: tuple[int, ...], weights: FloatArray) -> None:
    """On three meshes, the weights that remove both terms are the cross product of those terms' sizes."""
    for row, first in ((0, 1), (1, 0)):
        total = 0.0
        for place in range(3):
            one, other = steps[3] / steps[first + (place + 1) % 3], steps[3] / steps[first + (place + 2) % 3]
            weights[row, first + place] = (one * other) ** 2 * (other**order - one**order)
            total += weights[row, first + place]
        for place in range(4):
            weights[row, place] /= total
    for place in range(4):
        weights[1, place] = weights[0, place] - weights[1, place]


@compiled
def _solve(
    tables: FloatArray,
    scales: FloatArray,
    z: ComplexArray,
    kappa: float,
    nu: float,
    rho: float,
    on_drive: FloatArray,
    on_psi: FloatArray,
    sums: ComplexArray,
) -> None:
    points, lanes = tables.shape[1], z.shape[1]
    drive, psi = np.empty((points, 2 * lanes)), np.zeros((points, 2 * lanes))
    linear, total = np.empty(2 * lanes), np.empty(2 * lanes)
    for place, scale in enumerate(scales):
        table = tables[min(place, len(tables) - 1)]
        march(table, scale, z[place], kappa, nu, rho, linear, drive, psi)
        for each in range(sums.shape[1]):
            total[:] = 0.0
            add_rows(on_drive[place, each], 1.0, drive, points, total)
            add_rows(on_psi[place, each], kappa, psi, points, total)
            for lane in range(lanes):
                sums[place, each, lane] = complex(total[lane], total[lanes + lane])


@compiled
def _solve_forced(
    table: FloatArray, forcing: FloatArray, kappa: float, nu: float, drive: FloatArray, psi: FloatArray
) -> None:
    lanes, linear = forcing.shape[1] // 2, np.zeros(forcing.shape[1])
    for lane in range(lanes):
        real, imag = forcing[0, lane], forcing[0, lanes + lane]
        psi[0, lane], psi[0, lanes + lane], linear[lane] = real, imag, -kappa
        drive[0, lane], drive[0, lanes + lane] = (
            nu * nu * (real * real - imag * imag) / 2,
            nu * nu * real * imag,
        )
    for row in range(1, len(table)):
        known = forcing[row].copy()
        add_rows(table[row], 1.0, drive, row, known)
        _step(table[row, row], nu, kappa * forcing[row], linear, known, drive[row], psi[row])


@compiled
def march(
    table: FloatArray, scale: float, z: ComplexArray, kappa: float, nu: float, rho: float,
    linear: FloatArray, drive: FloatArray, psi: FloatArray,
) -> None:  # fmt: skip
    """Fill F's linear coefficient, F and psi. A row holds the lanes' real parts, then their imaginary parts."""
    lanes, known = len(z), np.empty(2 * len(z))
    for lane, point in enumerate(z):
        constant, slope = (point * point - point) / 2, rho * nu * point - kappa
        drive[0, lane], drive[0, lanes + lane] = constant.real, constant.imag
        linear[lane], linear[lanes + lane] = slope.real, slope.imag
    for row in range(1, len(table)):
        known[:] = 0.0
        add_rows(table[row], scale, drive, row, known)
        _step(scale * table[row, row], nu, drive[0], linear, known, drive[row], psi[row])


@compiled
def add_rows(weights: FloatArray, scale: float, rows: FloatArray, count: int, total: FloatArray) -> None:
    fours = count - count % 4
    for row in range(0, fours, 4):
        a, b, c, d = weights[row], weights[row + 1], weights[row + 2], weights[row + 3]
        for lane in range(len(total)):
            total[lane] += scale * (
                a * rows[row, lane]
                + b * rows[row + 1, lane]
                + c * rows[row + 2, lane]
                + d * rows[row + 3, lane]
            )
    for row in range(fours, count):
        a = scale * weights[row]
        for lane in range(len(total)):
            total[lane] += a * rows[row, lane]


@compiled
def _step(
    weight: float,
    nu: float,
    constant: FloatArray,
    linear: FloatArray,
    known: FloatArray,
    drive: FloatArray,
    psi: FloatArray,
) -> None:
    """Solve psi = known + weight F(psi), as psi = 2 c / (b + sqrt(b^2 - 2 weight nu^2 c))."""
    lanes = np.uint64(len(known) // 2)  # unsigned, so that indexing needs no test for negatives
    curvature, inverse = 2 * weight * nu * nu, 1 / weight
    for real in range(lanes):
        imag = real + lanes
        c_re, c_im = known[real] + weight * constant[real], known[imag] + weight * constant[imag]
        b_re, b_im = 1 - weight * linear[real], -weight * linear[imag]
        d_re, d_im = b_re * b_re - b_im * b_im - curvature * c_re, 2 * b_re * b_im - curvature * c_im
        large = math.sqrt((math.sqrt(d_re * d_re + d_im * d_im) + abs(d_re)) / 2)
        small = d_im / (2 * large)
        e_re = b_re + (large if d_re >= 0 else abs(small))
        e_im = b_im + (small if d_re >= 0 else (large if d_im >= 0 else -large))
        factor = 2 / (e_re * e_re + e_im * e_im)
        psi_re, psi_im = factor * (c_re * e_re + c_im * e_im), factor * (c_im * e_re - c_re * e_im)
        psi[real], psi[imag] = psi_re, psi_im
        drive[real], drive[imag] = (psi_re - known[real]) * inverse, (psi_im - known[imag]) * inverse
