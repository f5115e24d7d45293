"""All the Greeks of a surface against its prices."""

import numpy as np

import roughstats as rs
from reports.studies.timing import seconds
from reports.studies.writing import Report
from testbed.standard import DAYS, LOG_MONEYNESS, MATURITIES, PARAMETERS

CURVE = rs.ForwardVariance(tuple(DAYS / 365), (0.02, 0.022, 0.025, 0.028, 0.03, 0.032, 0.033, 0.035, 0.04))
MODELS = {
    "Heston": rs.Heston(**PARAMETERS),
    "lifted Heston": rs.LiftedHeston(hurst=0.1, **PARAMETERS),
    "rough Heston": rs.RoughHeston(hurst=0.1, **PARAMETERS),
    "rough Heston, a curve of nine pieces": rs.RoughHeston(
        hurst=0.3, kappa=0.8, nu=0.45, rho=-0.7, forward_variance=CURVE
    ),
}


def build(report: Report) -> None:
    rows, strikes = [], np.exp(LOG_MONEYNESS)
    for name, model in MODELS.items():
        prices, greeks = 1e3 * seconds(
            lambda model=model: rs.price(model, strikes, MATURITIES),
            lambda model=model: rs.greeks(model, strikes, MATURITIES),
            rounds=report.size(51, 1),
        )
        rows.append(
            {
                "model": name,
                "prices, ms": prices,
                "prices and all Greeks, ms": greeks,
                "ratio": greeks / prices,
            }
        )
    report.heading("Greeks")
    report.say(f"""
        The table compares the time of `price` with the time of `greeks`, on the standard surface of {strikes.size}
        options at the default tolerance. The last column is the second time divided by the first.""")
    report.table(rows, ".1f")
