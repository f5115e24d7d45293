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
    report.heading("What does the leverage effect say about H?", 1)
    report.say(f"""
        The leverage effect is the rise in volatility that follows a fall in price. In a rough model, this effect
        decays with the lag as a power law with the exponent H - 1/2, so its decay gives an estimate of H.

        **On six stock indices, the decay gives an H of {min(hursts):.2f} to {max(hursts):.2f}, but this does not
        prove that volatility is rough.** Measurement noise cannot cause such a decay. However, a single smooth
        volatility factor gives an exponential decay, which can be mistaken for a power law. The power law passes its
        checks, which require it to fit clearly better than a single factor, on only {reliable} of these indices. Even
        then, two smooth factors could be the cause. Simulations of two factors, with the mean reversion rates that
        option prices imply, give a median H of {imitated:.2f}.

        The table applies `leverage` to the Oxford-Man realized variance and the daily returns of each index.""")
    report.table(
        [
            {"index": symbol, "leverage at lag 1": each.table.loc[1, "leverage"], **row_of(each)}
            | {"lead over one factor": lead_of(each), "reliable": "yes" if each.reliable else "no"}
            | {"Zumbach's effect": f"{each.zumbach:.2f} ± {each.zumbach_error:.2f}"}
            for symbol, each in found.items()
        ],
        ".2f",
    )
    report.say("""
        "Leverage at lag 1" is the mean change in log variance one day after a return of one standard deviation.
        "Lower" and "upper" are the ends of the 95% interval of H. The misfit of each decay curve is measured by a
        chi-square statistic. "Lead over one factor" is the misfit of the single smooth factor minus that of the power
        law, so a positive lead favours the power law. Zumbach's effect, which is shown with its standard error,
        measures whether past squared returns predict variance better than past variance predicts squared returns.""")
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
    report.heading("Accuracy on simulated histories")
    report.table(rows)
    report.say(f"""
        Each row has {draws} simulated rough Bergomi histories of {days:,} days, with 78 returns a day. Eta is the
        volatility of volatility, and rho is the correlation between price and volatility. "Gives an H" is the share
        of histories in which the leverage is significant enough for H to be estimated, whether or not the other
        checks pass. "Bias" and "RMSE" are the mean error and the root mean squared error of the estimates. "Coverage"
        is the share of 95% intervals that contain the true H, and "width" is their median width. With rho = 0 there
        is no leverage, so no H should be given.""")
