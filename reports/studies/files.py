"""How well do the readers find columns and bad values?"""

import tempfile
from collections import Counter
from functools import partial
from pathlib import Path
from typing import Any

import roughstats as rs
from reports.studies.scoring import over_draws, percent
from reports.studies.writing import Report
from testbed import misleading_chains
from testbed.bad_values import KINDS, named_days, planted
from testbed.unnamed_chains import outcome, unnamed_chain

CRASHES = ("2008-10", "2020-03")


def read(frame: Any, **options: Any) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        frame.reset_index().to_parquet(path := Path(folder) / "data.parquet", index=False)
        return rs.read_realized(path, **options)


def chain_outcome(seed: int) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        return {"outcome": outcome(unnamed_chain(seed), Path(folder) / "chain.csv")}


def misleading_outcome(seed: int) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        return {"outcome": misleading_chains.outcome(seed, Path(folder) / "chain.csv")}


def planted_outcome(data: str, kind: str, seed: int) -> dict[str, Any]:
    case = planted(data, kind, seed)
    clean, kept, dropped = read(case.clean), read(case.spoiled), read(case.spoiled, outliers="drop")
    truth, before, after = (rs.estimate_hurst(each).hurst for each in (clean, kept, dropped))
    return {
        "named": set(case.dates.strftime("%Y-%m-%d")) <= named_days(kept),
        "false alarm": bool(named_days(clean)),
        "kept": abs(before - truth),
        "dropped": abs(after - truth),
    }


def build(report: Report) -> None:
    report.heading("How well do the readers find columns and bad values?", 1)
    draws = report.size(500, 2)
    counts = Counter(over_draws(chain_outcome, draws)["outcome"])
    report.heading("Option tables without names")
    report.table([{"outcome": name, "share": f"{count / draws:.1%}"} for name, count in counts.most_common()])
    report.say(f"""
        {draws} simulated chains under meaningless headers, with two to six decoys: Greeks, volumes, stale and model
        prices, intrinsic values. They are long, side by side, of calls alone or of volatilities alone. Each gets
        only the options for what it lacks. The laws were written with these chains in view,
        so real files will fare worse.""")

    draws = report.size(200, 2)
    counts = Counter(over_draws(misleading_outcome, draws)["outcome"])
    report.heading("Option tables with misleading columns")
    outcomes = ("read rightly", "asks", "refused", "misread")
    report.table([{"outcome": name, "share": f"{counts[name] / draws:.1%}"} for name in outcomes])
    report.say(f"""
        {draws} well-formed chains, each with one to three of these columns added: contract codes called `symbol`, a
        month called `maturity`, a second date, a weekday, a previous close. No options are passed. A chain is read
        rightly if every volatility is within half a point. The reader was corrected on such chains, so real files will
        fare worse.""")

    draws, rows = report.size(60, 1), []
    for data, kinds in KINDS.items():
        for kind in report.size(kinds, kinds[:1]):
            found = over_draws(partial(planted_outcome, data, kind), draws)
            rows.append(
                {"data": data, "bad value": kind, "named by date": percent(found["named"])}
                | {"H moves, kept": found["kept"].median(), "dropped": found["dropped"].median()}
                | {
                    "within 0.01": percent(found["dropped"] < 0.01),
                    "false alarms": percent(found["false alarm"]),
                }
            )
    report.heading("Planted bad values")
    report.table(rows)
    report.say(f"""
        {draws} draws a row, of 2,000 days or 150 days of minutes. H is Whittle's, against that of the clean file; the
        moves are medians. A bad tick is 40% off in daily prices, and 5% in minutes. A false alarm is
        a note on the clean file.""")

    panel = rs.datasets.oxford_man()
    named = {symbol: sorted(named_days(read(panel[symbol].dropna().to_frame("rv")))) for symbol in panel}
    days = [day for each in named.values() for day in each]
    report.heading("On the indices")
    report.say(f"""
        Of the {panel.count().sum():,} days of the Oxford-Man indices, {len(days)} are named, and
        {sum(day.startswith(CRASHES) for day in days)} of those are in October 2008 or March 2020. Some are real,
        such as a session that was cut short or a flash crash, which is why
        nothing is dropped unless you ask.""")
    report.table([{"index": symbol, "days": ", ".join(each)} for symbol, each in named.items() if each])
