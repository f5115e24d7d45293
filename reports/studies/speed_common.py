"""How the cost of `common_roughness` grows with the number of series."""

import time
import tracemalloc

import pandas as pd

import roughstats as rs
from reports.studies.writing import SEED, Report
from testbed.panels import factor_panel, with_gaps


def costs(panel: pd.DataFrame) -> dict[str, float]:
    """Return the CPU time of one call, and the peak memory of another, since tracing slows it."""
    started = time.process_time()
    rs.common_roughness(panel, workers=1, progress=False)
    seconds = time.process_time() - started

    tracemalloc.start()
    rs.common_roughness(panel, workers=1, progress=False)
    megabytes = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()

    series = panel.shape[1]
    return {
        "series": series,
        "CPU seconds": seconds,
        "ms a series": 1e3 * seconds / series,
        "peak MB": megabytes,
        "MB a series": megabytes / series,
    }


def build(report: Report) -> None:
    days, sizes = report.size((5000, [50, 150, 500]), (600, [6]))
    panel = with_gaps(factor_panel(0.1, 0.1, SEED, series=max(sizes), days=days), SEED)
    rs.common_roughness(panel.iloc[:, :6], workers=1)  # loads the compiled loops
    report.heading("Common and own volatility")
    report.table([costs(panel.iloc[:, :size]) for size in sizes], ".2f")
    report.say(f"""
        `common_roughness` on one core, for series of {days:,} days with holidays and different spans. The memory is
        what the call allocates, as `tracemalloc` counts it.""")
