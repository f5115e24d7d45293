"""The report's section on H from minutes to months, for the data and for any models that the page has compared."""

from dataclasses import replace
from typing import Any

import pandas as pd

from roughstats._results.findings import READ, as_finding, from_error
from roughstats.comparison.result import Comparison
from roughstats.comparison.timescales.compare import compare_timescales
from roughstats.errors import InputError, message_of
from roughstats.figures.canvas import canvas
from roughstats.models.registry import registration_of
from roughstats.reporting.page import PAGE_INCHES, Page, Picture, Section

_METHOD = (
    "To compare H by timescale, each model is simulated with the same length, trading hours and sampling as the "
    "data, and H is estimated by the same code. At each timescale, a model's band contains the estimate from one "
    "of its histories with 95% probability."
)


def add_timescales(page: Page, data: pd.Series, comparison: Comparison | None, **options: Any) -> None:
    """Add a section on the data's H at each timescale, or a note if that cannot be estimated.

    `data` are intraday prices or a realized variance. Of a `comparison`, the section shows the two families that rank
    first and the one that ranks last, since more bands would hide each other. They are fitted again, with as many
    returns a day as the data have here. `options` are for `compare_timescales`.
    """
    shown = {}
    if comparison is not None:
        ranked = list(comparison.ranking.index[comparison.ranking["reliable"]])
        for name in [*ranked[:2], *ranked[-1:]]:
            family = type(comparison.models[name])
            shown[registration_of(family).label] = family
    try:
        scales = compare_timescales(data, shown, **options)
    except InputError as error:
        page.add_notes(
            [
                from_error(
                    "H could not be estimated by timescale, so that section is left out.", message_of(error)
                )
            ]
        )
        return

    # The page shows each panel as an image of its own, so the legend must stand inside one.
    _, panels = canvas(1, 2, width=PAGE_INCHES, height=3.2)
    panels[1].sharey(panels[0])
    caption = (
        "The estimates from the data, with 95% intervals. Measurement noise lowers them, most of all at the "
        "shortest periods."
    )
    question = "How does H change with the timescale?"
    if scales.models:
        caption += (
            " Noise lowers the models' estimates just as much. Each model is shown by its median and "
            "its 95% band."
        )
        question = "Do the models match the data at every timescale?"
        page.method.append(_METHOD)
    alt = (
        "The q-variation estimate of H against the timescale",
        "The autocorrelation estimate of H against the timescale",
    )
    section = Section.of(scales, "curves", question, Picture(scales.plot(panels), caption, alt))
    page.sections.append(replace(section, table=None))  # the figure has the same numbers
    page.add_notes(
        note for note in scales.notes if as_finding(note).kind != READ
    )  # the page names the file already
