"""A guide to trust: the estimators on simulated realized variance."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gamma, zeta

import roughstats as rs
from reports.studies import hard_cases, peers
from reports.studies.scoring import accuracy, fitted, percent
from reports.studies.writing import SEED, Report, panels
from roughstats.estimators.catalogue import USUAL_METHODS
from testbed.histories import moving_average_noise, noisy_variance, variance_with_noise

SCALES = {0.05: 0.4, 0.1: 0.3, 0.3: 0.1, 0.5: 0.05}


def histories(
    hurst: float, scale: float, reversion: float, days: int, draws: int, returns: int = 78
) -> pd.DataFrame:
    """`scale` and `reversion` are those of log volatility, over a day."""
    model = rs.RFSV(hurst=hurst, nu=scale * 252**hurst, kappa=252 * reversion, theta=0.03)
    return rs.simulate_realized(
        model, days, draws, returns_per_day=returns, burn_in=2 * bool(reversion), rng=SEED
    )


def scores(panel: pd.DataFrame, method: str, hurst: float) -> dict[str, float]:
    if method == "whittlehurst":
        table = pd.DataFrame(
            {
                "hurst": [peers.whittlehurst(np.log(panel[path].to_numpy())) for path in panel],
                "lower": np.nan,
                "upper": np.nan,
            }
        )
    else:
        table = rs.estimate_panel(panel, method, factors=False)
    return accuracy(table, hurst)


def all_methods(panel: pd.DataFrame, hurst: float) -> dict[str, dict[str, float]]:
    return {method: scores(panel, method, hurst) for method in [*USUAL_METHODS, "whittlehurst"]}


def cells(found: dict[str, dict[str, float]]) -> dict[str, str]:
    return {
        method: "{bias:+.2f} / {RMSE:.2f} / {coverage:.0%}".format(**each).removesuffix(" / nan%")
        for method, each in found.items()
    }


def information_bound(hurst: float, scale: float, reversion: float, days: int) -> float:
    """The least standard deviation of an unbiased H under the Gaussian spectrum, all four parameters being free."""
    w = 2 * np.pi * np.arange(1, days // 2) / days

    def log_spectrum(h: float, log_scale: float, k: float, log_noise: float) -> np.ndarray:
        aliases = (zeta(3 + 2 * h, 1 + w / (2 * np.pi)) + zeta(3 + 2 * h, 1 - w / (2 * np.pi))) / (
            2 * np.pi
        ) ** (3 + 2 * h)
        signal = (
            gamma(2 * h + 1)
            * np.sin(np.pi * h)
            * (2 - 2 * np.cos(w))
            * (w ** (-1 - 2 * h) / (w**2 + k**2) + aliases)
        )
        return np.log(np.exp(2 * log_scale) * signal + np.exp(log_noise))

    point = np.array([hurst, np.log(scale), max(reversion, 1e-4), np.log(2 / 78 / 4)])
    slopes = np.array(
        [(log_spectrum(*(point + step)) - log_spectrum(*(point - step))) / 2e-6 for step in 1e-6 * np.eye(4)]
    )
    return float(np.sqrt(np.linalg.inv(slopes @ slopes.T)[0, 0]))


def against_white(panel: pd.DataFrame, hurst: float) -> dict[str, Any]:
    table, white = fitted(panel), accuracy(rs.estimate_panel(panel, noise="white", factors=False), hurst)
    return accuracy(table, hurst) | {
        "called rough": percent(table["verdict"] == "rough"),
        "misfit at 5%": percent(table["goodness_of_fit"] < 0.05),
        'with `noise="white"`': cells({"white": white})["white"],
    }


def drawn(draw: Callable[[np.random.Generator], np.ndarray], draws: int) -> pd.DataFrame:
    return pd.DataFrame(np.column_stack([draw(rng) for rng in np.random.default_rng(SEED).spawn(draws)]))


def default_method(report: Report) -> None:
    draws, rows = report.size(400, 4), []
    cases = [
        *((hurst, scale, 0.0) for hurst, scale in SCALES.items()),
        (0.3, 0.25, 0.02),
        (0.5, 0.11, 0.02),
        (0.3, 0.1, 0.02),
        (0.5, 0.05, 0.02),
        (0.1, 0.3, 0.02),
        (0.5, 0.05, 0.07),
    ]
    for case in cases:
        panel = histories(*case, 2500, draws)
        regressions = {
            method: rs.estimate_panel(panel, method) for method in ("qvariation", "autocorrelation")
        }
        ratios = {
            f"{method} standard error ratio": f"{table['std_error'].mean() / table['hurst'].std():.2f}"
            for method, table in regressions.items()
        }
        labels = dict(zip(("H", "daily scale", "mean reversion"), map(str, case), strict=True))
        rows.append(
            labels
            | against_white(panel, case[0])
            | {"bound on RMSE": information_bound(*case, 2500)}
            | ratios
        )
    report.heading("The Whittle method on 2,500 days")
    report.table(rows)
    report.say(f"""
        Each row has {draws} replications. Mean reversion is a rate per day. The column for `noise="white"` gives
        three numbers for that option: the bias, the RMSE and the coverage. "Bound on RMSE" is the Cramér-Rao bound,
        which no unbiased estimator can beat. The last two columns check the standard errors of `qvariation` and
        `autocorrelation`. They divide the mean standard error by the actual standard deviation of the estimates, so 1
        is ideal.

        In the first two rows that have mean reversion, log volatility varies as much as it does in the market, with a
        standard deviation of 0.55. In the four rows below them, H is only weakly identified, because a lower H and
        faster mean reversion have similar effects. The error is larger there, and the interval is correspondingly
        wider.

        In the last row, the likelihood is nearly flat from H = 0.2 to H = 0.65, where the upper bound on mean
        reversion cuts it off. The posterior median is therefore too low, although the interval still has the right
        coverage. A prior that allows fast mean reversion up to H = 0.8 removes this bias. We do not use that prior,
        because it makes the intervals too wide on real data. With 1,000 days of the S&P 500, a third of them would
        reach beyond 1/2.""")


def correlated_noise(report: Report) -> None:
    rows = []
    for hurst, days, deviation, correlation in [
        (0.1, 2500, 0.3, -0.2),
        (0.1, 2500, 0.3, 0.2),
        (0.1, 5000, 0.65, -0.2),
        (0.5, 2500, 0.4, 0.2),
        (0.1, 500, 0.3, 0.0),
    ]:
        draw = partial(variance_with_noise, hurst, SCALES[hurst], days, deviation, correlation)
        labels = {"H": str(hurst), "days": days, "noise": str(deviation), "correlation": str(correlation)}
        rows.append(labels | against_white(drawn(draw, report.size(400, 4)), hurst))
    report.heading("Correlated noise")
    report.say("""
        Moving-average noise is added to the log of each day's true variance. "Noise" is its standard deviation, and
        "correlation" is its autocorrelation at lag 1. The last column shows the bias that arises if such noise is
        assumed to be white.""")
    report.table(rows)


def outside_the_model(report: Report) -> None:
    days, draws = 2500, report.size(400, 4)
    flaws: dict[str, Callable[[np.random.Generator], np.ndarray]] = {
        "jumps on 5% of days, of twice the day's variance on average": lambda rng: (
            1 + 2 * (rng.random(days) < 0.05) * rng.chisquare(1, days)
        ),
        "noise of 0.3, correlated -0.2 at lag 2": lambda rng: np.exp(
            moving_average_noise(days, 0.3, -0.2, rng, 2)
        ),
        "noise of 0.3, correlated 0.2 at lag 2": lambda rng: np.exp(
            moving_average_noise(days, 0.3, 0.2, rng, 2)
        ),
        "noise of 0.3, correlated 0.1 at lags 1 and 2": lambda rng: np.exp(
            sum(moving_average_noise(days, 0.3 / 2**0.5, 0.2, rng, lag) for lag in (1, 2))
        ),
        "volatility doubles half way": lambda _: np.where(np.arange(days) < days // 2, 1, 4),
    }
    rows = []
    for hurst in (0.1, 0.5):
        clean = drawn(partial(noisy_variance, hurst, SCALES[hurst], days), draws)
        for name, flaw in flaws.items():
            rng = np.random.default_rng(SEED + 1)
            panel = clean * np.column_stack([flaw(rng) for _ in range(draws)])
            rows.append({"H": str(hurst), "added": name} | against_white(panel, hurst))
    report.heading("Cases that the model does not contain")
    report.say(f"""
        Each row tests a feature that the fitted model does not have. The feature is added to 2,500 days of realized
        variance, with {draws} replications. The size of the noise is its standard deviation in log variance.""")
    report.table(rows)
    rough = drawn(partial(noisy_variance, 0.1, SCALES[0.1], days), draws)
    squares = rough * np.random.default_rng(SEED + 1).chisquare(1, rough.shape)
    smoothed = {f"a window of {span} days": squares.rolling(span).mean() for span in (5, 21, 63, 252)}
    smoothed["exponential weights of 0.94"] = squares.ewm(alpha=0.06, min_periods=50).mean()
    report.say("""
        A common mistake is to estimate H from a moving average of squared daily returns. In the next table the true
        H is 0.1, and the smoothing makes the estimate far too high. The last column gives the share of replications
        in which a check detects the moving window.""")
    report.table(
        [
            {
                "smoothing": name,
                "median H": table["hurst"].median(),
                "misfit at 5%": percent(table["goodness_of_fit"] < 0.05),
                "detected": percent(table["failed_checks"].str.contains("moving window")),
            }
            for name, table in ((name, fitted(panel)) for name, panel in smoothed.items())
        ]
    )


def by_length(report: Report) -> None:
    lengths, draws = report.size([250, 500, 1000, 2500, 5000], [250]), report.size(200, 4)
    figure, row = panels(1, 3, sharey=True)
    rows = []
    for axes, hurst in zip(row, (0.1, 0.3, 0.5), strict=True):
        found = {
            days: all_methods(histories(hurst, SCALES[hurst], 0, days, draws), hurst) for days in lengths
        }
        rows += [
            {"H": str(hurst), "days": days} | cells(each) | {"Whittle width": each["whittle"]["width"]}
            for days, each in found.items()
        ]
        for method in found[250]:
            axes.semilogx(
                lengths,
                [each[method]["RMSE"] for each in found.values()],
                "o-",
                markersize=3,
                label=method,
                linewidth=2.5 if method == "whittle" else 1,
            )
        axes.set(
            title=f"H = {hurst}",
            xlabel="days",
            ylabel="RMSE",
            xticks=lengths,
            xticklabels=lengths,
            ylim=(0, 0.4),
        )
        axes.minorticks_off()
    row[0].legend(fontsize="x-small")
    report.heading("By sample length")
    report.figure(figure, "length", "RMSE by sample length")
    report.say(f"""
        Each cell gives the bias, the RMSE and the coverage of the 95% interval, from {draws} replications. The last
        column is the median width of the Whittle interval.""")
    report.table(rows, ".2f")
    report.heading("By noise and mean reversion")
    report.say(f"""
        The cells are as in the previous table, from {draws // 2} replications of 2,500 days. Fewer returns a day
        make realized variance noisier.""")
    cases = [
        (hurst, returns, reversion)
        for hurst in (0.1, 0.5)
        for returns, reversion in report.size([(13, 0), (390, 0), (78, 0.005), (78, 0.02)], [(13, 0.02)])
    ]
    report.table(
        [
            {"H": str(hurst), "returns a day": returns, "mean reversion": str(reversion)}
            | cells(all_methods(histories(hurst, SCALES[hurst], reversion, 2500, draws // 2, returns), hurst))
            for hurst, returns, reversion in cases
        ]
    )


def smooth_models(report: Report) -> None:
    draws, rows = report.size(400, 4), []
    for half_life in report.size([2, 5, 10, 30, 100, 200], [10]):
        kappa = 252 * np.log(2) / half_life
        models: dict[str, Any] = {
            "lognormal": rs.RFSV(hurst=0.5, kappa=kappa, nu=0.55 * np.sqrt(2 * kappa), theta=0.04)
        }
        for label, share in (("Heston, half way to Feller's bound", 0.5), ("Heston, at Feller's bound", 1)):
            models[label] = rs.Heston(
                v0=0.04, theta=0.04, kappa=kappa, nu=np.sqrt(share * 0.08 * kappa), rho=-0.7
            )
        for label, model in models.items():
            panel = rs.simulate_realized(model, 2500, draws, burn_in=3, rng=SEED)
            tables = {method: rs.estimate_panel(panel, method, factors=False) for method in USUAL_METHODS}
            shares = {"Whittle's verdict": (tables["whittle"]["verdict"] == "rough").mean()}
            for correlation in (-0.2, 0.2):
                noise = drawn(partial(moving_average_noise, 2500, 0.3, correlation), draws)
                verdicts = rs.estimate_panel(panel * np.exp(noise.to_numpy()), factors=False)["verdict"]
                shares[f"with noise of r = {correlation}"] = (verdicts == "rough").mean()
            shares |= {method: (table["upper"] < 0.5).mean() for method, table in tables.items()}
            rows.append({"model": label, "half-life, days": half_life} | shares)
    report.heading("How often is smooth volatility called rough?")
    report.table(rows, ".1%")
    report.say(f"""
        The true H is 1/2 in every row, and each row has {draws} replications of 2,500 days. "Whittle's verdict" is
        the share of replications with the verdict "rough". It is at most
        {max(row["Whittle's verdict"] for row in rows):.1%}. The next two columns give the same share after noise is
        added to log variance, with a standard deviation of 0.3 and an autocorrelation of r. Each remaining column
        gives the share of a method's 95% intervals that lie entirely below 1/2.

        Feller's bound is the largest volatility of variance at which Heston's variance cannot reach zero. "Half way"
        means that the square of the volatility of variance is half of its value at the bound.

        The table shows that an interval below 1/2 is not enough to establish roughness, even with the Whittle method.
        That interval is for log volatility, which looks rough in Heston's model when variance comes near zero, and it
        does not allow for very fast mean reversion. The verdict is stricter. It also requires the rejection of a fast
        factor, a rejection on three-day averages and, for data that behave like Heston's model, a rejection on
        variance.""")


def build(report: Report) -> None:
    report.heading("Which estimator can be trusted?", 1)
    report.say("""
        **Use the Whittle method and quote its interval. Call volatility rough only if the verdict of that method is
        "rough". You need at least about 1,000 days of data, and 2,500 days determine H to about ±0.08.**

        With fewer than 1,000 days, the interval covers much of the possible range of H. The verdict needs more data
        than the interval, because it must be confirmed on three-day averages. The other methods vary less from sample
        to sample, but on realized variance they are biased by averaging or by measurement noise, and their intervals
        do not allow for the bias. Use those methods only to compare with published figures, or on a series that has
        no noise.

        The Whittle interval has the right coverage when its model is true, but not always otherwise. In particular,
        [news that lasts a few days](#news-that-lasts) calls for the wider "cautious" interval. The smooth models in
        this report have one factor. A model with two smooth factors is usually called rough, and
        [`compare_factors`](inference.md) is the test for that case.

        **Method.** We simulate realized variance with a known H, and apply each estimator to it. Log volatility is
        a fractional Brownian motion or, with mean reversion, a fractional Ornstein-Uhlenbeck process. Its "daily
        scale" is the standard deviation of its shock over one day. Unless stated otherwise, that scale is 0.4, 0.3,
        0.1 and 0.05 for H = 0.05, 0.1, 0.3 and 0.5, and realized variance uses 78 returns a day. The package
        whittlehurst 1.4 serves as a benchmark. It gives no interval.

        In the tables, RMSE is the root mean squared error of H. "Coverage" is the share of 95% intervals that
        contain the true H, and "width" is their median width. "Called rough" is the share of replications with the
        verdict "rough", and "misfit at 5%" is the share in which the goodness-of-fit test rejects the model at 5%.""")
    default_method(report)
    correlated_noise(report)
    outside_the_model(report)
    hard_cases.news(report)
    hard_cases.exact_paths(report)
    hard_cases.volatility_indices(report)
    by_length(report)
    smooth_models(report)
    report.heading("Limitations")
    report.say("""
        If measurement noise is correlated over more than one period, part of it is mistaken for volatility, and the
        goodness-of-fit test often fails to detect this. The verdict and the cautious interval allow for such noise
        if it fades within a few days. [A separate report](prices.md) covers estimates from intraday prices and from
        closing prices.""")
