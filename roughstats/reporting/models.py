"""The report's sections on models: a calibration, and a comparison with the series."""

from dataclasses import replace

import pandas as pd

from roughstats._math.normal import critical_value
from roughstats._results.findings import from_error
from roughstats.calibration.frontier import hurst_of
from roughstats.calibration.joint_wording import frontier_table
from roughstats.calibration.result import Calibration
from roughstats.calibration.skew import skew_term_structure
from roughstats.comparison.result import (
    Comparison,
    conclusion,
    relabelled,
    volatilities_of,
)
from roughstats.errors import InputError, message_of
from roughstats.figures import comparisons, fits
from roughstats.market.surface import OptionSurface
from roughstats.models.registry import registration_of
from roughstats.reporting.methods import COMPARISON_METHOD, OPTIONS_METHOD
from roughstats.reporting.page import Page, Picture, Section


def add_calibration(page: Page, fit: Calibration) -> None:
    """Add the fit to the options and, if a history had a say in it, the two sources' views of H."""
    family = registration_of(type(fit.model))
    caption = "Smiles against the market's, and the at-the-money skew on logarithmic axes."
    picture = Picture(replace(fit, frontier=None).plot(), caption)
    page.sections.append(Section.of(fit, "options", f"Does {family.label} fit the options?", picture))
    page.add_verdict(f"Options and history, in {family.label}. {fit.conclusion}", "options", fit._checks)
    if fit.frontier is not None and fit.history_method is not None:
        page.sections.append(_frontier(fit, fit.frontier))
    page.add_notes(fit.notes)
    page.method.append(OPTIONS_METHOD)
    page.references += filter(None, [family.reference])


def _frontier(fit: Calibration, frontier: pd.DataFrame) -> Section:
    """Return the section on a joint fit's frontier: at each H, the options' error and the history's z-score."""
    is_surface = fit.target == "surface"
    figure = fits.frontier(frontier, critical_value(fit.level), hurst_of(fit.model), is_surface)
    caption = "At each H, the best fit to the options, and how far that H lies from the history's own."
    table = frontier_table(fit, frontier).rename(
        columns={"hurst": "H", "rmse": "option error", "z_score": "z-score"}
    )
    if is_surface:
        table["option error"] = [f"{100 * error:.2f} points" for error in frontier["rmse"]]
    least = hurst_of(fit.options_model)
    answer = f"The history allows {_allowed(frontier)}. The options' error is least at {least:.2f}."
    question = "Do the options and the history agree on H?"
    return Section(
        "frontier",
        question,
        answer,
        Picture(figure, caption),
        table[["H", "option error", "z-score", "history"]],
    )


def _allowed(frontier: pd.DataFrame) -> str:
    """Return the range of H that the history accepts, in words."""
    hursts = frontier.loc[frontier["accepted"], "hurst"]
    if hursts.empty:
        return "no H of the table"
    lowest = f"{hursts.min():.2f}"
    highest = f"{hursts.max():.2f}"
    if lowest == highest:
        return f"an H of {lowest}"
    return f"an H of {lowest} to {highest}"


def add_skew(page: Page, surface: OptionSurface) -> None:
    """Add a section on how the options' skew falls with maturity, or a note if that cannot be measured."""
    try:
        found = skew_term_structure(surface)
    except InputError as error:
        page.add_notes([from_error("The skew has no term structure here.", message_of(error))])
        return
    picture = Picture.half(
        found.plot(),
        "Each expiry's skew, with no model, and the shapes fitted to it.",
        "The at-the-money skew against maturity, with a power law and its rivals",
    )
    section = Section.of(found, "skew", "Does the skew fall as a power law?", picture, leave_out=["fitted"])
    page.sections.append(section if len(found.forms) else replace(section, table=None))


def add_comparison(page: Page, comparison: Comparison) -> None:
    """Add a comparison's conclusion to the page's answer, and a section with each model's path and ranking."""
    families = {name: registration_of(type(model)) for name, model in comparison.models.items()}
    labels = {name: family.label for name, family in families.items()}
    named = relabelled(comparison, labels)
    page.add_verdict(conclusion(named), "models", comparison._checks)
    volatilities = volatilities_of(comparison)[["data", *comparison.ranking.index]].rename(columns=labels)
    picture = Picture(
        comparisons.side_by_side(volatilities),
        "The series among one simulated history of each model, on equal axes.",
    )
    question = "Whose paths pass for the market's?"
    section = Section.of(named, "models", question, picture, leave_out=["worst statistic", "checks"])
    # A model without a verdict has no row, since the page has no room to mark it.
    if section.table is not None:
        section = replace(section, table=section.table[named.ranking["reliable"].to_numpy()])
    page.sections.append(section)
    page.add_notes(comparison.notes)
    page.method.append(COMPARISON_METHOD)
    page.references += [family.reference for family in families.values() if family.reference]
