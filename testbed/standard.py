"""The parameters and surface of "Lifting the Heston model". The paper does not state its strikes."""

import numpy as np
import pandas as pd

import roughstats as rs

PARAMETERS = {"v0": 0.02, "theta": 0.02, "kappa": 0.3, "nu": 0.3, "rho": -0.7}
DAYS = np.array([7, 30, 61, 91, 182, 274, 365, 548, 730])
MATURITIES = DAYS[:, None] / 365
LOG_MONEYNESS = np.linspace(-4, 2, 80) * np.sqrt(0.02 * MATURITIES)
KINDS = ["heston", "lifted", "rough"]


def model(kind, hurst=0.1, **changes):
    parameters = PARAMETERS | changes
    if "forward_variance" in changes:
        parameters |= {"v0": None, "theta": None}
    if kind == "heston":
        return rs.Heston(**parameters)
    return {"lifted": rs.LiftedHeston, "rough": rs.RoughHeston}[kind](hurst=hurst, **parameters)


def surface_of(chosen, deviations=None):
    maturities = np.array([[0.02], [0.08], [0.25], [0.5], [1.0], [2.0]])
    deviations = np.linspace(-2.2, 1.1, 12) if deviations is None else deviations
    k = deviations * np.sqrt(chosen.variance_swap_rate(maturities) * maturities)
    columns = {
        "maturity": maturities + 0 * k,
        "log_moneyness": k,
        "mid_vol": rs.implied_vol(chosen, k, maturities),
    }
    return rs.OptionSurface.from_frame(
        pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    )
