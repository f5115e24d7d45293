"""The report's sections on models: a calibration to options, the options' skew, and a comparison with the series.

Each `add_` function changes the `Page` that it is given. A page has an answer, to which `add_verdict` adds a sentence
and its checks, and lists of `sections`, `notes`, `method` paragraphs and `references`. `Section.of` makes a section
from a result's own answer, checks and main table, less the columns in `leave_out`. A model family's registration has
its `label` for display, and its `reference` in the literature, if any.

A "joint fit" is a calibration to both the options and a history of realized variance. Its `frontier` has a row for each
`hurst`: the best `rmse` on the options at that H, its `z_score` against the history's H, and whether it is `accepted`.
"""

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
    false_rejection_sentence,
    main_test_sentence,
    relabelled,
    volatilities_of,
)
from roughstats.errors import InputError, message_of
from roughstats.figures import comparisons, fits
from roughstats.market.surface import OptionSurface
from roughstats.models.registry import registration_of
from roughstats.reporting.methods import COMPARISON_METHOD, OPTIONS_METHOD
from roughstats.reporting.page import Page, Picture, Section

_FIT_ENLARGEMENT = 1.25


def add_calibration(page: Page, fit: Calibration) -> None:
    """Add a section on the fit to the options and, if a history gave an H too, one on whether the two agree.

    The page also gets the fit's conclusion and checks in its answer, and its notes, method and reference.
    """
    family = registration_of(type(fit.model))
    caption = (
        "The model's smiles and at-the-money skew against the market's, the errors of the fit, and the fitted "
        "forward variance curve. If the model's clock runs at a varying speed to follow that curve, the speed is "
        "shown too."
    )
    # Plot the fit without its frontier, which gets a section of its own.
    figure = replace(fit, frontier=None).plot()
    # The residuals' colour bar narrows every panel, and a phone shows each panel at its full width.
    figure.set_size_inches(_FIT_ENLARGEMENT * figure.get_size_inches())
    picture = Picture(figure, caption)
    page.sections.append(
        Section.of(fit, name="options", question=f"Does {family.label} fit the options?", picture=picture)
    )
    page.add_verdict(
        f"The options and the history were fitted with {family.label}. {fit.conclusion}",
        part="options",
        checks=fit._checks,
    )
    if fit.frontier is not None and fit.history_method is not None:  # the history gave an H
        page.sections.append(_frontier_section(fit, fit.frontier))
    page.add_notes(fit.notes)
    page.method.append(OPTIONS_METHOD)
    page.references += filter(None, [family.reference])


def _frontier_section(fit: Calibration, frontier: pd.DataFrame) -> Section:
    """Return the section on a joint fit's frontier: at each H, the options' error and the history's z-score."""
    # A fit to the surface has errors in implied volatility, which are shown in points. Otherwise they are in skew.
    is_surface = fit.target == "surface"
    # The figure marks the joint fit's H, and the z-scores that are accepted at the confidence level `fit.level`.
    figure = fits.frontier(
        frontier, critical=critical_value(fit.level), hurst=hurst_of(fit.model), in_points=is_surface
    )
    caption = (
        "For each value of H: the error of the best fit to the options, and the distance from the "
        "history's estimate in standard errors."
    )
    # This is the frontier as text, with a column "history" that says whether the history allows each H.
    table = frontier_table(fit, frontier).rename(
        columns={"hurst": "H", "rmse": "option error", "z_score": "z-score"}
    )
    options_hurst = hurst_of(fit.options_model)  # of the fit to the options alone
    answer = (
        f"Of the values of H in the table, the history allows {_accepted_range_text(frontier)}. The options are "
        f"fitted best at H = {options_hurst:.2f}."
    )
    question = "Do the options and the history agree on H?"
    return Section(
        name="frontier",
        question=question,
        answer=answer,
        picture=Picture(figure, caption),
        table=table[["H", "option error", "z-score", "history"]],
    )


def _accepted_range_text(frontier: pd.DataFrame) -> str:
    """Return the range of H that the history accepts, in words."""
    hursts = frontier.loc[frontier["accepted"], "hurst"]
    if hursts.empty:
        return "none"
    lowest = f"{hursts.min():.2f}"
    highest = f"{hursts.max():.2f}"
    if lowest == highest:
        return f"only {lowest}"
    return f"those from {lowest} to {highest}"


def add_skew(page: Page, surface: OptionSurface) -> None:
    """Add a section on how the options' skew falls with maturity, or a note if that cannot be measured."""
    try:
        found = skew_term_structure(surface)
    except InputError as error:
        page.add_notes(
            [from_error("The term structure of the skew could not be measured.", message_of(error))]
        )
        return
    picture = Picture.half(
        found.plot(),
        caption="The skew of each expiry, measured without a model, and the curves fitted to it.",
        alt="The at-the-money skew against maturity, with a power law and the alternative curves",
    )
    section = Section.of(
        found,
        name="skew",
        question="Does the skew fall as a power law?",
        picture=picture,
        leave_out=["fitted"],
    )
    # `forms` has a row for each curve that was fitted to the skews. Without any, the section has no table.
    page.sections.append(section if len(found.forms) else replace(section, table=None))


def add_comparison(page: Page, comparison: Comparison) -> None:
    """Add a comparison's conclusion to the page's answer, and a section with each model's path and ranking.

    A `Comparison` tests whether each of its `models` simulates histories like the series. Its `ranking` has a row for
    each model, the highest p-value first, and that row is `reliable` if the model passed its checks.
    """
    families = {name: registration_of(type(model)) for name, model in comparison.models.items()}
    labels = {name: family.label for name, family in families.items()}
    named = relabelled(comparison, labels)  # the same comparison, with the labels as its models' names
    page.add_verdict(conclusion(named), part="models", checks=comparison._checks)
    # These are the annual volatilities of the series, and of one simulated history of each model, in order of rank.
    volatilities = volatilities_of(comparison)[["data", *comparison.ranking.index]].rename(columns=labels)
    # The page shows no legends, so the caption also says how to read the table.
    caption = (
        "The data and one simulated history of each model, on equal axes. In the table, a lower score is better, "
        f"and the columns after the distance are p-values. {false_rejection_sentence(named)}"
    )
    picture = Picture(comparisons.side_by_side(volatilities), caption.strip())
    question = "Which models' paths look like the data?"
    section = Section.of(
        named, name="models", question=question, picture=picture, leave_out=["worst statistic", "checks"]
    )
    section = replace(section, answer=main_test_sentence(named))  # the page's answer names the best model
    # A model that failed a check has no verdict. It loses its row, since the page has no room to mark it.
    if section.table is not None:
        section = replace(section, table=section.table[named.ranking["reliable"].to_numpy()])
    page.sections.append(section)
    page.add_notes(comparison.notes)
    page.method.append(COMPARISON_METHOD)
    page.references += [family.reference for family in families.values() if family.reference]
