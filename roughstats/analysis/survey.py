"""Several methods on each of several symbols, where one bad symbol does not stop the rest."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from roughstats._results import plain
from roughstats.data.sources import RealizedSource
from roughstats.errors import InputError
from roughstats.estimators.result import HurstEstimate
from roughstats.estimators.side_by_side import estimate_all, shared_notes
from roughstats.estimators.tables import fit_row, in_batches


@dataclass(frozen=True)
class Surveyed:
    """One symbol: its series and fits, or the reason why it has none."""

    name: str
    series: pd.Series | None
    fits: dict[str, HurstEstimate]
    error: str | None = None

    def to_dict(self) -> dict[str, Any]:
        span = dict.fromkeys(("observations", "start", "end"))
        if self.series is not None:
            span = {
                "observations": len(self.series),
                "start": self.series.index[0],
                "end": self.series.index[-1],
            }
        estimates = {method: fit.to_dict() for method, fit in self.fits.items()}
        return plain(
            {
                "name": self.name,
                **span,
                "notes": shared_notes(self.fits),
                "estimates": estimates,
                "error": self.error,
            }
        )


def survey(source: RealizedSource, symbols: list[str], methods: list[str], **options: Any) -> list[Surveyed]:
    read = [_read(source, symbol) for symbol in symbols]
    done = in_batches(partial(_estimated, methods, options), read, fits_each=len(methods))
    if all(each.error for each in done):
        raise InputError(
            done[0].error
            if len(done) == 1
            else f"No symbol could be estimated. {done[0].name}: {done[0].error}"
        )
    return done


def text_table(surveyed: list[Surveyed]) -> pd.DataFrame:
    """A row for each symbol; the first method has its interval."""

    def row(each: Surveyed) -> dict[str, str]:
        if each.error:
            return {"symbol": each.name, "verdict": f"failed: {each.error}"}
        first, *others = each.fits.values()
        return {
            "symbol": each.name,
            "periods": f"{first.observations:,}",
            first.method: f"{first.hurst:.3f}",
            "95% interval": "{:.3f} to {:.3f}".format(*first.conf_int()),
            **{fit.method: f"{fit.hurst:.3f}" for fit in others},
            "verdict": getattr(each.fits.get("whittle"), "verdict", ""),
        }

    table = pd.DataFrame(map(row, surveyed)).fillna("")
    return table[[*table.columns.drop("verdict"), "verdict"]]


def long_table(surveyed: list[Surveyed]) -> pd.DataFrame:
    """A row of numbers for each symbol and method."""
    rows = [{"symbol": each.name, "error": each.error} for each in surveyed if each.error]
    fitted = [
        {"symbol": each.name, "method": fit.method} | fit_row(fit)
        for each in surveyed
        for fit in each.fits.values()
    ]
    return pd.DataFrame(fitted + rows)


def _read(source: RealizedSource, symbol: str) -> Surveyed:
    try:
        return Surveyed(symbol, source.series(symbol), {})
    except InputError as error:
        return Surveyed(symbol, None, {}, str(error))


def _estimated(methods: list[str], options: dict[str, Any], read: Surveyed) -> Surveyed:
    try:
        return (
            read
            if read.error
            else Surveyed(read.name, read.series, estimate_all(read.series, methods, **options))
        )
    except InputError as error:
        return Surveyed(read.name, read.series, {}, str(error))
