"""The time and memory of functions that no other library offers, at their usual size and at ten times that size.

Each job is a function that takes a size, simulates its inputs, and returns the call to be timed. The call is pickled
and made in a new process, so that simulating the inputs counts toward neither the time nor the peak memory.
"""

import tempfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

import roughstats as rs
from reports.studies.timing import Call, Cost, costs_in_new_process
from reports.studies.writing import SEED, Report
from testbed import indices, panels, pooled, prices, standard, surface_histories, surfaces
from testbed.own_models import SteinStein

RFSV = rs.RFSV(hurst=0.1, nu=0.5, kappa=0.3, theta=0.03, rho=-0.6)
ONE_CORE = {"workers": 1, "progress": False}
PANEL_DAYS = 5000
# With ten times the input, n log n and the noise of a single timing stay below this ratio.
LARGEST_LINEAR_GROWTH = 15


@cache
def history(days: int) -> tuple[pd.Series, pd.Series]:
    """Return a daily realized variance and its returns."""
    simulated = rs.simulate_realized(RFSV, days, returns_per_day=13, full=True, rng=SEED, progress=False)
    return simulated["realized"][0], simulated["returns"][0]


def volatility_index(days: int) -> np.ndarray:
    return indices.LognormalIndex(indices.fractional_kernel(0.1, reversion=0.005), days)(SEED)


@cache
def panel(series: int) -> pd.DataFrame:
    """Return realized variances with a common factor, holidays and different spans."""
    return panels.with_gaps(panels.factor_panel(0.1, 0.1, SEED, series=series, days=PANEL_DAYS), SEED)


@cache
def option_history(dates: int) -> dict[pd.Timestamp, rs.OptionSurface]:
    return pooled.surfaces_through_time(dates, SEED)


def smoothed(days: int) -> Call:
    realized, _ = history(days)
    return rs.estimate_hurst(realized).smoothed


def cautious_interval(days: int) -> Call:
    realized, _ = history(days)
    return partial(rs.estimate_hurst(realized).conf_int, robust=True)


def implied_hurst(days: int) -> Call:
    return partial(rs.estimate_hurst, volatility_index(days), kind="volatility", implied_days=30)


def compare_factors(days: int) -> Call:
    realized, _ = history(days)
    return partial(rs.compare_factors, realized)


def rivals(days: int) -> Call:
    """The rivals are fitted when the attribute is first read."""
    realized, _ = history(days)
    return partial(getattr, rs.compare_factors(realized), "rivals")


def leverage(days: int) -> Call:
    return partial(rs.leverage, *history(days))


def with_outside_series(function: Callable[..., object], days: int, **options: object) -> Call:
    """The outside series is a second, noisy measure of the same variance."""
    realized, returns = history(days)
    outside = realized * np.random.default_rng(SEED).lognormal(0, 0.3, days)
    return partial(function, realized, returns=returns, exogenous=outside.rename("outside"), **options)


def common_roughness(series: int) -> Call:
    return partial(rs.common_roughness, panel(series), **ONE_CORE)


def pool_in_groups(series: int) -> Call:
    groups = {symbol: f"group {number % 3}" for number, symbol in enumerate(panel(series))}
    return partial(rs.pool_hurst, panel(series), groups=groups, **ONE_CORE)


def read_prices(rows: int, folder: Path) -> Call:
    """The file has a price for each minute, so the result keeps every row."""
    returns = np.random.default_rng(SEED).normal(0, 2e-4, rows)
    times = np.datetime64("2000-01-01", "s") + 60 * np.arange(rows)
    path = folder / f"prices_{rows}.csv"
    pyarrow.csv.write_csv(
        pa.table({"time": times, "price": np.round(1000 * np.exp(returns.cumsum()), 3)}), path
    )
    return partial(rs.read_prices, path)


def compare_timescales(days: int) -> Call:
    model = prices.HESTON_MODELS["lifted"]
    return partial(
        rs.compare_timescales, prices.model_prices(model, days, SEED, minutes=5), model, **ONE_CORE
    )


def prices_with_jumps(options: int) -> Call:
    model = standard.model("rough", jump_rate=0.5, jump_mean=-0.08, jump_std=0.1)
    std_devs = np.linspace(-4, 2, options // standard.MATURITIES.size)
    return partial(rs.implied_vol, model, std_devs * np.sqrt(0.02 * standard.MATURITIES), standard.MATURITIES)


def stepped_prices(strikes: int) -> Call:
    return partial(rs.price, SteinStein(), np.linspace(0.8, 1.2, strikes), 0.5, workers=1)


def restarted(factors: int) -> Call:
    model = standard.model("lifted", n_factors=factors, ratio=2.5 ** (20 / factors))
    paths = rs.simulate(model, 0.5, 500, rng=SEED, keep_factors=True)
    return partial(model.restarted, paths.factors[0, -1], 0.5)


def rolled(pieces: int) -> Call:
    """A fitted forward variance curve has one piece for each expiry."""
    curve = rs.ForwardVariance(np.geomspace(7 / 365, 2, pieces), np.linspace(0.02, 0.04, pieces))
    return partial(standard.model("rough", forward_variance=curve).rolled, -0.01)


def parameter_intervals(quotes: int) -> Call:
    """The first call of `conf_int` makes the refits that the intervals need."""
    exact = surfaces.exact_surface(pooled.TRUTH, strikes=quotes // surfaces.MATURITIES.size)
    return rs.calibrate(surfaces.with_errors(exact, 0.002, SEED)).conf_int


def surface_dynamics(dates: int) -> Call:
    curves = surface_histories.bergomi_curves(surface_histories.power_kernel(0.1), dates, SEED)
    return partial(rs.surface_dynamics, dict(surface_histories.SimulatedSurfaces(curves)))


def calibrate_pooled(dates: int) -> Call:
    return partial(rs.calibrate_pooled, option_history(dates), **ONE_CORE)


def pooled_backtest(dates: int) -> Call:
    fit = rs.calibrate_pooled(option_history(dates), progress=False)
    return partial(fit.backtest, start=min(10, dates - 2), **ONE_CORE)


class Job(NamedTuple):
    """One row of the table. A call at the small size comes first, to load the code and the compiled loops."""

    name: str
    call_at: Callable[[int], Call]
    unit: str
    small_size: int
    usual_size: int


def jobs(folder: Path) -> list[Job]:
    """Return the table's rows. The jobs that read files write those files to `folder` first."""
    forecast = partial(with_outside_series, rs.forecast)
    backtest = partial(with_outside_series, rs.backtest, **ONE_CORE)
    return [
        Job("`smoothed` of an estimate", smoothed, "days", 600, 5000),
        Job("`conf_int(robust=True)` of an estimate", cautious_interval, "days", 600, 5000),
        Job("`estimate_hurst` with `implied_days`", implied_hurst, "days", 600, 5000),
        Job("`compare_factors`", compare_factors, "days", 600, 5000),
        Job("`rivals` of that comparison", rivals, "days", 600, 5000),
        Job("`leverage`", leverage, "days", 600, 5000),
        Job("`forecast` with `exogenous`", forecast, "days", 600, 5000),
        Job("`backtest` with `exogenous`", backtest, "days", 600, 2500),
        Job("`common_roughness`", common_roughness, "series", 6, 30),
        Job("`pool_hurst` with `groups`", pool_in_groups, "series", 6, 30),
        Job("`read_prices`", partial(read_prices, folder=folder), "rows", 10_000, 1_000_000),
        Job("`compare_timescales`", compare_timescales, "days", 40, 500),
        Job("`implied_vol` with jumps", prices_with_jumps, "options", 90, 720),
        Job("`price` of a `SteppedModel`", stepped_prices, "strikes", 4, 20),
        Job("`restarted`", restarted, "factors", 10, 20),
        Job("`rolled`", rolled, "expiries", 5, 40),
        Job("`conf_int` of a calibration", parameter_intervals, "quotes", 130, 3900),
        Job("`surface_dynamics`", surface_dynamics, "dates", 60, 250),
        Job("`calibrate_pooled`", calibrate_pooled, "dates", 5, 30),
        Job("`backtest` of a pooled calibration", pooled_backtest, "dates", 5, 30),
    ]


def growth_sentence(table: pd.DataFrame, ratios: pd.Series, what: str) -> str:
    """Return a sentence that names the functions whose time or memory grows faster than their input."""
    is_steep = ratios > LARGEST_LINEAR_GROWTH
    if not is_steep.any():
        return f"No function's {what} grows by a factor of more than {ratios.max():.1f}."
    steep = [f"{table['function'][row]} ({ratios[row]:.0f} times)" for row in table.index[is_steep]]
    return f"The {what} grows by a factor of more than {LARGEST_LINEAR_GROWTH} for {', '.join(steep)}."


def costs_of(job: Job) -> list[Cost]:
    """Return a job's costs at its usual size and at ten times that size."""
    sizes = [job.small_size, job.usual_size, 10 * job.usual_size]
    _, *costs = costs_in_new_process([job.call_at(size) for size in sizes])
    return costs


def build(report: Report) -> None:
    with tempfile.TemporaryDirectory() as folder:
        all_jobs = jobs(Path(folder))
        # This first process compiles any loops that are not cached, so that the compiler adds to no later peak.
        small_costs = costs_in_new_process([job.call_at(job.small_size) for job in all_jobs])
        if report.quick:
            costs = [[cost, cost] for cost in small_costs]
        else:
            costs = [costs_of(job) for job in all_jobs]

    rows = []
    for job, (usual, tenfold) in zip(all_jobs, costs, strict=True):
        rows.append(
            {
                "function": job.name,
                "usual size": f"{job.usual_size:,} {job.unit}",
                "seconds": usual.seconds,
                "peak MB": round(usual.peak_megabytes),
                "seconds at 10 times": tenfold.seconds,
                "peak MB at 10 times": round(tenfold.peak_megabytes),
            }
        )
    table = pd.DataFrame(rows)

    report.heading("Functions at ten times their usual size")
    report.say("""
        These functions have no counterpart in another library, so the table shows how their cost grows. Each function
        is called once on simulated inputs of the usual size, and once on inputs ten times as large. The times are CPU
        seconds with one worker, measured after a small call has loaded the code. The peak memory is that of the whole
        process, including Python, the imported libraries and the inputs.""")
    report.table(table, ".3f")
    time_growth = growth_sentence(table, table["seconds at 10 times"] / table["seconds"], "time")
    memory_growth = growth_sentence(table, table["peak MB at 10 times"] / table["peak MB"], "peak memory")
    quotes_per_date = len(next(iter(option_history(5).values())).quotes)
    report.say(f"""
        {time_growth} {memory_growth}

        Each series of a panel has up to {PANEL_DAYS:,} days, with holidays and different spans. `compare_timescales`
        compares five-minute prices with 99 histories of a lifted Heston model. The file for `read_prices` has one row
        for each minute, so every row is kept. Each date of a pooled calibration has {quotes_per_date} quotes.

        Some functions do not do ten times the work at ten times the size. `rivals` skips the simulations for its
        p-values when the evidence is overwhelming, which is more likely in a long series. `forecast` fits only the
        latest 5,000 days. `backtest` refits its methods on a window that grows until it holds 5,000 days, so each
        refit in a long series costs more than in a short series. `forecast` and `backtest` are also given the returns,
        and use their default methods.""")
