"""What `roughstats estimate` adds on request: the tests, tables and series that a paper needs.

A `panel` has a member for each symbol. A member's `fits` are its estimates of H by method, `spectral` is Whittle's
among them or None, and `factors` is its comparison with models of smooth factors or None. `PaperFlags.check` runs
first, and ensures that the flags for one series get a single symbol and Whittle's method. `options` are always the
estimators' keyword options. The docstring of `PaperFlags` is its heading in --help.
"""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, cast

import typer

from roughstats._arguments.types import FilePath
from roughstats._runtime.output import check_output, write_text
from roughstats.cli.groups import groups_of
from roughstats.cli.inputs import DATA_SETS, SeriesFlags, companion_symbol, subjects_of
from roughstats.cli.printing import say_last
from roughstats.cli.saving import check_files, save_figure, save_table
from roughstats.errors import InputError

if TYPE_CHECKING:
    from roughstats._results.base import Described
    from roughstats.estimators.panel_estimates import PanelEstimates
    from roughstats.estimators.series_estimates import SeriesEstimates
    from roughstats.estimators.spectral.result import WhittleEstimate
    from roughstats.readers.realized.sources import RealizedSource


class Addition(NamedTuple):
    """One more result, and the keys that it adds to the command's JSON."""

    result: "Described"
    fields: dict[str, Any]


@dataclass(frozen=True)
class PaperFlags:
    """Further tests and tables."""

    parameters: Annotated[
        bool, typer.Option("--parameters", help="Show every parameter of the Whittle fit, with its interval.")
    ] = False
    find_break: Annotated[
        bool, typer.Option("--break", help="Test for a change in H at an unknown date.")
    ] = False
    versus: Annotated[
        str | None, typer.Option(metavar="NAME", help="Test whether another symbol or file has the same H.")
    ] = None
    versus_symbol: Annotated[
        str | None,
        typer.Option(help="The symbol to read from the file of --versus. [default: same as --symbol]"),
    ] = None
    pool: Annotated[bool, typer.Option("--pool", help="Estimate one pooled H for all the symbols.")] = False
    group: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=SYMBOLS",
            help="Pool H within groups and test whether the groups differ, as in banks=JPM,GS. Repeat "
            "it for each group.",
        ),
    ] = None
    common: Annotated[
        bool,
        typer.Option(
            "--common",
            help="Estimate H for the volatility that the symbols have in common, and for each symbol's "
            "remainder.",
        ),
    ] = False
    smoothed: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Save the estimated true variance and its bands, as .csv or .parquet."
        ),
    ] = None
    table: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Save a table of H by symbol and method, as .csv or .tex."),
    ] = None
    plot_factors: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Save the figure that compares the local H of the data with that of the smooth factor "
            "models.",
        ),
    ] = None

    def check(self, symbols: list[str], whittle: bool, factors: bool, inputs: list[FilePath | None]) -> None:
        """Refuse, before any long work, flags that do not suit the run and files that cannot be written.

        `whittle` and `factors` say whether Whittle's estimate and the smooth factors are fitted. No output may
        overwrite one of the `inputs`.
        """
        of_one_series = {
            "--parameters": self.parameters,
            "--break": self.find_break,
            "--versus": self.versus,
            "--smoothed": self.smoothed,
            "--plot-factors": self.plot_factors,
        }
        of_a_panel = {"--pool": self.pool, "--group": self.group, "--common": self.common}
        for flag, asked in (of_one_series | of_a_panel).items():
            if asked and not whittle:
                raise InputError(f"{flag} is for the method whittle. Add --method whittle, or leave it out.")
            if asked and len(symbols) > 1 and flag in of_one_series:
                raise InputError(f"{flag} takes one series. Choose it with --symbol.")
            if asked and len(symbols) < 2 and flag in of_a_panel:
                raise InputError(
                    f"{flag} needs several symbols. Give a file that has several, and leave out --symbol."
                )
        if self.group:
            groups_of(self.group, symbols)
        if self.versus_symbol and not self.versus:
            raise InputError("--versus-symbol needs a file. Give it with --versus.")
        if self.plot_factors and not factors:
            raise InputError(
                "--plot-factors draws the smooth factor models, which --no-factors skips. Give only "
                "one of the two."
            )
        sources = [*inputs, self.versus]
        check_files(table=self.smoothed, figure=self.plot_factors, inputs=sources)
        # `check_files` accepts only CSV and Parquet for a table, so a LaTeX file gets the general check of a path.
        if self.table is not None and self.table.suffix.lower() == ".tex":
            check_output(self.table, sources)
        else:
            check_files(table=self.table, figure=None, inputs=sources)

    def additions(
        self,
        panel: "PanelEstimates",
        source: "RealizedSource",
        series_flags: SeriesFlags,
        options: dict[str, Any],
    ) -> dict[str, Addition]:
        """Compute the results of --parameters, --break, --versus, --pool, --group and --common, for those given.

        Each is under the label that prefixes the names of its checks. `source` is the opened data of the `panel`, and
        `series_flags` say how it was read, which --versus needs for its own series.
        """
        import roughstats as rs
        from roughstats.estimators.equality.pool import pooled

        first = panel.members[0]
        # `check` has ensured that Whittle's method was run if any of these flags was given.
        fit = cast("WhittleEstimate", first.spectral)
        added = {}
        if self.parameters:
            from roughstats.reporting.addenda import WhittleParameters

            found = WhittleParameters(fit)
            added["parameters"] = Addition(
                found, {"parameters": found.table, "log_likelihood": found.log_likelihood}
            )
        if self.find_break:
            test = rs.hurst_break(fit)
            added["break"] = Addition(test, {"break": test.to_dict()})
        if self.versus is not None:
            other = self._other_series(self.versus, source, series_flags, options)
            added["difference"] = _difference(first, other, Path(self.versus).name)
        if self.pool or self.group:
            groups = groups_of(self.group, source.symbols) if self.group else None
            result = pooled({each.name: each for each in panel.members}, groups)
            added["pooled"] = Addition(result, {"pooled": result.to_dict()})
        if self.common:
            from roughstats.estimators.common.split import split_estimates

            parts = split_estimates(panel.members, options)
            added["common"] = Addition(parts, {"common": parts.to_dict()})
        return added

    def _other_series(
        self, name: str, source: "RealizedSource", series_flags: SeriesFlags, options: dict[str, Any]
    ) -> "SeriesEstimates":
        """Return Whittle's estimate for the series of --versus.

        `name` is a file or a data set if there is one of that name. Otherwise it is a symbol in `source`, the first
        series' file.
        """
        from roughstats.estimators.catalogue import WHITTLE, options_for
        from roughstats.estimators.survey import SurveyPlan, survey
        from roughstats.readers.symbols import pick_symbol

        if Path(name).expanduser().is_file() or name in DATA_SETS:
            other_flags = replace(series_flags, symbol=self.versus_symbol or series_flags.symbol)
            source = other_flags.open([name], keep_minute_prices=True)
            symbol = companion_symbol(
                source.symbols, chosen=self.versus_symbol, main=series_flags.symbol, keyword="versus_symbol"
            )
        else:
            symbol = pick_symbol(source.symbols, name)
        plan = SurveyPlan({WHITTLE.name: WHITTLE}, options_for(WHITTLE, options), implied=True)
        (estimates,) = survey(subjects_of(source, [symbol]), plan)
        return estimates

    def save(self, panel: "PanelEstimates") -> None:
        """Write the files that --smoothed, --plot-factors and --table ask for."""
        first = panel.members[0]
        if self.smoothed and first.spectral:
            save_table(first.spectral.smoothed().reset_index(), self.smoothed)
        if self.plot_factors and first.factors:
            save_figure(first.factors.plot(), self.plot_factors)
        if self.table and self.table.suffix.lower() == ".tex":
            write_text(self.table, panel.wide_table().to_latex())
            say_last(f"Wrote {self.table}")
        elif self.table:
            save_table(panel.wide_table().reset_index(), self.table)


def _difference(first: "SeriesEstimates", other: "SeriesEstimates", other_name: str) -> Addition:
    """Return the test that two series have the same H, by the first method that both have, or else by Whittle's."""
    import roughstats as rs
    from roughstats.estimators.series_estimates import IMPLIED

    # Only one of the two may have an intraday estimate, so prefer a method that both have. But a volatility index is
    # always compared by the H behind it.
    common_methods = [method for method in first.fits if method in other.fits]
    if common_methods and IMPLIED not in (*first.fits, *other.fits):
        fits = (first.fits[common_methods[0]], other.fits[common_methods[0]])
        result = rs.hurst_difference(*fits, names=(first.name, other_name))
    else:
        result = rs.hurst_difference(first.spectral, other.spectral, names=(first.name, other_name))
    return Addition(result, {"difference": result.to_dict()})
