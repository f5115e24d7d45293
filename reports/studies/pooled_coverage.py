"""How often the pooled fit's interval covers the true H, on simulated dates whose quote errors persist."""

from dataclasses import replace
from functools import partial
from typing import Any

import roughstats as rs
from reports.studies.scoring import accuracy, over_draws
from reports.studies.writing import Report
from testbed.pooled import TRUTH, surfaces_through_time

# The true H, the share of yesterday's errors that today's keep, the common parameters, and the number of draws.
CASES = [
    (0.1, 0.9, ("hurst", "kappa"), 100),
    (0.3, 0.9, ("hurst", "kappa"), 20),
    (0.1, 0.9, ("hurst",), 20),
    (0.1, 0.0, ("hurst", "kappa"), 20),
    (0.1, 1.0, ("hurst", "kappa"), 10),
]


def one_draw(hurst: float, carried: float, common: tuple[str, ...], days: int, seed: int) -> dict[str, Any]:
    surfaces = surfaces_through_time(days, seed, replace(TRUTH, hurst=hurst), carried=carried)
    pooled = rs.calibrate_pooled(surfaces, common=common, workers=1, progress=False)
    row = pooled.parameters.loc["hurst"]
    return {
        "hurst": row["estimate"],
        "lower": row["lower"],
        "upper": row["upper"],
        "reliable": pooled.reliable,
        "constant": bool(pooled.constancy["constant"].all()),
    }


def pooled_coverage(report: Report) -> None:
    days = report.size(60, 3)
    rows = []
    for hurst, carried, common, draws in report.size(CASES, CASES[:1]):
        found = over_draws(partial(one_draw, hurst, carried, common, days), report.size(draws, 1))
        scores = accuracy(found, hurst)
        rows.append(
            {
                "true H": f"{hurst:g}",
                "autocorrelation of errors": f"{carried:.0%}",
                "common": ", ".join(common),
                "replications": len(found),
                "bias": scores["bias"],
                "RMSE": scores["RMSE"],
                "coverage": f"{scores['coverage']:.0%}",
                "width": scores["width"],
                "reliable": f"{found['reliable'].mean():.0%}",
                "others found constant": f"{found['constant'].mean():.0%}",
            }
        )
    report.heading("The pooled fit on simulated dates")
    report.say(f"""
        Each replication has {days} days of rough Heston surfaces, with 8 maturities from one month to two years.
        The level of variance changes randomly from day to day. Each smile has errors of about 0.2 volatility
        points in its level, slope and curvature, and these errors are autocorrelated from one day to the next.
        The last row breaks the method's assumption. Its errors never change, so comparing the dates cannot
        reveal them.

        Bias and RMSE refer to the estimate of H. Coverage and width refer to its 95% interval, and the width is
        a median. "Reliable" is the share of fits that pass every check. The last column is the share of fits in
        which the other parameters are correctly found to be constant.""")
    report.table(rows)
