"""The report on many symbols."""

from roughstats.figures import intervals
from roughstats.reporting.page import Page, Picture, Section
from roughstats.reporting.roughness import MEANING, WHICH_TO_QUOTE
from roughstats.reporting.survey import Surveyed, leading_table, text_table


def panel_page(surveyed: list[Surveyed]) -> Page:
    whittle = leading_table(surveyed)
    verdicts, failed = whittle["verdict"].value_counts(), len(surveyed) - len(whittle)
    picture = Picture.of(
        intervals.by_symbol(whittle), "Whittle's estimate for each symbol, with its 95% interval."
    )
    return Page(
        title=f"How rough is the volatility of these {len(surveyed):,} symbols?",
        subtitle="For one symbol's full evidence, make its own report with --symbol.",
        headline="Median H = {:.3f}, from {:.3f} to {:.3f}".format(*whittle["hurst"].quantile([0.5, 0, 1])),
        verdict=f"The data show roughness for {verdicts.get('rough', 0):,} of {len(whittle):,} symbols, and cannot "
        f"tell for {verdicts.get('undecided', 0):,}."
        + (f" Another {failed:,} could not be estimated." if failed else ""),
        sections=[
            Section("Across symbols", [MEANING, picture]),
            Section("Every method", [WHICH_TO_QUOTE, text_table(surveyed)]),
        ],
        notes=[f"{each.name}: {note}" for each in surveyed for note in each.notes or [str(each.error)]],
    )
