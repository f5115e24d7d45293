"""What `roughstats estimate` adds on request: the tests, tables and series that a paper needs."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, cast

import typer

from roughstats._arguments.types import FilePath
from roughstats._runtime.output import check_output, write_text
from roughstats.cli.inputs import DATA_SETS, Reading
from roughstats.cli.printing import say_last
from roughstats.cli.saving import check_files, save_figure, save_table
from roughstats.errors import InputError

if TYPE_CHECKING:
    from roughstats.data.realized.sources import RealizedSource
    from roughstats.estimators.spectral.result import WhittleEstimate
    from roughstats.reporting.survey import Surveyed


class Addition(NamedTuple):
    """One result, for JSON and for the terminal."""

    fields: dict[str, Any]
    text: str


@dataclass(frozen=True)
class Paper:
    """For a paper."""

    parameters: Annotated[
        bool, typer.Option("--parameters", help="Add an interval for each of Whittle's parameters.")
    ] = False
    find_break: Annotated[
        bool, typer.Option("--break", help="Test for a change in H at an unknown date.")
    ] = False
    versus: Annotated[
        str | None, typer.Option(metavar="NAME", help="Test that another symbol, or file, has the same H.")
    ] = None
    pool: Annotated[bool, typer.Option("--pool", help="Add one H for all the symbols.")] = False
    smoothed: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Save the latent variance with bands, as .csv or .parquet."),
    ] = None
    table: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save a table of symbols by methods, as .csv or .tex.")
    ] = None
    plot_factors: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the figure of local slopes and smooth factors.")
    ] = None

    def check(self, symbols: int, whittle: bool, factors: bool, inputs: list[FilePath | None]) -> None:
        """Before any long work."""
        of_one_series = {
            "--parameters": self.parameters,
            "--break": self.find_break,
            "--versus": self.versus,
            "--smoothed": self.smoothed,
            "--plot-factors": self.plot_factors,
        }
        for flag, asked in (of_one_series | {"--pool": self.pool}).items():
            if asked and not whittle:
                raise InputError(f"{flag} is for the method whittle. Add --method whittle, or leave it out.")
            if asked and symbols > 1 and flag in of_one_series:
                raise InputError(f"{flag} takes one series. Choose it with --symbol.")
        if self.pool and symbols < 2:
            raise InputError(
                "--pool needs several symbols. Give a file that has them, and leave out --symbol."
            )
        if self.plot_factors and not factors:
            raise InputError("--plot-factors draws what --no-factors leaves out. Give only one of them.")
        sources = [*inputs, self.versus]
        check_files(self.smoothed, self.plot_factors, sources)
        if self.table is not None and self.table.suffix.lower() == ".tex":
            check_output(self.table, sources)
        else:
            check_files(self.table, None, sources)

    def of_series(
        self, first: "Surveyed", source: "RealizedSource", reading: Reading, options: dict[str, Any]
    ) -> list[Addition]:
        import roughstats as rs
        from roughstats._results.base import plain

        fit = cast("WhittleEstimate", first.spectral)
        added = []
        if self.parameters:
            table, likelihood = fit.parameters, fit.log_likelihood
            heading = f"Parameters of {fit.measured}, with 95% intervals. Log likelihood: {likelihood:,.1f}."
            text = table.rename_axis(None).to_string(float_format="{:.3g}".format)
            added.append(
                Addition(plain({"parameters": table, "log_likelihood": likelihood}), f"{heading}\n{text}")
            )
        if self.find_break:
            found = rs.hurst_break(fit)
            added.append(Addition({"break": found.to_dict()}, found.conclusion))
        if self.versus is not None:
            added.append(_difference(first, self.versus, source, reading, options))
        return added

    def of_panel(self, surveyed: list["Surveyed"]) -> list[Addition]:
        from roughstats.estimators.equality.pool import pooled

        if not self.pool:
            return []
        result = pooled({each.name: each.spectral or each.error or "" for each in surveyed})
        return [Addition({"pooled": result.to_dict()}, result.conclusion)]

    def save(self, surveyed: list["Surveyed"]) -> None:
        from roughstats.reporting.survey import wide_table

        first = surveyed[0]
        if self.smoothed and first.spectral:
            save_table(first.spectral.smoothed().reset_index(), self.smoothed)
        if self.plot_factors and first.factors:
            save_figure(first.factors.plot(), self.plot_factors)
        if self.table and self.table.suffix.lower() == ".tex":
            write_text(self.table, wide_table(surveyed).to_latex())
            say_last(f"Wrote {self.table}")
        elif self.table:
            save_table(wide_table(surveyed).reset_index(), self.table)


def _difference(
    first: "Surveyed", name: str, source: "RealizedSource", reading: Reading, options: dict[str, Any]
) -> Addition:
    """`name` is a file or data set if there is one, and else a symbol of the first series' file."""
    import roughstats as rs
    from roughstats.cli.printing import say_notes
    from roughstats.data.symbols import pick_symbol
    from roughstats.estimators.catalogue import WHITTLE
    from roughstats.reporting.survey import survey

    if Path(name).expanduser().is_file() or name in DATA_SETS:
        source = reading.open([name], by_the_minute=True)
        symbol = pick_symbol(source.symbols, reading.symbol if len(source.symbols) > 1 else None)
    else:
        symbol = pick_symbol(source.symbols, name)
    other = survey(source, [symbol], [WHITTLE], factors=False, **options)[0]
    say_notes(other.notes, f"{name}: ")
    # Like is set against like, where only one of the two has an intraday estimate.
    shared = next((method for method in first.fits if method in other.fits), None)
    fits = (first.fits[shared], other.fits[shared]) if shared else (first.spectral, other.spectral)
    result = rs.hurst_difference(*fits, names=(first.name, Path(name).name))
    return Addition({"difference": result.to_dict()}, result.conclusion)
