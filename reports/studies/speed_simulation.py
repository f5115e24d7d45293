"""The benchmarks of simulation."""

from functools import partial
from typing import Any

import numpy as np
import QuantLib as ql

import roughstats as rs
from reports.studies import peers
from reports.studies.speed_pricing import model
from reports.studies.timing import in_new_process, seconds
from reports.studies.writing import SEED, Report

K = np.linspace(-3, 1.5, 10) * np.sqrt(0.02 * 0.5)


def call_price(chosen: Any, paths: int, workers: int = 1, steps: int = 64, scheme: str = "ivi") -> float:
    return rs.monte_carlo(
        chosen,
        lambda each: np.maximum(each.spot[:, -1] - 1, 0),
        0.5,
        steps,
        paths,
        SEED,
        scheme=scheme,
        workers=workers,
    ).value


def numpy_euler(lifted: Any, paths: int, block: int = 8192) -> float:
    """In place and in blocks that fit the cache, which is numpy at its best."""
    weights, rates, rng, width, total = (
        np.array(lifted.weights),
        np.array(lifted.rates),
        np.random.default_rng(SEED),
        0.5 / 64,
        0.0,
    )
    for _ in range(paths // block):
        factors, logs = np.zeros((len(rates), block)), np.zeros(block)
        for step in range(64):
            variance = (
                lifted.v0
                - lifted.kappa * lifted.theta * weights @ (np.expm1(-rates * step * width) / rates)
                + weights @ factors
            )
            deviation, (first, second) = (
                np.sqrt(np.maximum(variance, 0) * width),
                rng.standard_normal((2, block)),
            )
            factors += lifted.nu * deviation * first - lifted.kappa * variance * width
            factors *= 1 / (1 + rates[:, None] * width)
            logs += deviation * (lifted.rho * first + np.sqrt(1 - lifted.rho**2) * second - deviation / 2)
        total += np.maximum(np.exp(logs) - 1, 0).sum()
    return total / paths


def quantlib(heston: Any, paths: int) -> float:
    option = peers.call(1.0, 182)
    option.setPricingEngine(
        ql.MCEuropeanHestonEngine(
            peers.heston_process(heston), "pseudorandom", timeSteps=64, requiredSamples=paths, seed=1
        )
    )
    return option.NPV()


def costs(report: Report) -> None:
    lifted, heston, many = model("lifted"), model("heston"), report.size(2**20, 2**16)
    rivals = (
        partial(call_price, lifted, many),
        partial(numpy_euler, lifted, many // 4),
        partial(call_price, heston, many),
        partial(quantlib, heston, many // 32),
        partial(call_price, lifted, many, 2),
        partial(call_price, model("rough"), many),
    )
    ours, euler, classical, peer, two, rough = (
        1e9 * seconds(*rivals, rounds=report.size(7, 1)) / (64 * many) * [1, 4, 1, 32, 1, 1]
    )
    report.heading("Simulation")
    report.say("""
        The table gives the time of one step of one path, when `monte_carlo` prices a European call with 64 steps.""")
    report.table(
        [
            {
                "model": "lifted, 20 factors",
                "ns": ours,
                "benchmark": "Euler in numpy",
                "benchmark, ns": euler,
                "times faster": euler / ours,
            },
            {
                "model": "Heston",
                "ns": classical,
                "benchmark": "QuantLib's `MCEuropeanHestonEngine`",
                "benchmark, ns": peer,
                "times faster": peer / classical,
            },
            {
                "model": "lifted, two threads",
                "ns": two,
                "benchmark": "one thread",
                "benchmark, ns": ours,
                "times faster": ours / two,
            },
            {"model": "rough", "ns": rough},
        ],
        ".2f",
    )
    steps = report.size(300_000, 3000)
    short, long = seconds(
        *(partial(rs.simulate, model("rough"), 2.0, size, rng=SEED) for size in (steps, 10 * steps)), rounds=3
    )
    paths = report.size(10**7, 10**4)
    run = f"rs.monte_carlo(rs.{model('rough')!r}, lambda paths: paths.spot[:, -1], 1.0, 64, {paths}, 0)"
    code = f"import roughstats as rs\n{run}"
    report.say(f"""
        Simulating one rough Heston path takes {short:.3f} s for {steps:,} steps, and {long / short:.1f} times as long
        for {10 * steps:,} steps. A process that runs `monte_carlo` on {paths:,} paths of 64 steps has a peak memory of
        {in_new_process(code).peak_megabytes:.0f} MB.""")


def fractional_noise(report: Report) -> None:
    ours, peer = 1e3 * seconds(
        partial(rs.fractional_gaussian_noise, 0.1, 4096, paths=256, rng=SEED),
        partial(peers.fractional_noise, 0.1, 4096, 256),
        rounds=report.size(25, 1),
    )
    report.say(f"""
        Drawing 256 paths of fractional Gaussian noise with 4,096 steps takes {ours:.1f} ms. The library stochastic-rs
        takes {peer:.1f} ms, which is {peer / ours:.1f} times as long. Both work in double precision.""")


def bias(report: Report) -> None:
    def payoffs(paths: rs.Paths) -> np.ndarray:
        return np.maximum(np.where(K > 0, 1, -1) * (paths.spot[:, -1:] - np.exp(K)), 0)

    def volatilities(prices: np.ndarray) -> np.ndarray:
        return rs.black_implied_vol(prices, np.exp(K), 0.5, kind=np.where(K > 0, "call", "put"))

    paths = report.size(2 * 10**6, 20_000)
    rows = []
    std_errors = []
    for kind, scheme in [
        ("rough", "ivi"),
        *(
            (kind, scheme)
            for kind in ("lifted", "heston")
            for scheme in ("ivi", "explicit_implicit", "exponential")
        ),
    ]:
        chosen, row, best = model(kind, fresh=False), {"model": kind, "scheme": scheme}, np.inf
        for steps in report.size((16, 32, 64, 128, 512), (16,)):
            result = rs.monte_carlo(
                chosen, payoffs, 0.5, steps, paths // (1 + 3 * (steps > 128)), SEED, scheme=scheme
            )
            found = volatilities(result.value)
            errors, noise = (
                abs(found - rs.implied_vol(chosen, K, 0.5)),
                volatilities(result.value + result.std_error) - found,
            )
            row[f"{steps} steps"] = errors.max()
            std_errors.append(noise.max())
            if (
                errors.max() < 0.001
            ):  # the paths at which bias and noise together give a root mean square of 0.001
                needed = result.paths * np.max(noise**2 / (1e-6 - errors**2))
                best = min(
                    best,
                    seconds(partial(call_price, chosen, 40_000, 1, steps, scheme), rounds=3)[0]
                    * needed
                    / 40_000,
                )
        rows.append(
            row
            | {
                "floored": f"{result.floored:.0%}",
                "seconds to 0.001": f"{best:.2f}" if best < np.inf else "not reached",
            }
        )
    report.heading("Bias of the schemes")
    report.say(f"""
        For each number of time steps, the table gives the largest error in six-month implied volatility, over strikes
        from -3 to 1.5 standard deviations. Each entry uses {paths:,} paths, or a quarter as many at 512 steps. The
        standard error at the noisiest strike is between {np.nanmin(std_errors):.4f} and {np.nanmax(std_errors):.4f}, so
        errors of that size may be sampling noise.

        The column "floored" is the share of steps at which a negative variance was raised to zero, in the run with 512
        steps. The last column is the shortest time, on one thread, in which the scheme reaches a root mean squared
        error of 0.001 at every strike.""")
    report.table(rows, ".4f")


def build(report: Report) -> None:
    costs(report)
    fractional_noise(report)
    bias(report)
