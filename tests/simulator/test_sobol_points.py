import numpy as np
from scipy.stats import qmc

from roughstats.simulator.random.increments import PAIRS, SLOW, sobol_points


def test_the_points_are_scipys():
    expected = qmc.Sobol(SLOW, scramble=False, bits=30).random(PAIRS)
    assert np.array_equal(sobol_points(), expected.T * 2**30)
