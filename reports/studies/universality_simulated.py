"""The errors of `common_roughness` and of the test between groups, on simulated panels."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import roughstats as rs
from reports.studies.scoring import over_draws, percent
from reports.studies.writing import Report
from roughstats.estimators.equality.pool import EQUAL_GROUPS
from testbed.histories import log_volatility, moving_average_noise
from testbed.panels import STEPS, common_share, factor_panel, with_gaps

SERIES = 12
LOADINGS = np.linspace(0.7, 1.3, SERIES)
LEVEL = 0.05
QUIET = {"workers": 1, "progress": False}


def gaps(panel: pd.DataFrame, seed: int) -> pd.DataFrame:
    return with_gaps(panel, [seed, 1])


def earnings(panel: pd.DataFrame, seed: int) -> pd.DataFrame:
    """Multiply each series' variance by 4 about once a quarter, and by 2 on the next day."""
    rng = np.random.default_rng([seed, 2])
    factors = np.ones(panel.shape)
    for column in factors.T:
        days = np.cumsum(rng.integers(55, 71, len(panel) // 55))
        days = days[days < len(panel) - 1]
        column[days] = 4
        column[days + 1] = 2
    return panel * factors


def sector(panel: pd.DataFrame, seed: int) -> pd.DataFrame:
    """Give half of the series a second common factor, with H = 0.3."""
    logs = log_volatility(0.3, 0.12, len(panel), STEPS, [seed, 3], reversion=0.002).mean(axis=1)
    return panel * np.exp(2 * np.outer(logs, np.arange(SERIES) % 2))


def noisier_half(panel: pd.DataFrame, seed: int, correlation: float = 0.0) -> pd.DataFrame:
    """Add noise of 0.35, with this correlation from one day to the next, to the first half of the series."""
    noisy = panel.copy()
    for place, symbol in enumerate(panel.columns[: SERIES // 2]):
        noisy[symbol] *= np.exp(moving_average_noise(len(panel), 0.35, correlation, [seed, 4, place]))
    return noisy


class Case(NamedTuple):
    """A kind of panel: its true H, the `options` of `factor_panel`, and any `change` that is then made to it."""

    name: str
    common: float
    own: Any
    options: dict[str, Any] = {}  # noqa: RUF012
    change: Callable[[pd.DataFrame, int], pd.DataFrame] | None = None

    def panel(self, days: int, seed: int) -> pd.DataFrame:
        panel = factor_panel(self.common, self.own, seed, days=days, **self.options)
        return self.change(panel, seed) if self.change else panel


CLEAN = {"own_scale": 0.12, "own_noise": 0.15, "common_noise": 0.05}
INSIDE = [
    Case("loadings of 1", 0.1, 0.3),
    Case("loadings of 1", 0.3, 0.1),
    Case("gaps, and loadings from 0.7 to 1.3", 0.1, 0.3, {"loadings": LOADINGS}, gaps),
    Case("gaps, and loadings from 0.7 to 1.3", 0.3, 0.1, {"loadings": LOADINGS}, gaps),
]
OUTSIDE = [
    Case("noise with an autocorrelation of 0.2", 0.1, 0.3, {"noise_correlation": 0.2}),
    Case("a second factor in half of the series", 0.1, 0.3, change=sector),
    Case("a two-day spike each quarter", 0.1, 0.3, {"own_scale": 0.08}, earnings),
    Case("closes 3 hours apart, little noise", 0.3, 0.1, CLEAN | {"delays": np.arange(SERIES) % 3}),
    Case("closes 9 hours apart, little noise", 0.3, 0.1, CLEAN | {"delays": np.arange(SERIES) % 3 * 3}),
]
INDEPENDENT = Case("independent", 0.1, 0.1, {"loadings": 0})

HALVES = np.repeat([0, 1], SERIES // 2)
# Each has the group of every series. In all but the last two, the groups have the same H.
GROUPINGS = [
    (Case("two groups of six", 0.1, 0.1), HALVES),
    (
        Case(
            "two groups of six, with nearly all volatility common",
            0.1,
            0.1,
            {"own_scale": 0.06, "own_noise": 0.1},
        ),
        HALVES,
    ),
    (Case("one group is noisier", 0.1, 0.1, change=noisier_half), HALVES),
    (
        Case(
            "one group has extra noise with an autocorrelation of 0.3",
            0.1,
            0.1,
            change=partial(noisier_half, correlation=0.3),
        ),
        HALVES,
    ),
    (
        Case("groups of eight, three and one, with gaps", 0.1, 0.1, change=gaps),
        np.repeat([0, 1, 2], [8, 3, 1]),
    ),
    (Case("own H from 0.05 to 0.3 in each group", 0.1, np.tile(np.linspace(0.05, 0.3, 6), 2)), HALVES),
    (Case("own H of 0.1 against 0.15", 0.1, 0.1 + 0.05 * HALVES), HALVES),
    (Case("own H of 0.1 against 0.3", 0.1, 0.1 + 0.2 * HALVES), HALVES),
]


def split_outcome(case: Case, days: int, seed: int) -> dict[str, Any]:
    """Return what `common_roughness` finds in one panel, and how often its intervals hold the truth."""
    parts = rs.common_roughness(case.panel(days, seed), **QUIET)
    table = parts.table.dropna(subset="loading")

    def covered(name: str, truth: Any) -> float:
        truths = pd.Series(truth, parts.table.index)[table.index]
        return truths.between(table[f"{name}_lower"], table[f"{name}_upper"]).mean()

    loadings = case.options.get("loadings", 1.0)
    lower, upper = parts.common.conf_int()
    return {
        "common": parts.common.hurst,
        "common covered": lower <= case.common <= upper,
        "own": table["residual_hurst"].mean(),
        "own covered": covered("residual_hurst", case.own),
        "single": parts.table["hurst"].mean(),
        "loading covered": covered("loading", loadings),
        "share covered": covered("share", common_share(case.common, case.own, loadings)),
        "reliable": parts.reliable,
        "has a factor": bool(parts.checks.loc["common factor", "passed"]),
    }


def split_outcomes(case: Case, days: int, draws: int) -> pd.DataFrame:
    return over_draws(partial(split_outcome, case, days), draws)


def group_outcome(case: Case, groups: np.ndarray, days: int, seed: int) -> dict[str, Any]:
    panel = case.panel(days, seed)
    pooled = rs.pool_hurst(panel, groups=pd.Series(groups, panel.columns), **QUIET)
    # The check that the groups are equal is the test itself, which the column "rejects" already counts.
    other_checks = pooled.checks.drop(index=EQUAL_GROUPS, errors="ignore")
    return {"rejected": pooled.groups_p_value < LEVEL, "reliable": other_checks["passed"].all()}


def group_outcomes(case: Case, groups: np.ndarray, days: int, draws: int) -> pd.DataFrame:
    return over_draws(partial(group_outcome, case, groups, days), draws)


def _split_row(case: Case, outcomes: pd.DataFrame) -> dict[str, Any]:
    return {
        "panel": case.name,
        "true H, common and own": f"{case.common}, {case.own}",
        "common H": f"{outcomes['common'].mean():.3f} ± {outcomes['common'].std():.3f}",
        "common H coverage": percent(outcomes["common covered"]),
        "own H": outcomes["own"].mean(),
        "own H coverage": percent(outcomes["own covered"]),
        "H of a single series": outcomes["single"].mean(),
        "reliable": percent(outcomes["reliable"]),
    }


def study(report: Report) -> None:
    days, draws, fewer_draws, group_draws = report.size((3000, 100, 40, 150), (600, 1, 1, 1))
    report.heading("Can the split be trusted?")
    report.say(f"""
        This section applies `common_roughness` to simulated panels whose H is known. Each panel has {SERIES} series
        of {days:,} days. The daily change in log volatility has a standard deviation of 0.25 from the common
        factor, and 0.18 from the own part. The measurement noise in log variance has a common part with a standard
        deviation of 0.15, and an independent part with 0.25. In the panels with gaps, each series misses 4% of the
        days, and half of the series start late or end early.

        The table gives the mean estimates over {draws} replications. The common H is shown with its standard
        deviation. "H of a single series" is the mean estimate for the whole series, without the split. Each
        coverage is the share of 95% intervals that contain the true value, and "reliable" is the share of panels
        that pass their checks.""")
    rows = []
    for case in report.size(INSIDE, INSIDE[-1:]):
        outcomes = split_outcomes(case, days, draws)
        row = _split_row(case, outcomes)
        row["loading coverage"] = percent(outcomes["loading covered"])
        row["share coverage"] = percent(outcomes["share covered"])
        rows.append(row)
    report.table(rows)
    independent = split_outcomes(INDEPENDENT, days, draws)
    report.say(f"""
        When the series share only measurement noise, the check "common factor" correctly fails in
        {percent(~independent["has a factor"])} of {draws} replications.

        The panels in the next table violate the assumptions of the model in various ways. Each row has
        {fewer_draws} replications. In the last two rows, the series come from three markets that close one after
        another.""")
    cases = report.size(OUTSIDE, OUTSIDE[1:3])
    report.table([_split_row(case, split_outcomes(case, days, fewer_draws)) for case in cases])

    report.say("""
        A second factor can cause a warning, but it fails no check. Part of the second factor enters the mean of the
        series, so the common H then describes a mixture of the two factors.""")

    report.heading("Can the test between groups be trusted?")
    report.say(f"""
        This section measures the size and power of the test that groups have the same H. The panels are simulated
        as above. The common H is 0.1, and the own H is also 0.1 unless a row says otherwise. Each row has
        {group_draws} replications.

        "Rejects" is the share of replications in which the test rejects at the {LEVEL:.0%} level. The groups truly
        differ only in the last two rows. Even there, the H of the whole series differ less than their own H do,
        because the series share the common factor.

        "Reliable" is the share of replications that pass every check other than "equal groups", which is this test
        itself. A result is unreliable if the series in a group disagree and the pooled H of that group is not
        typical of them.""")
    rows = []
    for case, groups in report.size(GROUPINGS, GROUPINGS[3:5]):
        outcomes = group_outcomes(case, groups, days, group_draws)
        rows.append(
            {
                "panel": case.name,
                "rejects": percent(outcomes["rejected"]),
                "reliable": percent(outcomes["reliable"]),
            }
        )
    report.table(rows)
