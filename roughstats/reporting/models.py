"""The report's sections on models: a calibration, and a comparison with the series."""

import pandas as pd

from roughstats.calibration.result import Calibration, findings
from roughstats.comparison.result import Comparison, bands_table, verdict
from roughstats.reporting.page import Picture, Section


def calibration_section(fit: Calibration) -> Section:
    caption = (
        "Smiles at six of the expiries, and the at-the-money skew on logarithmic axes. The frontier shows, for each "
        "H, the best fit to the options, and how far the history lies from histories simulated from that fit."
    )
    frontier = [] if fit.frontier is None else [frontier_table(fit.frontier)]
    return Section(
        "Options and history together", [*findings(fit), Picture.of(fit.plot(), caption), *frontier]
    )


def comparison_section(comparison: Comparison) -> Section:
    caption = (
        "The series beside one simulated history of each model, and each statistic within the models' bands."
    )
    verdicts = [
        f"{verdict(comparison, name)} The model: {model!r}." for name, model in comparison.models.items()
    ]
    table = ["A star marks a band that the data lie outside.", bands_table(comparison.table)]
    return Section("Models against the series", [*verdicts, Picture.of(comparison.plot(), caption), *table])


def ranking_table(ranking: pd.DataFrame) -> pd.DataFrame:
    formats = {"rmse": "{:.4f}", "inside_spread": "{:.0%}"}
    numbers = ranking.dropna(axis=1, how="all").reset_index()
    for name in numbers.select_dtypes("number"):
        numbers[name] = numbers[name].map(formats.get(str(name), "{:.3f}").format, na_action="ignore")
    return numbers.fillna("")


def frontier_table(frontier: pd.DataFrame) -> pd.DataFrame:
    formats = {
        "hurst": ".3f",
        "nu": ".3f",
        "eta": ".3f",
        "rho": ".3f",
        "kappa": ".2f",
        "rmse": ".4f",
        "skew_exponent": ".3f",
        "z_score": ".2f",
    }
    text = pd.DataFrame(
        {
            name: [format(value, spec) for value in frontier[name]]
            for name, spec in formats.items()
            if name in frontier
        }
    )
    return text.assign(history=frontier["accepted"].map({True: "allows", False: "rejects"}))
