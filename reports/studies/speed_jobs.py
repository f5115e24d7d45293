"""The time and memory of jobs that have no peer, at their usual size and at ten times that."""

from reports.studies.timing import printed_by_new_process
from reports.studies.writing import SEED, Report

_HISTORY = """
model = rs.RFSV(hurst=0.1, nu=0.5, kappa=0.3, theta=0.03, rho=-0.6)
days = rs.simulate_realized(model, {size}, returns_per_day=13, full=True, rng={seed}, progress=False)
realized, returns = days["realized"][0], days["returns"][0]
"""
_STEPPED = "from testbed.own_models import SteinStein"
# By name: its unit, its usual size, how it is set up, and the job.
JOBS = {
    "`compare_factors`": ("days", 5000, _HISTORY, "rs.compare_factors(realized)"),
    "the filter, with its fit": ("days", 5000, _HISTORY, "rs.estimate_hurst(realized).smoothed()"),
    "`leverage`": ("days", 5000, _HISTORY, "rs.leverage(realized, returns)"),
    "a stepped model's prices": (
        "strikes",
        20,
        _STEPPED,
        "rs.price(SteinStein(), np.linspace(0.8, 1.2, {size}), 0.5, workers=1)",
    ),
}
_TIMED = """
import time, numpy as np, roughstats as rs
{setup}
{job}
started = time.perf_counter()
{job}
print(time.perf_counter() - started)
"""


def build(report: Report) -> None:
    rows = []
    for name, (unit, usual, setup, job) in JOBS.items():
        for size in report.size([usual, 10 * usual], [usual // 5]):
            code = _TIMED.format(setup=setup, job=job).format(size=size, seed=SEED)
            time, peak = printed_by_new_process(code)
            rows.append({"job": name, "size": f"{size:,} {unit}", "seconds": time, "peak MB": round(peak)})
    report.heading("Jobs that have no peer")
    report.table(rows, ".2f")
    report.say(
        "Each is timed on its second run. The peak is the whole process's, with its imports and its data."
    )
