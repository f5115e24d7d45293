"""Other people's tools, for comparison."""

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


def heston_process(model: Any) -> Any:
    spot = ql.QuoteHandle(ql.SimpleQuote(1.0))
    return ql.HestonProcess(NO_RATES, NO_RATES, spot, model.v0, model.kappa, model.theta, model.nu, model.rho)


def call(strike: float, days: int) -> Any:
    return ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, strike), ql.EuropeanExercise(TODAY + days))
