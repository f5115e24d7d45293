"""Intervals for every parameter of the fractional model, from draws of the posterior.

The Hurst exponent H is taken from its marginal density. At each H, the mean reversion and the treatment of nights (the
"sampling") are drawn from a grid of cells with known masses. Given those, the spectrum is nearly linear in the signal's
size, the noise's size and the noise's correlation r. So those three are drawn from a normal law, with Fisher's
information as its precision.

The spectrum at the frequency w is the signal's plus noise (1 + 2 r cos w). In a `ScaleFit`, `evidence` is the posterior
or the profile likelihood of H, `setting` has the fit's assumptions, and `residuals` are the series' whitened changes,
with a variance of 1. The likelihood is tempered: it is raised to the power `weight`, which is below 1 if shocks
cluster.
"""

import math

import numpy as np
import pandas as pd

from roughstats._arguments.types import FloatArray
from roughstats.estimators.classical.moments import sum_std_error
from roughstats.estimators.spectral.marginal import LOG_MASS, integrate_at
from roughstats.estimators.spectral.posterior import quantiles
from roughstats.estimators.spectral.scale_fit import ScaleFit
from roughstats.estimators.spectral.spectrum import HIGHEST_HURST, LOWEST_HURST, Spectrum
from roughstats.simulator.random.seeds import generator

_LEVEL = 0.95
_HURST_QUANTILES = 100
_CELLS_PER_HURST = 8
_DRAWS_PER_CELL = 10
# Prior precisions of a relative size: one that leaves it free, and one that holds it fixed.
_FREE_PRECISION = 1e-6
_FIXED_PRECISION = 1e18
_SQUARES_MEMORY = 20  # the number of periods over which squared residuals are taken to depend on each other


def parameter_intervals(fit: ScaleFit) -> pd.DataFrame:
    """Return a row for each parameter, with its `estimate` and the `lower` and `upper` ends of its 95% interval.

    The draws have a fixed seed, so a fit always gives the same table. With white noise, the noise's correlation is
    no parameter and has no row.
    """
    spectrum = fit.spectrum.as_reported()
    estimates = {
        "hurst": spectrum.hurst,
        "vol_of_vol": spectrum.vol_of_vol,
        "mean_reversion": spectrum.reversion,
        "noise_std": spectrum.noise_std,
        "noise_correlation": spectrum.correlation,
        "noise_share": spectrum.noise_share,
    }

    # Draw cells at evenly spaced quantiles of H, and then the remaining parameters around each cell.
    rng = generator(0)
    levels = (np.arange(_HURST_QUANTILES) + 0.5) / _HURST_QUANTILES
    hursts = quantiles(fit.evidence.density, levels.tolist())  # the density is that of H
    cells = []
    for hurst in np.clip(hursts, LOWEST_HURST, HIGHEST_HURST):
        cells += _draw_cells(fit, hurst, rng)
    blocks = [_draw_around(fit, cell, rng) for cell in cells]
    draws = pd.DataFrame(np.vstack(blocks), columns=list(estimates))

    # Heavy tails make the spectrum's overall scale less certain. These parameters vary as the root of that scale.
    # A noise whose size the user gave stays as it is.
    rescaled = ["vol_of_vol"] if fit.setting.known_noise else ["vol_of_vol", "noise_std"]
    draws[rescaled] *= np.exp(_extra_log_scale_error(fit) / 2 * rng.standard_normal((len(draws), 1)))

    # An estimate on a bound lies outside an interval with equal tails, so the interval is stretched to hold it.
    table = pd.DataFrame({"estimate": estimates}).rename_axis("parameter")
    table["lower"] = np.minimum(draws.quantile((1 - _LEVEL) / 2), table["estimate"])
    table["upper"] = np.maximum(draws.quantile((1 + _LEVEL) / 2), table["estimate"])
    table.loc["hurst", ["lower", "upper"]] = fit.evidence.interval(_LEVEL)  # this one needs no draws
    if fit.setting.white:
        return table.drop("noise_correlation")
    return table


def _draw_cells(fit: ScaleFit, hurst: float, rng: np.random.Generator) -> list[Spectrum]:
    """Draw the treatment of nights and the mean reversion from their posterior at this H, several times.

    Each draw is returned as a spectrum, with the other parameters at their best values for it.
    """
    setting = fit.setting
    cells = []
    log_masses = []
    for sampling in setting.samplings:
        # The terms are the part of the signal's spectrum that does not depend on the mean reversion.
        terms = sampling.terms(fit.periodogram.frequencies)(hurst)
        # There is a row for each mean reversion: its log mass, and then the remaining fields of a spectrum.
        rows = integrate_at(
            fit.periodogram,
            terms,
            hurst,
            setting.known_noise,
            fit.weight,
            setting.priors,
            window=sampling.window,
        )
        for row in rows:
            log_masses.append(row[LOG_MASS])
            cells.append(Spectrum(sampling, hurst, *row[1:].tolist()))
    masses = np.exp(np.array(log_masses) - max(log_masses))
    chosen = rng.choice(len(cells), _CELLS_PER_HURST, p=masses / masses.sum())
    return [cells[index] for index in chosen]


def _draw_around(fit: ScaleFit, cell: Spectrum, rng: np.random.Generator) -> FloatArray:
    """Draw the signal's size, the noise's size and its correlation from a normal law centred on the spectrum `cell`.

    The result has a row for each draw, with H, the volatility of volatility, the mean reversion, and the noise's
    standard deviation, correlation and share. H and the mean reversion stay those of the cell. Draws outside the
    parameters' ranges are left out.
    """
    # The precision is the tempered Fisher information plus that of the priors. Both sizes are relative to the cell's.
    frequencies, counts, _ = fit.periodogram  # each bin's centre, and its number of Fourier frequencies
    priors = fit.setting.priors
    signal = cell.of_signal(frequencies)  # this and `noise` are spectral densities
    noise = cell.of_noise(frequencies)
    log_spectrum_jacobian = np.array([signal, noise, 2 * cell.noise * np.cos(frequencies)]) / (signal + noise)
    information = fit.weight * (log_spectrum_jacobian * counts) @ log_spectrum_jacobian.T
    noise_precision = _FIXED_PRECISION if fit.setting.known_noise or cell.is_exact else _FREE_PRECISION
    information += np.diag([_FREE_PRECISION, noise_precision, priors.correlation_std**-2])

    # With information = L L', solving L' x = normals gives x the inverse of the information as its covariance.
    normals = rng.standard_normal((3, _DRAWS_PER_CELL))
    offsets = np.linalg.solve(np.linalg.cholesky(information).T, normals)
    signal_ratios, noise_ratios, correlations = offsets + np.array([[1], [1], [cell.correlation]])
    is_valid = (signal_ratios > 0) & (noise_ratios > 0) & (np.abs(correlations) <= priors.correlation_bound)
    signal_ratios = signal_ratios[is_valid]
    noise_ratios = noise_ratios[is_valid]
    correlations = correlations[is_valid]

    # The noise's part in the variance of a one-period change is proportional to 1 - correlation.
    noise_in_steps = cell.noise_share * noise_ratios * (1 - correlations) / (1 - cell.correlation)
    signal_in_steps = (1 - cell.noise_share) * signal_ratios
    columns = np.broadcast_arrays(
        cell.hurst,
        cell.vol_of_vol * np.sqrt(signal_ratios),
        cell.reversion,
        cell.noise_std * np.sqrt(noise_ratios),
        correlations,
        noise_in_steps / (noise_in_steps + signal_in_steps),
    )
    return np.column_stack(columns)


def _extra_log_scale_error(fit: ScaleFit) -> float:
    """Return the standard error that heavy tails add to the spectrum's log scale. They leave its shape alone.

    The scale is estimated by the mean squared residual. This is the root of that mean's measured variance, less the
    variance 2 / (n weight) that the tempered Gaussian likelihood already allows for, and 0 if nothing is left.
    """
    count = len(fit.residuals.values)
    influence = (np.square(fit.residuals.values) - 1) / count
    # This is the standard error of the sum of serially dependent terms. Its degrees of freedom are not needed.
    std_error, _ = sum_std_error(influence, memory=_SQUARES_MEMORY)
    return math.sqrt(max(std_error**2 - 2 / (count * fit.weight), 0.0))
