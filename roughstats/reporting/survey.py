"""Several methods on each of several symbols, where one bad symbol does not stop the rest."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pandas as pd

from roughstats._results.base import counted, plain
from roughstats._results.findings import about, as_finding, from_error
from roughstats._results.notes import from_closes, notes_of
from roughstats.data.realized.sources import RealizedSource
from roughstats.errors import InputError, message_of
from roughstats.estimators.catalogue import ESTIMATORS, WHITTLE, Estimator, options_for
from roughstats.estimators.diagnostics import SHORT_SAMPLE
from roughstats.estimators.estimate import quiet_estimate
from roughstats.estimators.factors.compare import factors_of
from roughstats.estimators.factors.result import FactorComparison
from roughstats.estimators.method_tables import MethodTable, joined_by_method
from roughstats.estimators.result import HurstEstimate
from roughstats.estimators.side_by_side import estimate_all, leading, shared_notes
from roughstats.estimators.spectral.result import IntradayEstimate, WhittleEstimate
from roughstats.estimators.tables import FEWEST_FACTORS, factors_text, fit_row, in_batches

INTRADAY = "whittle_intraday"


@dataclass(frozen=True)
class Surveyed:
    """One symbol: its series and fits, the one to quote first, or the reason why it has none."""

    name: str
    series: pd.Series | None
    fits: dict[str, HurstEstimate]
    error: str | None = None
    remarks: tuple[str, ...] = ()
    prices: pd.Series | None = None
    factors: FactorComparison | None = None

    @property
    def spectral(self) -> WhittleEstimate | None:
        """Whittle's estimate; the intraday one if that leads."""
        return next((fit for fit in self.fits.values() if isinstance(fit, WhittleEstimate)), None)

    @property
    def quoted(self) -> HurstEstimate:
        """Whittle's estimate if there is one, and else the first."""
        return self.spectral or leading(self.fits)

    @property
    def span(self) -> dict[str, Any]:
        if self.series is None:
            return dict.fromkeys(("observations", "start", "end"))
        return plain(
            {"observations": len(self.series), "start": self.series.index[0], "end": self.series.index[-1]}
        )

    @property
    def daily(self) -> WhittleEstimate | None:
        """Whittle's estimate from the series itself."""
        return _daily(self.fits)

    @property
    def fewest_factors(self) -> float:
        return math.nan if self.factors is None else self.factors._as_number

    @property
    def notes(self) -> list[str]:
        notes = list(dict.fromkeys([*self.remarks, *shared_notes(self.fits)]))
        if INTRADAY not in self.fits or self.daily is None:
            return notes
        own = set(self.fits[INTRADAY].notes) - set(self.daily.notes)
        return [
            about("In the intraday estimate", note) if note in own and as_finding(note).kind else note
            for note in notes
        ]

    @property
    def advice(self) -> str:
        """Why the intraday estimate leads, if it does."""
        if leading(self.fits) is not self.fits.get(INTRADAY):
            return ""
        short = self.daily is None or self.daily.observations < SHORT_SAMPLE
        reason = "is too short" if short else "cannot tell"
        return f"This is the intraday estimate, which leads because the daily series {reason}."

    def to_dict(self) -> dict[str, Any]:
        estimates = {method: fit.to_dict() for method, fit in self.fits.items()}
        return plain(
            {
                "name": self.name,
                **self.span,
                "notes": self.notes,
                "estimates": estimates,
                "error": self.error,
                "factors": None if self.factors is None else self.factors.to_dict(),
            }
        )


def label_of(method: str) -> str:
    return f"{WHITTLE.label}, intraday" if method == INTRADAY else ESTIMATORS[method].label


def survey(
    source: RealizedSource,
    symbols: list[str],
    methods: list[Estimator],
    *,
    factors: bool = True,
    **options: Any,
) -> list[Surveyed]:
    read = [_read(source, symbol) for symbol in symbols]
    done = in_batches(partial(_estimated, methods, factors, options), read, fits_each=len(methods))
    if all(each.error for each in done):
        first = done[0].error or ""
        raise InputError(
            first if len(done) == 1 else about(f"No symbol could be estimated. {done[0].name}", first)
        )
    return done


def panel_answer(surveyed: list[Surveyed]) -> str:
    fitted = [each for each in surveyed if not each.error]
    hursts = pd.Series([each.quoted.hurst for each in fitted])
    answer = (
        f"H runs from {hursts.min():.2f} to {hursts.max():.2f} over {counted(len(fitted), 'symbol')}, with a median of "
        f"{hursts.median():.2f}."
    )
    if verdicts := [each.spectral.verdict for each in fitted if each.spectral]:
        answer += f" The data show roughness in {verdicts.count('rough') or 'none'} of them."
    if len(fitted) < len(surveyed):
        answer += f" Another {len(surveyed) - len(fitted):,} failed."
    return answer


def text_table(surveyed: list[Surveyed], worded: Callable[[str], str]) -> pd.DataFrame:
    """A row for each symbol; the first method has its interval."""

    def row(each: Surveyed) -> dict[str, str]:
        if each.error:
            return {"symbol": each.name, "verdict": f"failed: {worded(each.error)}"}
        (lead, first), *others = each.fits.items()
        return {
            "symbol": each.name,
            "periods": f"{first.observations:,}",
            first.method: f"{first.hurst:.3f}" + (" (intraday)" if lead == INTRADAY else ""),
            "95% interval": "{:.3f} to {:.3f}".format(*first.conf_int()),
            **{method: f"{fit.hurst:.3f}" for method, fit in others if method != first.method},
            **({"smooth factors": factors_text(each.fewest_factors)} if each.factors else {}),
            "verdict": each.spectral.verdict if each.spectral else "",
        }

    table = pd.DataFrame(map(row, surveyed)).fillna("")
    return table[[*table.columns.drop("verdict"), "verdict"]]


def long_table(surveyed: list[Surveyed]) -> pd.DataFrame:
    """A row of numbers for each symbol and method."""
    rows = [{"symbol": each.name, "error": each.error} for each in surveyed if each.error]
    fitted = [
        {"symbol": each.name, "method": method} | _row(each, fit)
        for each in surveyed
        for method, fit in each.fits.items()
    ]
    return pd.DataFrame(fitted + rows)


def wide_table(surveyed: list[Surveyed]) -> MethodTable:
    """A row for each symbol, and columns for each method."""
    index = pd.Index([each.name for each in surveyed], name="symbol")
    tables = {}
    for method in dict.fromkeys(method for each in surveyed for method in each.fits):
        rows = [
            _row(each, each.fits[method])
            if method in each.fits
            else {"verdict": "", "notes": "", "error": each.error or ""}
            for each in surveyed
        ]
        tables[method] = pd.DataFrame(rows, index)
    return joined_by_method(tables)


def leading_table(surveyed: list[Surveyed]) -> pd.DataFrame:
    """A row of numbers for each symbol that has an estimate."""
    fitted = [each for each in surveyed if not each.error]
    index = pd.Index([each.name for each in fitted], name="symbol")
    return pd.DataFrame([_row(each, leading(each.fits)) for each in fitted], index)


def _row(surveyed: Surveyed, fit: HurstEstimate) -> dict[str, Any]:
    if surveyed.factors is None or fit is not surveyed.spectral:
        return fit_row(fit)
    return fit_row(fit) | {FEWEST_FACTORS: surveyed.fewest_factors}


def _read(source: RealizedSource, symbol: str) -> Surveyed:
    try:
        return Surveyed(symbol, source.series(symbol), {}, prices=source.intraday_prices(symbol))
    except InputError as error:
        return Surveyed(symbol, None, {}, message_of(error))


def _estimated(methods: list[Estimator], factors: bool, options: dict[str, Any], read: Surveyed) -> Surveyed:
    if read.series is None:
        return read
    remarks = notes_of(read.series)
    spectral = [each for each in methods if each.spectral]
    if from_closes(read.series) and spectral and len(methods) > len(spectral):
        methods = spectral
        remarks.append("The other methods need a realized variance, and were left out.")
    fits, failure = {}, None
    try:
        fits = estimate_all(read.series, methods, **options)
    except InputError as error:
        failure = message_of(error)
    if read.prices is not None and spectral:
        try:
            fits = _with_intraday(fits, read.prices, options)
        except InputError as error:
            remarks.append(from_error("There is no intraday estimate.", message_of(error)))
    if not fits:
        return Surveyed(read.name, read.series, {}, failure)
    if failure:
        remarks.append(from_error("There is only the intraday estimate.", failure))
    done = replace(read, fits=fits, remarks=tuple(remarks), prices=None)
    return replace(done, factors=factors_of(done.spectral)) if factors and done.spectral else done


def _with_intraday(
    fits: dict[str, HurstEstimate], prices: pd.Series, options: dict[str, Any]
) -> dict[str, HurstEstimate]:
    fit = quiet_estimate(prices, kind="prices", **options_for(WHITTLE, options, same_period=False))[0]
    if not isinstance(fit, IntradayEstimate):
        raise InputError("The prices were kept too coarsely for it: use a shorter sampling.")
    daily = _daily(fits)
    enough = daily is not None and daily.observations >= SHORT_SAMPLE and daily.verdict != "undecided"
    return fits | {INTRADAY: fit} if enough else {INTRADAY: fit} | fits


def _daily(fits: dict[str, HurstEstimate]) -> WhittleEstimate | None:
    return next((fit for fit in fits.values() if type(fit) is WhittleEstimate), None)
