"""Well-formed option chains with misleading columns added, and how the reader fares on them."""

import numpy as np
import pandas as pd

import roughstats as rs
from testbed.chains import TODAY, chain, worst_error


def contract_codes(rows, form, root="XSP"):
    """Each row's code in one of the usual forms, or in one that no parser knows."""
    strikes = rows["strike"].map("{:g}".format)
    day = rows["expiry"].dt.strftime
    forms = {
        "clearing house": lambda: (
            root + day("%y%m%d") + rows["type"] + (1000 * rows["strike"]).map("{:08.0f}".format)
        ),
        "short": lambda: "." + root + day("%y%m%d") + rows["type"] + strikes,
        "month first": lambda: root + day("_%m%d%y") + rows["type"] + strikes,
        "terminal": lambda: root + day(" US %m/%d/%y ") + rows["type"] + strikes + " Index",
        "in words": lambda: (
            root + day(" %b %d %Y ") + strikes + rows["type"].map({"C": " Call", "P": " Put"})
        ),
        "strike first": lambda: root + day(" %d%b%y ").str.upper() + strikes + " " + rows["type"],
        "unknown": lambda: "Q" + pd.Series(7919 * np.arange(len(rows)), rows.index).astype(str) + "X",
    }
    return forms[form]()


CODE_FORMS = ("clearing house", "short", "month first", "terminal", "in words", "strike first")


def misleading_chain(seed):
    """A chain that reads rightly, with one to three misleading columns, in random order. Returns it and the truth."""
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    rows = chain(
        pick(30.0, 450.0, 4800.0), pick(0.0, 0.04), level=pick(0.15, 0.4), days=(32, 95, 186), strikes=9
    )
    table = rows[["strike", "type"]].copy()
    timing = pick("dates", "dates", "dates and days", "days", "expiry and years")
    if "dates" in timing:
        table[pick("date", "quote_date")] = TODAY
    if timing != "days":
        table[pick("expiry", "expiration")] = rows["expiry"]
    if "days" in timing:
        table[pick("days", "dte")] = rows["days"]
    if "years" in timing:
        table["tau"] = rows["days"] / 365
    if rng.random() < 0.75:
        table[["bid", "ask"]] = rows[["bid", "ask"]]
    else:
        table[["iv", "forward"]] = rows[["iv", "forward"]]

    months = rows["expiry"].dt.strftime(pick("%y%m", "%Y%m", "%Y-%m", "%b %Y", "%m"))
    days_ago = pd.to_timedelta(rng.integers(0, 9, len(rows)), unit="D")
    second_dates = [
        (pick("cleanExpiry", "last_day"), rows["expiry"] - pd.Timedelta(days=1)),
        (pick("listed", "issue_date"), rows["expiry"] - pd.Timedelta(days=400)),
        (pick("trade_date", "updated"), TODAY - days_ago),
    ]
    if "dates" in timing:  # on its own, this would be the file's quote date, and no second one
        second_dates.append((pick("timestamp", "effective_date"), TODAY + pd.Timedelta(days=1)))
    previous = (rows["bid"] + rows["ask"]) / 2 * rng.uniform(0.8, 1.2, len(rows))
    misleading = [
        (pick("symbol", "ticker"), contract_codes(rows, pick(*CODE_FORMS, "unknown"))),
        ("maturity", months),
        pick(*second_dates),
        (
            pick("day", "dow", "weekday"),
            pick(rows["expiry"].dt.day_name(), rows["expiry"].dt.day_of_week + 1),
        ),
        pick(("prev_close", previous), ("close", previous), ("underlying_prev_close", 0.98 * rows["spot"])),
    ]
    for index in rng.choice(len(misleading), size=rng.integers(1, 4), replace=False):
        name, values = misleading[index]
        table[name] = values
    return table[rng.permutation(table.columns)], rows


def outcome(seed, path):
    """Whether the chain of this seed is "read rightly", "asks" with advice, is "refused" without any, or "misread"."""
    table, rows = misleading_chain(seed)
    table.to_csv(path, index=False)
    try:
        surface = rs.read_options(path)
    except rs.InputError as error:
        return "asks" if any(remedy.options for remedy in error.remedies) else "refused"
    return "read rightly" if worst_error(surface, rows) < 0.005 else "misread"
