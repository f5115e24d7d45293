"""The report on many symbols."""

from collections import defaultdict
from typing import Any

import pandas as pd

from roughstats._findings import fact_of, from_error, restated
from roughstats._text_tables import rounded
from roughstats.estimators.tables import estimate_columns
from roughstats.figures import intervals
from roughstats.reporting.methods import ESTIMATOR_REFERENCES, MEANING, METHOD_NAMES, estimator_method
from roughstats.reporting.page import CAUTIONS, Page, Picture, Section
from roughstats.reporting.survey import Surveyed, leading_table, long_table


def panel_page(surveyed: list[Surveyed], options: dict[str, Any]) -> Page:
    whittle = leading_table(surveyed)
    verdicts, failed = whittle["verdict"].value_counts(), len(surveyed) - len(whittle)
    median, lowest, highest = (
        rounded(each, whittle["std_error"].median()) for each in whittle["hurst"].quantile([0.5, 0, 1])
    )
    verdict = (
        f"The data show roughness for {verdicts.get('rough', 0):,} of {len(whittle):,} symbols, and cannot tell for "
        f"{verdicts.get('undecided', 0):,}." + f" Another {failed:,} could not be estimated." * bool(failed)
    )
    verdict += " That rejects one smooth factor; several were not tested."
    picture = Picture(
        intervals.across(whittle),
        f"Whittle's estimate for each symbol, in order, with its 95% interval. {MEANING}",
        (f"H with its interval for each symbol, from {lowest} to {highest}",),
    )
    cautions, details = _notes(surveyed)
    return Page(
        title=f"How rough is the volatility of these {len(surveyed):,} symbols?",
        subtitle=f"{whittle['observations'].min():,} to {whittle['observations'].max():,} observations each",
        estimate=f"Median H = {median}",
        interval=f"from {lowest} to {highest}",
        verdicts=[verdict],
        picture=picture,
        sections=[_methods(surveyed), _symbols(whittle)],
        notes=cautions,
        details=details,
        method=estimator_method(options["noise"]),
        references=list(ESTIMATOR_REFERENCES),
    )


def _methods(surveyed: list[Surveyed]) -> Section:
    by_method = long_table(surveyed).groupby("method", sort=False)["hurst"]
    spread = pd.DataFrame({"hurst": by_method.median(), "lower": by_method.min(), "upper": by_method.max()})
    spread = spread.rename(index=METHOD_NAMES)
    answer = (
        f"Their medians run from {spread['hurst'].min():z.2f} to {spread['hurst'].max():z.2f}. Quote Whittle's: no "
        "other method allows for both noise and averaging."
    )
    picture = Picture.half(
        intervals.in_order(spread),
        "Each method's median over the symbols, and its range.",
        "Each method's median H and range",
    )
    table = spread.map("{:z.2f}".format).set_axis(["median", "lowest", "highest"], axis=1).reset_index()
    return Section("methods", "What do other methods say?", answer, picture, table)


def _symbols(whittle: pd.DataFrame) -> Section:
    ordered = whittle.sort_values("hurst")
    answer = f"{ordered.index[0]} has the lowest estimate, and {ordered.index[-1]} the highest."
    if ((ordered["verdict"] == "undecided") & (ordered["upper"] < 0.5)).any():
        answer += (
            " An interval below 1/2 is not enough for a verdict: volatility's level must reject H = 1/2 too."
        )
    table = estimate_columns(ordered).assign(verdict=ordered["verdict"].to_numpy())
    figure = intervals.by_symbol(whittle)
    figure.set_figwidth(4.5)
    picture = Picture(figure, "The same estimates, by name.", ("H with its interval for each named symbol",))
    return Section("symbols", "Which are the roughest?", answer, picture, table)


def _notes(surveyed: list[Surveyed]) -> tuple[list[str], list[str]]:
    """Those that bear on an estimate's worth, and the rest. A note that several symbols share stands once."""
    symbols = defaultdict(list)
    for each in surveyed:
        errors = [] if each.error is None else [from_error("It could not be estimated.", each.error)]
        for note in [*each.notes, *errors]:
            symbols[note].append(each.name)
    cautions, rest = list[str](), list[str]()
    for note, names in symbols.items():
        named = restated(note, f"{', '.join(names)}: {fact_of(note)}")
        (cautions if getattr(note, "kind", None) in CAUTIONS else rest).append(named)
    return cautions, rest
