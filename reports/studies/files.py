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
# How the table describes each kind of error that `planted` makes.
ERRORS_IN_WORDS = {
    "100 times": "one value multiplied by 100",
    "pounds for pence": "three days divided by 100",
    "split": "a stock split",
    "bad ticks": "three bad ticks",
    "filler": "one value replaced by 999",
    "units": "a permanent change of units",
    "a price 100 times": "the effect of one price multiplied by 100",
    "three days": "three days divided by 10,000",
}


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


def planted_rows(report: Report, draws: int) -> list[dict[str, Any]]:
    """Return a row of the table for each kind of data and each kind of error."""
    rows = []
    for data, kinds in KINDS.items():
        for kind in report.size(kinds, kinds[:1]):
            found = over_draws(partial(planted_outcome, data, kind), draws)
            rows.append(
                {
                    "data": data,
                    "error": ERRORS_IN_WORDS[kind],
                    "found": percent(found["named"]),
                    "change in H if kept": found["kept"].median(),
                    "change in H if dropped": found["dropped"].median(),
                    "within 0.01 if dropped": percent(found["dropped"] < 0.01),
                    "false alarms": percent(found["false alarm"]),
                }
            )
    return rows


def build(report: Report) -> None:
    unnamed_draws = report.size(500, 2)
    unnamed = Counter(over_draws(chain_outcome, unnamed_draws)["outcome"])
    misleading_draws = report.size(200, 2)
    misleading = Counter(over_draws(misleading_outcome, misleading_draws)["outcome"])
    planted_draws = report.size(60, 1)
    errors = planted_rows(report, planted_draws)
    least_found = min((row["found"] for row in errors), key=lambda share: float(share.rstrip("%")))

    report.heading("How well do the readers find columns and bad values?", 1)
    report.say(f"""
        The *readers* are the functions that load data files, such as `read_options`. Without being told which column
        is which, that function correctly reads {unnamed["read rightly"] / unnamed_draws:.0%} of simulated option
        tables whose headers are meaningless, and {misleading["read rightly"] / misleading_draws:.0%} of those with
        misleading columns. It misreads {unnamed["misread"] + misleading["misread"]} of these
        {unnamed_draws + misleading_draws} tables. We also planted several kinds of error in files of prices and
        variance. For the kind that was detected least often, the detection rate was {least_found}. The readers were
        developed on such simulated files, so expect worse results on real files.""")

    report.heading("Option tables without names")
    report.say(f"""
        We simulate {unnamed_draws} option chains, and replace their headers with meaningless names. Each table also
        gets two to six extra columns, such as Greeks, volumes, stale prices, model prices and intrinsic values. A
        table has a row for each option, calls and puts side by side, calls only, or implied volatilities only. We
        give the reader only the facts that are missing from the table. If the columns are ambiguous, the reader
        "asks": it stops with an error that suggests possible readings. We then try every suggestion. The column
        "share" is the share of the tables with each outcome.""")
    report.table(
        [
            {"outcome": name.replace("rightly", "correctly"), "share": f"{count / unnamed_draws:.1%}"}
            for name, count in unnamed.most_common()
        ]
    )

    report.heading("Option tables with misleading columns")
    report.say(f"""
        We simulate {misleading_draws} well-formed option chains, and add one to three misleading columns to each. The
        possible columns are contract codes under the header `symbol`, a month under the header `maturity`, a second
        date, a weekday and a previous close. We give the reader no arguments except the file. A chain is read
        correctly if every implied volatility is within half a percentage point of the true value.""")
    report.table(
        [
            {
                "outcome": name.replace("rightly", "correctly"),
                "share": f"{misleading[name] / misleading_draws:.1%}",
            }
            for name in ("read rightly", "asks", "refused", "misread")
        ]
    )

    report.heading("Planted bad values")
    report.say(f"""
        We simulate a clean file, plant one kind of error in it, and read both versions. Each row of the table is based
        on {planted_draws} replications. A file has 2,000 days of daily data, or 150 days of one-minute prices. A bad
        tick is a jump of 0.4 in the log of a daily price, or of 0.05 in the log of a one-minute price.""")
    report.say("""
        The column "found" is the share of the files in which the reader's notes to the user give the date of every
        error. The next two columns give the median absolute change in the Whittle estimate of H, relative to the
        clean file, when the errors are kept and when they are dropped with `outliers="drop"`. The column "within 0.01
        if dropped" is the share of the files in which H, with the errors dropped, changes by less than 0.01. The
        column "false alarms" is the share of the clean files for which the notes report an error.""")
    report.table(errors)

    panel = rs.datasets.oxford_man()
    named = {symbol: sorted(named_days(read(panel[symbol].dropna().to_frame("rv")))) for symbol in panel}
    days = [day for each in named.values() for day in each]
    report.heading("On the indices")
    report.say(f"""
        We also read the real Oxford-Man indices, which have {panel.count().sum():,} daily values in total. The notes
        report {len(days)} of these values as likely errors, and {sum(day.startswith(CRASHES) for day in days)} of the
        reported values fall in the crashes of October 2008 and March 2020. Some reported values are real, such as a
        shortened session or a flash crash. For that reason, the readers drop nothing unless you ask them to. The table
        lists the reported days.""")
    report.table([{"index": symbol, "days": ", ".join(each)} for symbol, each in named.items() if each])
