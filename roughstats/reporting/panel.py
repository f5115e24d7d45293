"""The report on many symbols."""

from collections import defaultdict
from typing import Any

import pandas as pd

from roughstats._results.base import counted
from roughstats._results.findings import about, from_error
from roughstats._results.text_tables import rounded
from roughstats.estimators.factors.contest import MOST_FACTORS
from roughstats.estimators.tables import FEWEST_FACTORS, estimate_columns, factors_text
from roughstats.figures import intervals
from roughstats.reporting.methods import ESTIMATOR_REFERENCES, MEANING, estimator_method
from roughstats.reporting.page import CAUTIONS, Page, Picture, Section
from roughstats.reporting.survey import Surveyed, label_of, leading_table, long_table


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
    verdict += f" That rejects one smooth factor, {_usual_timescales(surveyed)}."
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
        verdicts=[verdict, _factor_counts(whittle[FEWEST_FACTORS])],
        picture=picture,
        sections=[_methods(surveyed), _symbols(whittle)],
        notes=cautions,
        details=details,
        method=estimator_method(options["noise"]),
        references=list(ESTIMATOR_REFERENCES),
    )


def _usual_timescales(surveyed: list[Surveyed]) -> str:
    fits = sorted(filter(None, (each.spectral for each in surveyed)), key=lambda fit: fit.timescales)
    middle = fits[len(fits) // 2]._verdict
    return f"for a typical symbol over timescales of {middle.unit.span(middle.timescales)}"


def _factor_counts(fewest: pd.Series) -> str:
    counts = fewest.dropna().value_counts().sort_index()
    parts = [f"{factors_text(factors)} for {counted(count, 'symbol')}" for factors, count in counts.items()]
    return (
        f"A smooth model fits {fewest.le(MOST_FACTORS).sum():,} of them too. "
        f"The fewest factors that it takes: {', '.join(parts) or 'unknown'}."
    )


def _methods(surveyed: list[Surveyed]) -> Section:
    by_method = long_table(surveyed).groupby("method", sort=False)["hurst"]
    spread = pd.DataFrame({"hurst": by_method.median(), "lower": by_method.min(), "upper": by_method.max()})
    spread = spread.rename(index=label_of)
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
    answer += " The last column has the fewest smooth factors that fit."
    if ((ordered["verdict"] == "undecided") & (ordered["upper"] < 0.5)).any():
        answer += " An interval below 1/2 is not a verdict: a fast smooth factor, or Heston's, must fail too."
    table = estimate_columns(ordered).assign(
        verdict=ordered["verdict"].to_numpy(), factors=ordered[FEWEST_FACTORS].map(factors_text).to_numpy()
    )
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
        named = about(", ".join(names), note)
        (cautions if getattr(note, "kind", None) in CAUTIONS else rest).append(named)
    return cautions, rest
