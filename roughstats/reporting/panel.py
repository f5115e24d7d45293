"""The report on the Hurst exponent H of many symbols.

A `PanelEstimates` has one of its `members` for each symbol. Its `quoted_table` has a row of Whittle's results for each
symbol with an estimate, and its `long_table` a row for each symbol and method. Their columns include `hurst`, its 95%
interval from `lower` to `upper`, the `verdict` on roughness, and `reliable`, which says that every check passed.
`FEWEST_FACTORS` is the column with the smallest number of smooth (not rough) factors that the data do not reject.

A `Section` takes its name, a question, the answer, a picture and a table of text.
"""

from typing import Any

import pandas as pd

from roughstats._results.findings import from_error
from roughstats._results.text_tables import rounded
from roughstats._results.words import in_words
from roughstats.errors import InputError, message_of
from roughstats.estimators.common.factor import FEWEST_SERIES
from roughstats.estimators.common.split import split_estimates
from roughstats.estimators.panel_estimates import PanelEstimates
from roughstats.estimators.series_estimates import label_of
from roughstats.estimators.tables import FEWEST_FACTORS, estimate_columns, factors_text
from roughstats.figures import intervals
from roughstats.reporting.methods import ESTIMATOR_REFERENCES, MEANING, estimator_method
from roughstats.reporting.page import Page, Picture, Section

_COMMON_METHOD = (
    "The common factor is the mean of the symbols' log variances, adjusted so that it does not jump when a market "
    "is closed. A symbol's loading measures how far the symbol moves with that factor over 5 to 20 periods, "
    "after allowing for noise. The symbol's own part is what remains once the factor is removed. The estimate of "
    "the common H allows for the own parts that remain in the mean."
)


def panel_page(panel: PanelEstimates, options: dict[str, Any]) -> Page:
    """Return the page for many symbols. Its headline is the median H of those that pass their checks.

    The `panel` must have been estimated with Whittle's method among others, and with its count of smooth factors. Of
    the estimators' keyword `options`, "noise" sets the page's account of its method.
    """
    # A symbol that Whittle's method refused has no row here, and a failed check names it.
    whittle = panel.quoted_table()
    trusted = whittle[whittle["reliable"]]
    estimate = "No reliable estimate of H"
    interval = "every symbol failed a check"
    if len(trusted):
        std_error = trusted["std_error"].median()  # sets the number of decimals
        median, lowest, highest = (
            rounded(each, std_error) for each in trusted["hurst"].quantile([0.5, 0, 1])
        )
        estimate = f"Median H = {median}"
        interval = f"from {lowest} to {highest}"
    if 0 < len(trusted) < len(panel.members):
        interval += f", for the {len(trusted):,} symbols that pass their checks"
    picture = Picture(
        intervals.across(whittle),
        caption=f"Whittle's estimate for each symbol, in increasing order, with its 95% interval. {MEANING}",
        alt=(f"H with its interval for each symbol: {interval}",),
    )
    sections = [_methods_section(panel)] if len(trusted) else []
    sections.append(_symbols_section(whittle))
    page = Page(
        title=f"How rough is the volatility of these {len(panel.members):,} symbols?",
        subtitle=f"{whittle['observations'].min():,} to {whittle['observations'].max():,} observations each",
        estimate=estimate,
        interval=interval,
        verdicts=[sentence.text for sentence in panel.conclusions()],
        picture=picture,
        _checks=panel._checks,
        sections=sections,
        notes=panel.notes,
        method=estimator_method(options["noise"]),
        references=list(ESTIMATOR_REFERENCES),
    )
    if len(panel.members) >= FEWEST_SERIES:
        _add_common_factor(page, panel, options)
    return page


def _add_common_factor(page: Page, panel: PanelEstimates, options: dict[str, Any]) -> None:
    """Add the section on the volatility that the symbols share, or a note if too few of them overlap."""
    try:
        parts = split_estimates(panel.members, options)
    except InputError as error:
        page.add_notes([from_error("No common factor was estimated.", message_of(error))])
        return
    figure = parts.plot()
    figure.set_figwidth(4.5)  # inches: half the page, to stand beside the table
    caption = (
        "The H of each symbol, and the H of its own part, which remains once the common factor is "
        "removed. The band is the 95% interval for the H of the common factor."
    )
    picture = Picture(
        figure,
        caption=" ".join([caption, *parts._remarks()]),
        alt=("H of each symbol's own part, beside the common factor's",),
    )
    table = _parts_table(parts.table) if parts.reliable else None
    question = "Is the roughness common to all symbols?"
    page.sections.append(Section("common", question, parts.conclusion, picture, table, parts._checks))
    page.method.append(_COMMON_METHOD)


def _parts_table(parts: pd.DataFrame) -> pd.DataFrame:
    """Return the table of a `CommonRoughness` as text that fits half a page, in the order of its figure."""
    ordered = parts.dropna(subset="residual_hurst").sort_values("residual_hurst")
    rows = []
    for symbol, row in ordered.iterrows():
        interval = f"{row['residual_hurst_lower']:z.2f} to {row['residual_hurst_upper']:z.2f}"
        cells = {
            "symbol": symbol,
            "loading": f"{row['loading']:z.2f}",
            "common": f"{row['share']:.0%}",
            "own H": f"{row['residual_hurst']:z.2f}",
            "95% interval": interval if row["reliable"] else "failed check",
        }
        rows.append(cells)
    return pd.DataFrame(rows)


def _methods_section(panel: PanelEstimates) -> Section:
    """Return the section with each method's median and range of H, over the symbols on which it is reliable."""
    estimates = panel.long_table()
    by_method = estimates[estimates["reliable"]].groupby("method", sort=False)["hurst"]
    # The plot expects these column names. Here they hold the median and the range, and no confidence interval.
    spread = pd.DataFrame({"hurst": by_method.median(), "lower": by_method.min(), "upper": by_method.max()})
    spread = spread.rename(index=label_of)
    answer = (
        f"The methods' medians run from {spread['hurst'].min():z.2f} to {spread['hurst'].max():z.2f}. Quote "
        "Whittle's estimate, since no other method allows for both noise and averaging."
    )
    picture = Picture.half(
        intervals.in_order(spread),
        caption="The median and the range of each method's estimates, over the symbols for which it "
        "passes its checks.",
        alt="Each method's median H and range",
    )
    table = spread.map("{:z.2f}".format).set_axis(["median", "lowest", "highest"], axis=1).reset_index()
    return Section("methods", "What do other methods say?", answer, picture, table)


def _symbols_section(whittle: pd.DataFrame) -> Section:
    """Return the section that lists the symbols in order of H. `whittle` has a row of Whittle's results for each."""
    ordered = whittle.sort_values("hurst")
    trusted = ordered[ordered["reliable"]]
    answer = "The column 'factors' gives the smallest number of smooth factors that is not rejected."
    if len(trusted):
        answer = f"{trusted.index[0]} has the lowest estimate, and {trusted.index[-1]} the highest. {answer}"
    # Explain why a symbol can be undecided although its whole interval lies below 1/2.
    if ((trusted["verdict"] == "undecided") & (trusted["upper"] < 0.5)).any():
        answer += (
            " An interval below 1/2 is not enough for the verdict 'rough'. Models with one fast "
            "smooth factor, including Heston's, must be rejected too."
        )
    table = estimate_columns(ordered, mark_failures=False)  # the symbol, H and its interval, as text
    table["verdict"] = ordered["verdict"].where(ordered["reliable"], "failed check").to_numpy()
    table["factors"] = ordered[FEWEST_FACTORS].map(factors_text).to_numpy()
    figure = intervals.by_symbol(whittle)
    figure.set_figwidth(4.5)  # inches: half the page, to stand beside the table
    # The reasons would make the table too wide for a phone.
    caption = "The same estimates, with the name of each symbol."
    for reason, rows in trusted[trusted["verdict"] == "undecided"].groupby("reason"):
        caption += f" Undecided because {reason}: {in_words(list(rows.index))}."
    picture = Picture(figure, caption=caption, alt=("H with its interval for each named symbol",))
    return Section("symbols", "Which symbols are the roughest?", answer, picture, table)
