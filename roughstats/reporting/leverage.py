"""The report's section on returns."""

import pandas as pd

from roughstats._results.findings import from_error
from roughstats.errors import InputError, message_of
from roughstats.estimators.leverage.result import Leverage, leverage
from roughstats.reporting.methods import LEVERAGE_METHOD
from roughstats.reporting.page import Page, Picture, Section


def add_leverage(page: Page, variance: pd.Series, returns: pd.Series) -> Leverage | None:
    """Add a section on how returns move later volatility and return its result, or add a note and return None.

    `variance` is a realized variance, and `returns` are matched to it by date. The page also gets the result's notes
    and a paragraph on the method. That gives Zumbach's effect, with its standard error: the extent to which past
    squared returns predict variance better than past variance predicts squared returns.
    """
    try:
        found = leverage(variance, returns)
    except InputError as error:
        page.add_notes([from_error("Leverage was not measured.", message_of(error))])
        return None
    picture = Picture.half(
        found.plot(),
        caption="The change in log variance after a return of one standard deviation.",
        alt="The leverage function against the lag, with its confidence band",
    )
    page.sections.append(
        Section.of(found, name="leverage", question="Do returns move later volatility?", picture=picture)
    )
    page.add_notes(found.notes)
    page.method.append(
        f"{LEVERAGE_METHOD} The Zumbach effect, by which past trends predict volatility better than the reverse, "
        f"is {found.zumbach:z.2f} (standard error {found.zumbach_error:.2f})."
    )
    return found
