"""The standard error of a persistent series' mean, against dense matrices and against simulation."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from roughstats._math.persistent_mean import persistent_std_error
from testbed.pooled import persistent


@pytest.mark.parametrize("size", [5, 60, 200])
def test_the_interval_matches_a_direct_integration_over_the_scale(size):
    terms = persistent(np.random.default_rng(size), size, 0.7)
    count = min(12, size - 1)
    days = np.arange(size)
    cosines = np.sqrt(2 / size) * np.cos(np.pi * np.outer(np.arange(1, count + 1), days + 0.5) / size)
    coefficients = cosines @ terms

    # Weigh every pair of a memory and a scale by its likelihood. The mean's error is normal given both.
    log_scales = np.linspace(-6, 6, 1201)
    likelihoods = []
    mean_stds = []
    for memory in np.geomspace(0.3, min(size, 63), 16):
        correlations = np.exp(-np.abs(np.subtract.outer(days, days)) / memory)
        stds = np.sqrt(np.diag(cosines @ correlations @ cosines.T))
        likelihoods.append(
            stats.norm.pdf(coefficients, scale=np.outer(np.exp(log_scales), stds)).prod(axis=1)
        )
        mean_stds.append(np.exp(log_scales) * np.sqrt(correlations.mean()))

    def coverage(half_width):
        covered = 2 * stats.norm.cdf(half_width / np.array(mean_stds)) - 1
        return integrate.trapezoid(covered * likelihoods).sum() / integrate.trapezoid(likelihoods).sum()

    half_width = optimize.brentq(lambda width: coverage(width) - 0.95, 1e-3, 100)
    assert 1.959964 * persistent_std_error(terms) == pytest.approx(half_width, rel=1e-4)


@pytest.mark.parametrize("carried", [0.0, 0.9])
def test_sixty_days_are_covered_whether_or_not_they_are_alike(carried):
    draws = persistent(np.random.default_rng(0), (60, 600), carried).T
    covered = [abs(terms.mean()) < 1.96 * persistent_std_error(terms) for terms in draws]
    assert np.mean(covered) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / len(draws))


def test_one_term_has_no_error_and_equal_terms_have_none():
    assert np.isnan(persistent_std_error(np.ones(1)))
    assert persistent_std_error(np.zeros(20)) == 0
