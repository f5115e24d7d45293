"""The H of the leverage function."""

from functools import partial
from typing import Any

import roughstats as rs
from reports.studies.scoring import accuracy, over_draws, percent
from reports.studies.writing import Report, panels
from testbed.histories import bergomi_history

CASES = [
    (0.1, 1.0, -0.7),
    (0.1, 1.9, -0.7),
    (0.3, 1.0, -0.7),
    (0.3, 1.9, -0.7),
    (0.1, 1.9, -0.3),
    (0.1, 1.9, 0.0),
]
SMOOTH = rs.LiftedBergomi(weights=[3.5, 2.9], rates=[55.0, 1.8], rho=-0.7, forward_variance=0.04)


def row_of(found: rs.Leverage) -> dict[str, Any]:
    return dict(zip(("hurst", "lower", "upper"), (found.hurst, *found.conf_int()), strict=True))


def lead_of(found: rs.Leverage) -> float:
    chi_squares = found.forms["chi_square"]
    return chi_squares["one factor"] - chi_squares["power law"]


def rough(hurst: float, eta: float, rho: float, days: int, seed: int) -> dict[str, Any]:
    return row_of(rs.leverage(*bergomi_history(hurst, rho, days, seed, eta)))


def smooth(days: int, seed: int) -> dict[str, Any]:
    frame = rs.simulate_realized(SMOOTH, days, full=True, rng=seed, workers=1, progress=False)
    return row_of(rs.leverage(frame["realized"][0], frame["returns"][0]))


def build(report: Report) -> None:
    draws, days = report.size((200, 5000), (2, 1000))
    panel, returns = rs.datasets.oxford_man(), rs.datasets.index_returns()
    found = {symbol: rs.leverage(panel[symbol], returns[symbol]) for symbol in returns}
    hursts = [each.hurst for each in found.values()]
    reliable = sum(each.reliable for each in found.values())
    imitated = over_draws(partial(smooth, days), draws)["hurst"].median()
    report.heading("What does leverage say of H?", 1)
    report.say(f"""
        On six indices the effect of a return on later volatility decays as a power law would with an H of
        {min(hursts):.2f} to {max(hursts):.2f}. Noise in the measure cannot cause that, but one smooth factor can. The
        power law fits clearly better than one factor, and passes its other checks, on {reliable} of the six. Even that
        is no proof of roughness: two smooth factors, with the rates that options give, read {imitated:.2f}.""")
    report.table(
        [
            {"index": symbol, "leverage at lag 1": each.table.loc[1, "leverage"], **row_of(each)}
            | {"lead over one factor": lead_of(each), "reliable": "yes" if each.reliable else "no"}
            | {"Zumbach's effect": f"{each.zumbach:.2f} ± {each.zumbach_error:.2f}"}
            for symbol, each in found.items()
        ],
        ".2f",
    )
    report.say("The lead is one factor's chi-square less the power law's.")
    report.figure(found[".SPX"].plot(panels()[1]), "spx", "The leverage function of the S&P 500")
    rows = []
    for hurst, eta, rho in report.size(CASES, CASES[:1]):
        table = over_draws(partial(rough, hurst, eta, rho, days), draws)
        measured = {
            "H": f"{hurst:g}",
            "eta": f"{eta:g}",
            "rho": f"{rho:g}",
            "gives an H": percent(table["hurst"].notna()),
        }
        rows.append(measured | (accuracy(table.dropna(), hurst) if rho else {}))
    report.heading("On known truths")
    report.table(rows)
    report.say(
        f"{draws} rough Bergomi histories of {days:,} days a row, with 78 returns a day, and 95% intervals."
    )
