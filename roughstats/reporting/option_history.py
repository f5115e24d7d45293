"""The report's sections on options of many dates: every reading of H, the pooled fit, and how the surface moves.

Each source is measured on its own. In particular the pooled fit does not use the history, so that the two can be
compared.
"""

from collections.abc import Mapping
from typing import Any

from roughstats._results.checks import failures
from roughstats._results.findings import from_error
from roughstats.calibration.dynamics.measure import surface_dynamics
from roughstats.calibration.pooled.calibrate import calibrate_pooled
from roughstats.errors import InputError, message_of
from roughstats.market.surface import OptionSurface
from roughstats.market.surfaces import dated_keys
from roughstats.models.registry import registration_of
from roughstats.reporting.methods import OPTION_HISTORY_METHOD
from roughstats.reporting.page import Page, Picture, Section
from roughstats.reporting.readings import (
    HurstReading,
    HurstReadings,
    pooled_reading,
    reading_of,
    skew_reading,
)


def add_option_history(
    page: Page, surfaces: Mapping[Any, OptionSurface], model: str, fit_options: dict[str, Any]
) -> list[HurstReading]:
    """Add sections on the pooled fit of `model` and on the surface's moves, and return the options' readings of H.

    `fit_options` are further arguments of `calibrate_pooled`. If the moves cannot be measured, a note says why.
    """
    readings = [skew_reading(surfaces)]

    pooled = calibrate_pooled(surfaces, model, **fit_options)
    family = registration_of(type(pooled.model))
    picture = Picture(
        pooled.plot(),
        "The parameters that are fitted separately for each date, and the error of each date's fit.",
    )
    question = f"Does one {family.label} model fit the options of every date?"
    page.sections.append(Section.of(pooled, name="pooled", question=question, picture=picture))
    # The section shows its own failed checks. As notes, they would stand under the headline and seem to be about it.
    shown_in_section = {check.finding for check in failures(pooled._checks)}
    page.add_notes(note for note in pooled.notes if note not in shown_in_section)
    page.references += filter(None, [family.reference])
    readings.append(pooled_reading(pooled))

    try:
        moves = surface_dynamics(surfaces)
    except InputError as error:
        page.add_notes([from_error("The surface's moves were not measured.", message_of(error))])
    else:
        picture = Picture.half(
            moves.plot(),
            caption="How far a return moves the implied volatility of each maturity, and the curves "
            "fitted to these responses.",
            alt="The response to a return against maturity, with a power law and the alternative curves",
        )
        question = "How does the surface move with returns?"
        page.sections.append(Section.of(moves, name="moves", question=question, picture=picture))
        page.add_notes(moves.notes)
        readings.append(reading_of("moves of the surface", moves))

    page.method.append(OPTION_HISTORY_METHOD)
    dates = [date for date, _ in dated_keys(surfaces)]
    return [reading.covering(dates) for reading in readings if reading is not None]


def add_readings(page: Page, readings: list[HurstReading]) -> None:
    """Put a section with every reading of H first on the page, and add their agreement to the page's answer."""
    together = HurstReadings(readings)
    caption = (
        "The estimate of H from each source, with its 95% interval. A cross marks an estimate that "
        "failed a check and should not be quoted."
    )
    picture = Picture(together.plot(), caption, ("Every estimate of H with its interval, and a line at 1/2",))
    question = "Do the history and the options give the same H?"
    page.sections.insert(0, Section.of(together, name="readings", question=question, picture=picture))
    if together.reliable:
        page.add_verdict(together.conclusion, part="readings", checks=together._checks)
