"""The log transform's derivatives, from one Riccati solve and one solve of its adjoint.

On a mesh, psi = W F(psi) and the log transform is L = w F + kappa w' psi. With A = dF/dpsi, the multipliers

    on_psi = kappa w' + A on_drive,    on_drive = w + W^T on_psi

solve backwards, and then any change gives dL = on_drive dF + on_psi dW F + dw F + d(kappa w') psi. So kappa, nu and
rho cost nothing more. Only the kernel's weights, which are smooth and free of noise, are differenced, in H.

A shock dW moves the whole forward variance curve, by the kernel's resolvent, and so moves L by nu sqrt(V) psi(T) dW.
That is finite even where K(0) is not.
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
from roughstats.pricing.slopes import nudged, parameters_of

OUTSIDE_KERNEL = ("v0", "theta", "kappa", "nu", "rho")


class KernelMove(NamedTuple):
    kernel: Kernel
    size: float


def kernel_moves(model: HestonFamily) -> dict[str, KernelMove]:
    """For each parameter that the kernel follows smoothly.

    A lifted model's `hurst` is only a label beside given weights, and its geometric kernel jumps at H = 1/2. Its
    `ratio` sets how well it approximates, and is no risk.
    """
    moves, times = {}, np.array([0.1, 1.0])
    for name in parameters_of(model):
        if name not in (*OUTSIDE_KERNEL, *jumps.NAMES, "ratio"):
            other, size = nudged(model, name, DIFFERENCE_STEP)
            change = other._kernel.integral(times) / model._kernel.integral(times) - 1
            if 0 < np.abs(change).max() < 1e-2:
                moves[name] = KernelMove(other._kernel, size)
    return moves


def extrapolated_slopes(
    model: HestonFamily, moves: dict[str, KernelMove], z: ComplexArray, maturities: FloatArray, level: int
) -> dict[str, ComplexArray]:
    """Each derivative at z[maturity, :], stacked on its error. That in "level" is L itself."""
    meshes = [riccati.graded_mesh(steps) for steps in riccati.STEPS[level - 3 : level + 1]]
    sums = np.array([_sums(model, list(moves.values()), z, maturities, mesh) for mesh in meshes])
    weights = riccati.extrapolation_weights(model._kernel.order, level)
    found = (weights @ sums.reshape(4, -1)).reshape(2, *sums.shape[1:]).swapaxes(0, 1)
    own, later, last, drive, psi, pull, linear, square, *by_kernel = found
    slopes = {
        "level": own,
        "maturity": maturities[:, np.newaxis] * later,
        "hedge": model.rho * model.nu * last,
        "v0": drive,
        "theta": model.kappa * psi,
        "kappa": pull - linear,
        "nu": model.rho * z * linear + model.nu * square,
        "rho": model.nu * z * linear,
    }
    for (name, move), slope in zip(moves.items(), by_kernel, strict=True):
        # The mesh error's order moves with the kernel, and so does the extrapolation.
        shifts = (riccati.extrapolation_weights(move.kernel.order, level) - weights) / move.size
        slopes[name] = slope + (shifts @ sums[:, 0].reshape(4, -1)).reshape(slope.shape)
    return slopes


def _sums(
    model: HestonFamily, moves: list[KernelMove], z: ComplexArray, maturities: FloatArray, mesh: FloatArray
) -> ComplexArray:
    levels = _curve_weights(model._level, mesh, maturities)
    targets = levels if model._target is model._level else _curve_weights(model._target, mesh, maturities)
    sums = np.empty((8 + len(moves), *z.shape), dtype=np.complex128)
    kernels, sizes = (
        [model._kernel, *(move.kernel for move in moves)],
        np.array([move.size for move in moves]),
    )
    for part in riccati.batches(len(maturities), mesh):
        tables, scales = zip(
            *(kernel.product_weights(mesh, maturities[part]) for kernel in kernels), strict=True
        )
        _fill_sums(
            np.array(tables), np.array(scales), sizes, mesh, maturities, levels, targets, z,
            model.kappa, model.nu, model.rho, part.start, sums,
        )  # fmt: skip
    return sums


def _curve_weights(curve: ForwardVariance, mesh: FloatArray, maturities: FloatArray) -> FloatArray:
    """Those of the integral of f(s) curve(T - s) ds; and of its slope in T, f(T) curve(0) + f * (d curve)."""
    weights = np.zeros((2, len(maturities), len(mesh)))
    weights[0] = reversed_weights(curve, mesh, maturities)
    if curve.interpolation == "linear":
        shift = DIFFERENCE_STEP * maturities[0]
        weights[1] = (reversed_weights(curve, mesh, maturities, shift) - weights[0]) / shift
    elif len(curve.values) > 1:
        _add_jumps(np.array(curve.times), np.diff(curve.values), maturities, weights[1])
    weights[1, :, -1] += curve.values[0]
    return weights


@compiled
def _add_jumps(times: FloatArray, jumps: FloatArray, maturities: FloatArray, weights: FloatArray) -> None:
    """f at each jump, from six points of the graded mesh. Two would leave an error that does not extrapolate.

    A jump at the expiry itself does not count, since time can only pass.
    """
    steps = weights.shape[1] - 1
    for place, maturity in enumerate(maturities):
        for piece in range(min(np.searchsorted(times, maturity * (1 - 1e-12)), len(jumps))):
            position = steps * (1 - times[piece] / maturity) ** (1 / 3)
            first = min(max(int(position) - 2, 0), steps - 5)
            for node in range(first, first + 6):
                weight = jumps[piece]
                for other in range(first, first + 6):
                    weight *= (position - other) / (node - other) if other != node else 1.0
                weights[place, node] += weight


@compiled
def _fill_sums(
    tables: FloatArray, scales: FloatArray, sizes: FloatArray, mesh: FloatArray, maturities: FloatArray,
    levels: FloatArray, targets: FloatArray, z: ComplexArray, kappa: float, nu: float, rho: float, first: int,
    sums: ComplexArray,
) -> None:  # fmt: skip
    """In order: L; its slope in T; psi(T); the integrals of F, psi and target psi; on_drive psi; on_drive psi^2;
    and on_psi dW F for each table after the first."""
    points, lanes = len(mesh), z.shape[1]
    work, totals = np.zeros((4, points, 2 * lanes)), np.empty((len(sums), 2 * lanes))
    drive, psi, on_drive, on_psi = work[0], work[1], work[2], work[3]
    linear, known, weights = np.empty(2 * lanes), np.empty(2 * lanes), np.empty(points)
    for offset in range(scales.shape[1]):
        place, which = first + offset, min(offset, tables.shape[1] - 1)
        table, scale, level, target = tables[0, which], scales[0, offset], levels[0, place], targets[0, place]
        riccati.march(table, scale, z[place], kappa, nu, rho, linear, drive, psi)
        for row in range(points - 1, -1, -1):
            for later in range(row + 1, points):
                weights[later - row - 1] = table[later, row]
            known[:lanes], known[lanes:] = level[row], 0.0
            riccati.add_rows(weights, scale, on_psi[row + 1 :], points - row - 1, known)
            own, pull = scale * table[row, row], kappa * target[row]
            _step_back(own, pull, nu, linear, psi[row], known, on_drive[row], on_psi[row])

        totals[:] = 0.0
        for each in range(2):
            riccati.add_rows(levels[each, place], 1.0, drive, points, totals[each])
            riccati.add_rows(targets[each, place], kappa, psi, points, totals[each])
        for row in range(points):
            weights[row] = maturities[place] * (mesh[min(row + 1, points - 1)] - mesh[max(row - 1, 0)]) / 2
        riccati.add_rows(weights, 1.0, drive, points, totals[3])
        riccati.add_rows(weights, 1.0, psi, points, totals[4])
        riccati.add_rows(target, 1.0, psi, points, totals[5])
        for row in range(points):
            known[:] = 0.0
            _add_product(on_drive[row], psi[row], known)
            _add_product(known, psi[row], totals[7])
            for lane in range(2 * lanes):
                totals[2, lane] = psi[row, lane]
                totals[6, lane] += known[lane]
            for move, size in enumerate(sizes):
                other, other_scale = tables[move + 1, which, row], scales[move + 1, offset]
                for column in range(row + 1):
                    weights[column] = other_scale * other[column] - scale * table[row, column]
                known[:] = 0.0
                riccati.add_rows(weights, 1 / size, drive, row + 1, known)
                _add_product(on_psi[row], known, totals[8 + move])
        for each in range(len(sums)):
            for lane in range(lanes):
                sums[each, place, lane] = complex(totals[each, lane], totals[each, lanes + lane])


@compiled
def _step_back(
    weight: float, pull: float, nu: float, linear: FloatArray, psi: FloatArray, known: FloatArray,
    on_drive: FloatArray, on_psi: FloatArray,
) -> None:  # fmt: skip
    """Solve on_psi = pull + A on_drive, with on_drive = known + weight on_psi."""
    lanes = np.uint64(len(known) // 2)
    for real in range(lanes):
        imag = real + lanes
        a_re, a_im = linear[real] + nu * nu * psi[real], linear[imag] + nu * nu * psi[imag]
        top_re, top_im = (
            pull + a_re * known[real] - a_im * known[imag],
            a_re * known[imag] + a_im * known[real],
        )
        b_re, b_im = 1 - weight * a_re, -weight * a_im
        factor = 1 / (b_re * b_re + b_im * b_im)
        found_re, found_im = (
            factor * (top_re * b_re + top_im * b_im),
            factor * (top_im * b_re - top_re * b_im),
        )
        on_psi[real], on_psi[imag] = found_re, found_im
        on_drive[real], on_drive[imag] = known[real] + weight * found_re, known[imag] + weight * found_im


@compiled
def _add_product(first: FloatArray, second: FloatArray, total: FloatArray) -> None:
    lanes = np.uint64(len(total) // 2)
    for real in range(lanes):
        imag = real + lanes
        total[real] += first[real] * second[real] - first[imag] * second[imag]
        total[imag] += first[real] * second[imag] + first[imag] * second[real]
