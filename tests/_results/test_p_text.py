import numpy as np

from roughstats._results.text_tables import p_text
from roughstats.estimators.factors.bootstrap import MOST_SIMULATIONS, sequential_p_value


def test_only_the_lowest_simulated_p_value_is_called_so():
    assert p_text(0.01, 99) == "p = 0.010, the lowest possible with 99 simulations"
    assert p_text(0.02, 99) == "p = 0.020"
    assert p_text(0.01) == "p = 0.010"
    assert p_text(1e-5, 199) == "p < 0.001"  # a bound that was found without simulation


def test_a_gain_that_no_simulation_reaches_has_the_lowest_p_value():
    p_value = sequential_p_value(5.0, np.zeros)
    assert p_text(p_value, MOST_SIMULATIONS) == "p = 0.005, the lowest possible with 199 simulations"
