"""Intervals for every parameter of the fractional model, from draws of the posterior.

H comes from its density and the mean reversion from its grid. Given both, the spectrum is nearly linear in the signal,
the noise and r, so those three are nearly normal, with Fisher's information.
"""

import math

import numpy as np
import pandas as pd

from roughstats._arguments.types import FloatArray
from roughstats.estimators.classical.moments import sum_std_error
from roughstats.estimators.spectral.marginal import integrate_at
from roughstats.estimators.spectral.posterior import quantiles
from roughstats.estimators.spectral.scale_fit import ScaleFit
from roughstats.estimators.spectral.spectrum import HIGHEST, LOWEST, Spectrum
from roughstats.simulator.random.seeds import generator

_LEVEL = 0.95
_HURSTS = 100
_CELLS_A_HURST = 8
_DRAWS_A_CELL = 10


def parameter_intervals(fit: ScaleFit) -> pd.DataFrame:
    rng = generator(0)
    best = fit.spectrum
    estimates = {
        "hurst": best.hurst,
        "vol_of_vol": best.vol_of_vol,
        "mean_reversion": best.reversion,
        "noise_std": best.noise_std,
        "noise_correlation": best.correlation,
        "noise_share": best.noise_share,
    }
    hursts = quantiles(fit.evidence.density, ((np.arange(_HURSTS) + 0.5) / _HURSTS).tolist())
    cells = [cell for hurst in np.clip(hursts, LOWEST, HIGHEST) for cell in _cells(fit, hurst, rng)]
    draws = pd.DataFrame(np.vstack([_around(fit, cell, rng) for cell in cells]), columns=list(estimates))
    rescaled = ["vol_of_vol"] if fit.setting.known_noise else ["vol_of_vol", "noise_std"]
    draws[rescaled] *= np.exp(_scale_error(fit) / 2 * rng.standard_normal((len(draws), 1)))

    table = pd.DataFrame({"estimate": estimates}).rename_axis("parameter")
    # An estimate on a bound lies outside an interval with equal tails.
    table["lower"] = np.minimum(draws.quantile((1 - _LEVEL) / 2), table["estimate"])
    table["upper"] = np.maximum(draws.quantile((1 + _LEVEL) / 2), table["estimate"])
    table.loc["hurst", ["lower", "upper"]] = fit.evidence.interval(_LEVEL)
    return table.drop("noise_correlation") if fit.setting.white else table


def _cells(fit: ScaleFit, hurst: float, rng: np.random.Generator) -> list[Spectrum]:
    """Draws of the nights and the mean reversion at this H, each with the best of the other parameters."""
    setting = fit.setting
    cells, log_masses = [], []
    for sampling in setting.samplings:
        terms = sampling.terms(fit.data.frequencies)(hurst)
        for row in integrate_at(fit.data, terms, hurst, setting.known_noise, fit.weight, setting.priors):
            log_masses.append(row[0])
            cells.append(Spectrum(sampling, hurst, *row[1:].tolist()))
    masses = np.exp(np.array(log_masses) - max(log_masses))
    return [cells[place] for place in rng.choice(len(cells), _CELLS_A_HURST, p=masses / masses.sum())]


def _around(fit: ScaleFit, cell: Spectrum, rng: np.random.Generator) -> FloatArray:
    """Draws near a cell, with a column for each parameter. Those outside the parameters' ranges are left out."""
    frequencies, counts, _ = fit.data
    priors = fit.setting.priors
    signal = cell.of_signal(frequencies)
    noise = cell.of_noise(frequencies)
    slopes = np.array([signal, noise, 2 * cell.noise * np.cos(frequencies)]) / (signal + noise)
    information = fit.weight * (slopes * counts) @ slopes.T
    information += np.diag([1e-6, 1e18 if fit.setting.known_noise else 1e-6, priors.correlation_std**-2])
    normals = rng.standard_normal((3, _DRAWS_A_CELL))
    moves = np.linalg.solve(np.linalg.cholesky(information).T, normals)
    signals, noises, correlations = moves + np.array([[1], [1], [cell.correlation]])
    valid = (signals > 0) & (noises > 0) & (np.abs(correlations) <= priors.correlation_bound)
    signals, noises, correlations = signals[valid], noises[valid], correlations[valid]

    noise_in_steps = cell.noise_share * noises * (1 - correlations) / (1 - cell.correlation)
    columns = np.broadcast_arrays(
        cell.hurst,
        cell.vol_of_vol * np.sqrt(signals),
        cell.reversion,
        cell.noise_std * np.sqrt(noises),
        correlations,
        noise_in_steps / (noise_in_steps + (1 - cell.noise_share) * signals),
    )
    return np.column_stack(columns)


def _scale_error(fit: ScaleFit) -> float:
    """What heavy tails add to the standard error of the spectrum's log scale. They leave its shape alone."""
    size = len(fit.residuals.values)
    error, _ = sum_std_error((np.square(fit.residuals.values) - 1) / size, memory=20)
    return math.sqrt(max(error**2 - 2 / (size * fit.weight), 0.0))
