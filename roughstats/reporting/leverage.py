"""The report's section on returns."""

import pandas as pd

from roughstats._results.findings import from_error
from roughstats.errors import InputError, message_of
from roughstats.estimators.leverage.result import leverage
from roughstats.reporting.methods import LEVERAGE_METHOD
from roughstats.reporting.page import Page, Picture, Section


def add_leverage(page: Page, variance: pd.Series, returns: pd.Series) -> None:
    """Add a section on how returns move later volatility, or a note if that cannot be measured."""
    try:
        found = leverage(variance, returns)
    except InputError as error:
        page.add_notes([from_error("Leverage was not measured.", message_of(error))])
        return
    picture = Picture.half(
        found.plot(),
        "The change in log variance after a return of one standard deviation.",
        "The leverage function against the lag, with its band",
    )
    page.sections.append(Section.of(found, "leverage", "Do returns move later volatility?", picture))
    page.add_notes(found.notes)
    page.method.append(
        f"{LEVERAGE_METHOD} Zumbach's effect is {found.zumbach:z.2f} ± {found.zumbach_error:.2f}."
    )
