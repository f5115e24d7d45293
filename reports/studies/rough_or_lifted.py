"""Rough or lifted? Each kernel, in both families, on SPX options."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import roughstats as rs
from reports.studies import heston_kernels, jumps_or_roughness
from reports.studies.samples import part, sample_file
from reports.studies.writing import SEED, Report, panels
from roughstats._results.words import counted

FILES = ("spx_2019-12-20.rData", "spx_vix_2025-08-18.rData")
DATED_FILE = "spx_surfaces_2006_2009.csv.gz"
DATES = 6
MATURITIES = {"1m": 1 / 12, "3m": 0.25, "1y": 1.0}
DAYS_A_YEAR = 252


class Entrant(NamedTuple):
    family: str
    kernel: str
    model: str
    fixed: dict[str, Any] | None = None
    bounds: dict[str, Any] | None = None


ENTRANTS = [
    Entrant("Heston", "one factor", "heston"),
    Entrant("Heston", "rough", "rough"),
    Entrant("Heston", "shifted", "shifted_heston"),
    Entrant("Heston", "two factors", "two_factor_heston"),
    Entrant("Bergomi", "one factor", "lifted_bergomi", fixed={"n_factors": 1}),
    Entrant("Bergomi", "rough", "bergomi"),
    Entrant("Bergomi", "shifted", "bergomi", bounds={"shift": (1e-4, 1.0)}),
    Entrant("Bergomi", "two factors", "lifted_bergomi"),
]


def tried(surface: rs.OptionSurface, entrant: Entrant) -> dict[str, Any]:
    heston_kernels.registered()  # in each worker
    how: dict[str, Any] = {
        "model": entrant.model,
        "window": False,
        "rng": SEED,
        "workers": 1,
        "progress": False,
    }
    choices: dict[str, Any] = {"fixed": entrant.fixed, "bounds": entrant.bounds}
    fit = rs.calibrate(surface, **how, **choices)
    names = list(fit.std_errors.index)

    maturities = np.unique(surface.quotes["maturity"])
    half = rs.calibrate(part(surface, maturities[::2]), **how, **choices).model
    held = (entrant.fixed or {}) | {name: getattr(half, name) for name in names}
    left_out = rs.calibrate(part(surface, maturities[1::2]), **how, fixed=held)
    with warnings.catch_warnings():
        warnings.simplefilter(
            "ignore", rs.RoughstatsWarning
        )  # a Greek short of its tolerance still has a digit
        ratios = rs.skew_stickiness(fit.model, list(MATURITIES.values()))
    return {
        "date": surface.date,
        "family": entrant.family,
        "kernel": entrant.kernel,
        "parameters": len(names),
        "RMSE": fit.rmse,
        "left out": left_out.rmse,
        "SVI": fit.svi_rmse,
        "values": {name: getattr(fit.model, name) for name in names},
        **dict(zip(MATURITIES, ratios, strict=True)),
    }


def stickiness_text(row: Any) -> str:
    return ", ".join(f"{row[name]:.2f}" for name in MATURITIES)


def kernel_text(values: dict[str, float]) -> str:
    shown = [name for name in values if name.startswith(("hurst", "shift", "rate", "kappa"))]
    return ", ".join(f"{name} {values[name]:.3g}" for name in shown)


def options_table(rows: pd.DataFrame) -> pd.DataFrame:
    table = rows[["family", "kernel", "parameters", "RMSE", "left out"]]
    if "values" in rows:
        table = table.assign(fitted=rows["values"].map(kernel_text))
    return table.assign(**{f"stickiness at {', '.join(MATURITIES)}": rows.apply(stickiness_text, axis=1)})


def wins(found: pd.DataFrame, family: str, column: str) -> str:
    errors = found[found["family"] == family].pivot(index="date", columns="kernel", values=column)
    ratios = errors["two factors"] / errors["rough"]
    return f"{(ratios < 1).sum()} of {len(ratios)} days (the median ratio of their errors is {ratios.median():.2f})"


def joint_rows(surface: rs.OptionSurface, model: str, days: int) -> list[dict[str, Any]]:
    history = rs.datasets.oxford_man()[".SPX"].dropna()[: surface.date][-days:]
    fit = rs.calibrate(surface, model, history, rng=SEED, workers=1, progress=False)
    rows = []
    for name, row in fit.evidence.iterrows():
        cells = {}
        for source in ("options", "history"):
            if np.isnan(row[source]):
                cells[source] = "withheld"
                continue
            cells[source] = f"{row[source]:.2f} ± {row[f'{source}_error']:.2f}"
            if name.startswith("rate"):
                cells[source] += f" ({DAYS_A_YEAR * np.log(2) / row[source]:.1f} days)"
        rows.append(
            {"date": f"{surface.date:%Y-%m-%d}", "model": model, "parameter": name, **cells}
            | {
                "p-value of equality": row["p_value"],
                "shared": name in fit.shared,
                "verdict": fit.agreement or "none",
            }
            | {
                "RMSE alone": fit.options_rmse,
                "RMSE jointly": fit.rmse,
                "p-value of paths": fit.paths_p_value,
            }
        )
    return rows


def joint_text(joint: pd.DataFrame) -> str:
    parts = []
    for model, rows in joint.groupby("model", sort=False):
        verdicts = rows.groupby("date")["verdict"].first()
        others = rows.loc[~rows["shared"] & (rows["p-value of equality"] < 0.05), "parameter"].unique()
        subject = "rough Bergomi's H" if model == "bergomi" else "lifted Bergomi's two rates"
        differing = f", but they differ on {' and '.join(others)}" if len(others) else ""
        compared = counted(verdicts.isin(["agree", "conflict"]).sum(), "day")
        parts.append(
            f"For {subject}, the options and the history agree on {(verdicts == 'agree').sum()} of the {compared} "
            f"on which both pass their checks{differing}."
        )
    return " ".join(parts)


def draw(report: Report, found: pd.DataFrame) -> None:
    figure, both = panels(1, 2, sharey=True)
    for axes, (family, rows) in zip(both, found.groupby("family", sort=False), strict=False):
        errors = 100 * rows.pivot(index="date", columns="kernel", values="left out")
        axes.plot(errors.index.strftime("%Y-%m"), errors.to_numpy(), "o", label=list(errors), alpha=0.8)
        axes.set(title=family, ylim=(0, 105 * found["left out"].max()))
        axes.tick_params(axis="x", labelrotation=60)
    both[0].set_ylabel("error (volatility points)")
    if both[1].get_legend_handles_labels()[0]:  # a quick run fits one family
        both[1].legend(frameon=False)
    report.figure(
        figure, "errors", "The out-of-sample error of each kernel, on expiries that were left out of the fit"
    )


def build(report: Report) -> None:
    report.heading("Rough or lifted?", 1)
    report.say("""
        Do SPX options need a rough kernel, or do one or two smooth factors fit them as well? A *lifted* model is
        one whose kernel is a sum of such factors. This report fits four kernels, in both the Heston family and
        the Bergomi family, to the same options. Two smooth factors usually fit better than the rough kernel, by
        a wide margin in the Bergomi family and by a narrow one in the Heston family.""")
    paths = [sample_file(report, name) for name in (*FILES, DATED_FILE)]
    if not all(paths):
        return
    dated = rs.read_surfaces(paths[-1])
    crisis = [dated[day] for day in pd.Series(list(dated))[np.linspace(0, len(dated) - 1, DATES).astype(int)]]
    recent = [rs.read_options(paths[0]), rs.datasets.spx_options(), rs.read_options(paths[1])]
    surfaces = [each.standard_window() for each in report.size(recent + crisis, crisis[:1])]
    entrants = report.size(ENTRANTS, ENTRANTS[1:4:2])
    pool = Parallel(report.size(-1, 1))
    found = pd.DataFrame(pool(delayed(tried)(surface, each) for surface in surfaces for each in entrants))
    cases = report.size([(each, model) for each in recent[:2] for model in ("lifted_bergomi", "bergomi")], [])
    joint = pd.DataFrame(
        [row for rows in pool(delayed(joint_rows)(*case, 10_000) for case in cases) for row in rows]
    )
    market = rs.skew_stickiness(report.size(dated, dict(list(dated.items())[:30])), list(MATURITIES.values()))

    for family in found["family"].unique()[::-1]:
        report.say(f"""
            **In the {family} family,** two smooth factors fit SPX options better than the rough kernel on
            {wins(found, family, "RMSE")}. On expiries that were left out of the fit, they do better on
            {wins(found, family, "left out")}.""")
    if len(joint):
        report.say(
            f"""
            **Does one model fit both the options and the history?** {joint_text(joint)} Agreement is weak
            evidence here, because the standard errors are large."""
        )
    market_ratios = ", ".join(f"{row.ratio:.2f} ± {row.std_error:.2f}" for row in market.itertuples())
    report.say(f"""
        **How the smile moves.** The skew-stickiness ratio is the response of at-the-money volatility to a
        return, divided by the skew. From 2006 to 2009, the market's ratios at one, three and twelve months were
        {market_ratios}. At twelve months, four fifths of the fitted models below have a ratio between
        {found["1y"].quantile(0.1):.1f} and {found["1y"].quantile(0.9):.1f}.""")
    draw(report, found)
    report.heading("How to read the tables")
    report.say("""
        Each model is fitted to [the standard window](../docs/calibration.md#choosing-the-quotes) of quotes, from
        the default starting values. The "shifted" kernel is a power law that is shifted in time, so that it is
        smooth at the shortest timescales. RMSE is the root mean square error in implied volatility, as a
        decimal. The column "left out" is the same error out of sample. For that column, the parameters are
        estimated on every second expiry, and only the forward variance curve and the clock are fitted to the
        remaining expiries. (The clock is a change of time that lets a Heston model match any such curve.)

        The column "parameters" counts the fitted parameters, without the curve and the clock. The column
        "fitted" gives the parameters of the kernel, and the last column gives the model's skew-stickiness
        ratios. SVI is a separate smooth curve for each expiry, and its error measures the noise in the quotes.""")
    is_recent = found["date"] > "2010"
    for date, rows in found[is_recent].groupby("date"):
        report.heading(f"SPX on {date:%Y-%m-%d}")
        report.table(options_table(rows), ".4f")
        report.say(f"""
            For comparison, SVI has an RMSE of {rows["SVI"].iloc[0]:.4f}, with five parameters for each expiry.""")
    earlier = found[~is_recent].drop(columns=["values", "date"]).groupby(["family", "kernel"], sort=False)
    report.heading(f"{DATES} days from 2006 to 2009: medians")
    report.table(options_table(earlier.median().astype({"parameters": int}).reset_index()), ".4f")
    jumps_or_roughness.build(report)
    report.heading("Options compared with the history")
    report.say(
        """
        Two Bergomi models are fitted jointly to the options and to the history of realized variance. The joint
        fit combines the two estimates of H in rough Bergomi, and of the two mean-reversion rates in lifted
        Bergomi. Rates are per year, with the half-life in trading days in brackets. The p-values test that the
        two estimates are equal, and that the history is a path of the model. If the history rejects the model,
        its estimates are withheld. The verdict "none" means that the estimates were not compared, because a
        check failed."""
    )
    if len(joint):
        report.table(joint.drop(columns="shared"), ".4f")
    report.heading("Method and limits")
    report.say("""
        Every Heston model also has the mean reversion kappa, which adds a second timescale to any kernel. The
        errors of the Bergomi models are measured on fresh random numbers, and their skew-stickiness ratios are
        simulated too, so the last digit of those figures is not reliable.

        The days from 2006 to 2009 are evenly spaced. Their quotes have no expiry under a month, so they cover
        only the maturities at which rough and smooth kernels differ least. We had no daily series of surfaces
        for later years, so the market's skew-stickiness ratio describes only those years. The history is the
        series `.SPX` of the Oxford-Man library, up to the date of the quotes or to June 2022, whichever is
        earlier.""")
