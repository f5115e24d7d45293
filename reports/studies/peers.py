"""Other people's tools, for comparison."""

import os
import sys
import types
from typing import Any

import numpy as np
import QuantLib as ql

TODAY = ql.Date(2, 1, 2024)
ql.Settings.instance().evaluationDate = TODAY
NO_RATES = ql.YieldTermStructureHandle(ql.FlatForward(TODAY, 0.0, ql.Actual365Fixed()))


def whittlehurst(log_variance: np.ndarray) -> float:
    # Its simulators, which are not needed, import a package that does not install beside numpy 2.
    sys.modules.setdefault(
        "whittlehurst.generators", types.SimpleNamespace(fbm=None, fbm_gen=None, arfima=None)
    )
    from whittlehurst import whittle

    return float(whittle(np.diff(log_variance)))


def fractional_noise(hurst: float, steps: int, paths: int) -> np.ndarray:
    """In double precision, on one thread."""
    os.environ.setdefault("RAYON_NUM_THREADS", "1")
    from stochastic_rs import PyFgn

    return PyFgn(hurst, steps, 1.0, 1).sample_par(paths)


def heston_by_fft(model: Any, log_moneyness: np.ndarray, maturities: np.ndarray) -> np.ndarray:
    """pyfeng's calls, with a row of strikes for each maturity."""
    from pyfeng import HestonFft

    pricer = HestonFft(model.v0, vov=model.nu, rho=model.rho, mr=model.kappa, theta=model.theta)
    smiles = zip(log_moneyness, maturities.ravel(), strict=True)
    return np.array([pricer.price(np.exp(k), 1.0, maturity) for k, maturity in smiles])


def heston_process(model: Any) -> Any:
    spot = ql.QuoteHandle(ql.SimpleQuote(1.0))
    return ql.HestonProcess(NO_RATES, NO_RATES, spot, model.v0, model.kappa, model.theta, model.nu, model.rho)


def call(strike: float, days: int) -> Any:
    return ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, strike), ql.EuropeanExercise(TODAY + days))
