"""The report's sections on models: a calibration, and a comparison with the series."""

from dataclasses import replace

import pandas as pd

from roughstats._math.normal import critical_value
from roughstats._results.base import counted
from roughstats._results.findings import from_error
from roughstats.calibration.frontier import hurst_of
from roughstats.calibration.result import Calibration
from roughstats.calibration.skew import skew_term_structure
from roughstats.calibration.wording import error_text, parameter_table
from roughstats.comparison.result import Comparison, conclusion, passing, ranking_table, volatilities_of
from roughstats.data.options.surface import OptionSurface
from roughstats.errors import InputError, message_of
from roughstats.figures import comparisons, fits
from roughstats.models.parameters import shape_of
from roughstats.models.registry import registration_of
from roughstats.reporting.methods import COMPARISON_METHOD, OPTIONS_METHOD
from roughstats.reporting.page import Page, Picture, Section


def add_calibration(page: Page, fit: Calibration) -> None:
    family = registration_of(type(fit.model))
    name, inside = family.label, fit.inside_spread
    answer = (
        f"With H = {hurst_of(fit.model):.2f}, its error is {error_text(fit, fit.rmse)} (root mean square)"
    )
    answer += (
        "."
        if inside is None
        else f", and {inside:.0%} of {counted(len(fit.quotes), 'quote')} are inside the spread."
    )
    answer += " The search did not converge." * (not fit.converged)
    caption = "Smiles against the market's, and the at-the-money skew on logarithmic axes."
    picture = Picture(replace(fit, frontier=None).plot(), caption)
    page.sections.append(
        Section("options", f"Does {name} fit the options?", answer, picture, parameter_table(fit))
    )
    if fit.frontier is not None and fit.conclusion:
        figure = fits.frontier(
            fit.frontier, critical_value(fit.level), hurst_of(fit.model), fit.target == "surface"
        )
        caption = "At each H, the best fit to the options, and how far that H lies from the history's own."
        table = frontier_table(fit).rename(
            columns={"hurst": "H", "rmse": "option error", "z_score": "z-score"}
        )
        if fit.target == "surface":
            table["option error"] = [f"{100 * error:.2f} points" for error in fit.frontier["rmse"]]
        shown = table[["H", "option error", "z-score", "history"]]
        question = "Do the options and the history agree on H?"
        least = hurst_of(fit.options_model)
        answer = f"The history allows {_allowed(fit.frontier)}. The options' error is least at {least:.2f}."
        page.sections.append(Section("frontier", question, answer, Picture(figure, caption), shown))
        page.verdicts.append(f"Options and history, in {name}. {fit.conclusion}")
    page.add_notes(fit.notes)
    page.method.append(OPTIONS_METHOD)
    page.references += filter(None, [family.reference])


def _allowed(frontier: pd.DataFrame) -> str:
    hursts = frontier.loc[frontier["accepted"], "hurst"]
    if hursts.empty:
        return "no H of the table"
    return "an H of " + " to ".join(dict.fromkeys(f"{each:.2f}" for each in (hursts.min(), hursts.max())))


def add_skew(page: Page, surface: OptionSurface) -> None:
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
    table = found._table().drop(columns="fitted") if len(found.forms) else None
    page.sections.append(
        Section("skew", "Does the skew fall as a power law?", found.conclusion, picture, table)
    )


def add_comparison(page: Page, comparison: Comparison) -> None:
    families = {name: registration_of(type(model)) for name, model in comparison.models.items()}
    labels = {name: family.label for name, family in families.items()}
    named = replace(comparison, ranking=comparison.ranking.rename(index=labels))
    best, answer = named.ranking.iloc[0], conclusion(named)
    page.verdicts.append(answer)
    if passing(named):
        answer += f" The nearest model misses most on the {best['worst_statistic']}."
    volatilities = volatilities_of(comparison)[["data", *comparison.ranking.index]].rename(columns=labels)
    picture = Picture(
        comparisons.side_by_side(volatilities),
        "The series among one simulated history of each model, on equal axes.",
    )
    table = ranking_table(named).drop(columns="worst statistic")
    page.sections.append(Section("models", "Whose paths pass for the market's?", answer, picture, table))
    page.add_notes(comparison.notes)
    page.method.append(COMPARISON_METHOD)
    page.references += [family.reference for family in families.values() if family.reference]


def fits_table(ranking: pd.DataFrame) -> pd.DataFrame:
    formats = {"rmse": "{:.4f}", "inside_spread": "{:.0%}"}
    numbers = ranking.dropna(axis=1, how="all").reset_index()
    for name in numbers.select_dtypes("number"):
        numbers[name] = numbers[name].map(formats.get(str(name), "{:.3f}").format, na_action="ignore")
    return numbers.fillna("")


def frontier_table(fit: Calibration) -> pd.DataFrame:
    frontier = pd.DataFrame(fit.frontier)
    shape = dict.fromkeys(shape_of(fit.model), 2)
    places = {"hurst": 3, **shape, "rmse": 4, "skew_exponent": 2, "z_score": 1}
    text = {
        name: [f"{value:z.{n}f}" for value in frontier[name]]
        for name, n in places.items()
        if name in frontier
    }
    return pd.DataFrame(text).assign(history=frontier["accepted"].map({True: "allows", False: "rejects"}))
