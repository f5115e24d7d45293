"""Implied volatilities of Bergomi models from the exact simulations in `testbed.bergomi`, stored for the tests.

The simulations share no code with the package's pricer, and take far longer than the prices that they check. So their
results are kept in `bergomi_references.json`. `python -m testbed.bergomi_references` computes that file again.
"""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np

import roughstats as rs
from testbed import bergomi

FILE = Path(__file__).with_suffix(".json")

TWO = rs.LiftedBergomi(weights=[3.5, 2.9], rates=[55.0, 1.8], rho=-0.73, forward_variance=0.04)
LIFTED = {"rate 55": TWO, "rate 400": replace(TWO, weights=[12.0, 2.0], rates=[400.0, 1.5])}
LIFTED_STEPS = {1 / 52: 64, 0.25: 256, 2.0: 1536}  # by maturity

_ROUGH = rs.RoughBergomi(hurst=0.05, eta=1.5, rho=-0.7, forward_variance=0.04)
ROUGH = {
    "H 0.05": _ROUGH,
    "H 0.2": replace(_ROUGH, hurst=0.2),
    "H 0.15 with a floor": replace(_ROUGH, hurst=0.15, eta=1.8, floor=0.015),
    "H 0.5": replace(_ROUGH, hurst=0.5, eta=1.0),
}
ROUGH_MATURITIES = (1 / 52, 2.0)


def stored(name):
    """Return the stored smiles of the model with this name. Each is a dictionary, as `_smile` makes it."""
    return json.loads(FILE.read_text())[name]


def assert_agrees(volatilities, std_errors, smile, bias=0.0):
    """Assert that volatilities match a `smile` to four joint standard errors plus `bias`, and always to 0.001."""
    allowed = np.minimum(4 * np.hypot(std_errors, smile["std_errors"]) + bias, 0.001)
    np.testing.assert_array_less(np.abs(np.subtract(volatilities, smile["volatilities"])), allowed)


def lifted_smile(model, maturity):
    """Return a lifted model's smile, from 50,000 antithetic pairs of paths whose factors move exactly."""
    rng = np.random.default_rng(0)
    k = _log_moneyness(maturity)
    steps = LIFTED_STEPS[maturity]
    payoffs = [bergomi.exact_factor_payoffs(model, k, maturity, steps, 10_000, rng) for _ in range(5)]
    return _smile(maturity, payoffs)


def rough_smiles(model):
    """Return a rough model's smiles, from 240,000 antithetic pairs of exact paths, extrapolated in the step."""
    rng = np.random.default_rng(1)
    payoffs = {maturity: [] for maturity in ROUGH_MATURITIES}
    for _ in range(12):
        moves, driver = bergomi.exact_draws(model.hurst, 96, 20_000, rng)
        for maturity in ROUGH_MATURITIES:
            fine, coarse = on_two_grids(model, _log_moneyness(maturity), maturity, moves, driver)
            payoffs[maturity].append(extrapolated(model, fine, coarse))
    return [_smile(maturity, payoffs[maturity]) for maturity in ROUGH_MATURITIES]


def on_two_grids(model, k, maturity, moves, driver):
    """Return the conditional payoffs of the same paths on all their steps, and on half as many."""
    return (
        bergomi.conditional_payoffs(model, k, maturity, moves, driver),
        bergomi.conditional_payoffs(model, k, maturity, moves[:, ::2] + moves[:, 1::2], driver[:, ::2]),
    )


def extrapolated(model, fine, coarse):
    """Return the payoffs without the bias of their steps, whose order is 3H + 1/2, up to 1."""
    return fine + (fine - coarse) / (2 ** min(3 * model.hurst + 0.5, 1) - 1)


def _log_moneyness(maturity):
    return 0.2 * maturity**0.5 * np.array([-1.5, 0, 1])


def _smile(maturity, payoffs):
    """Return the implied volatilities that these batches of payoffs give, with their standard errors."""
    k = _log_moneyness(maturity)
    volatilities, std_errors = bergomi.volatilities(np.concatenate(payoffs), k, maturity)
    return {
        "maturity": maturity,
        "log_moneyness": k.tolist(),
        "volatilities": volatilities.round(7).tolist(),
        "std_errors": std_errors.round(7).tolist(),
    }


def main():
    """Run every simulation, and write the file."""
    smiles = {name: rough_smiles(model) for name, model in ROUGH.items()}
    for name, model in LIFTED.items():
        smiles[name] = [lifted_smile(model, maturity) for maturity in LIFTED_STEPS]
    FILE.write_text(json.dumps(smiles, indent=1) + "\n")


if __name__ == "__main__":
    main()
