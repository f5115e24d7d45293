"""Several methods' estimates from one series, of which one is to be quoted."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from roughstats._results.base import Result
from roughstats._results.blocks import Block, Depth, Sentence, TextTable, answer
from roughstats._results.checks import Check, failure_names, failures, of_part
from roughstats._results.findings import FAILED_CHECK, ROUTINE, about, as_finding, from_error, of_kind
from roughstats._results.words import moment_text
from roughstats.estimators.catalogue import ESTIMATORS, WHITTLE
from roughstats.estimators.classical.autocorrelation import AutocorrelationEstimate, memory_sentence
from roughstats.estimators.estimate_checks import SHORT_SAMPLE
from roughstats.estimators.factors.result import FactorComparison
from roughstats.estimators.result import HurstEstimate
from roughstats.estimators.spectral.result import IntradayEstimate, WhittleEstimate

INTRADAY = "whittle_intraday"
HAS_ESTIMATE = "has an estimate"


@dataclass(frozen=True, repr=False, eq=False)
class SeriesEstimates(Result):
    """`fits` and `errors` are by method. The result's checks are those of the estimate to quote.

    `fewest_factors` is None if the smooth factors were not counted, and NaN if a check withholds their number.
    """

    name: str
    series: pd.Series | None
    fits: Mapping[str, HurstEstimate]
    errors: Mapping[str, str]
    remarks: tuple[str, ...] = ()
    factors: FactorComparison | None = None
    fewest_factors: float | None = None

    @property
    def error(self) -> str | None:
        """Why there is no estimate at all, if so."""
        if self.fits:
            return None
        return next(iter(self.errors.values()))

    @property
    def spectral(self) -> WhittleEstimate | None:
        """Whittle's estimate, which is the intraday one if that comes first."""
        return next((fit for fit in self.fits.values() if isinstance(fit, WhittleEstimate)), None)

    @property
    def daily(self) -> WhittleEstimate | None:
        """Whittle's estimate from the series itself."""
        return next((fit for fit in self.fits.values() if type(fit) is WhittleEstimate), None)

    @property
    def quoted(self) -> HurstEstimate:
        """Whittle's estimate if there is one, and else the first."""
        return self.spectral or next(iter(self.fits.values()))

    @property
    def quoted_method(self) -> str:
        return next(method for method, fit in self.fits.items() if fit is self.quoted)

    @cached_property
    def _checks(self) -> list[Check]:
        if self.error is not None:
            return [Check(HAS_ESTIMATE, False, self.error)]
        checks = list(self.quoted._checks)
        if self.factors is not None and self.quoted.reliable:
            checks += of_part("smooth factors", failures(self.factors._checks))
        return checks

    @property
    def notes(self) -> list[str]:
        """The notes of reading and of every method, each once."""
        notes = list(self.remarks)
        if not self.fits:
            return notes
        notes += self.quoted.notes
        for method, fit in self.fits.items():
            for note in fit.notes:
                if note not in self.remarks and note not in self.quoted.notes:
                    notes.append(self._of_other_method(method, note))
        for error in dict.fromkeys(self.errors.values()):
            methods = [method for method, each in self.errors.items() if each == error]
            subject = "a daily estimate" if len(methods) > 1 else f"an estimate by {methods[0]}"
            notes.append(from_error(f"The series does not allow {subject}.", error))
        return list(dict.fromkeys(notes))

    def _of_other_method(self, method: str, note: str) -> str:
        """Return a note of a method that is not quoted, so that it is not taken for one on the answer."""
        kind = as_finding(note).kind
        if kind and method == INTRADAY:
            note = about("In the intraday estimate", note)
        elif kind and self.quoted_method == INTRADAY:
            note = about("In the daily estimate", note)
        # The table already marks a row that failed a check.
        return of_kind(ROUTINE, note) if kind == FAILED_CHECK else note

    def conclusions(self) -> list[Sentence]:
        """Return the verdict, the smooth rival, and why this estimate leads."""
        sentences = self.quoted._conclusions()
        if self.factors is not None and self.factors.reliable:
            sentences.append(answer(self.factors.conclusion))
        intraday = self.fits.get(INTRADAY)
        if intraday is self.quoted:
            sentences.append(
                answer(f"This is the intraday estimate, which leads because {self._daily_weakness()}.")
            )
        elif intraday is not None and not intraday.reliable:
            names = failure_names(intraday._checks)
            sentences.append(
                answer(f"This is the daily estimate. The intraday one failed its checks ({names}).")
            )
        return sentences

    def _daily_weakness(self) -> str:
        if self.daily is None or self.daily.observations < SHORT_SAMPLE:
            return "the daily series is too short"
        if not self.daily.reliable:
            return f"the daily one failed its checks ({failure_names(self.daily._checks)})"
        return "the daily series cannot tell rough from smooth"

    def _blocks(self) -> Iterator[Block]:
        span = self._span()
        dates = f"{moment_text(span['start'])} to {moment_text(span['end'])}"
        size = f"{span['observations']:,} observations"
        if isinstance(self.quoted, IntradayEstimate):
            size = f"{self.quoted.observations:,} periods of {self.quoted.period}"
        source = f"{self.name}: {size}, {dates}"
        yield answer(self.quoted._headline(source))
        yield from self.conclusions()

        legend = ""
        if self.spectral is not None and self.spectral.reliable and len(self.fits) > 1:
            legend = f"Quote the {self.quoted_method} row: only Whittle allows for both noise and averaging."
        yield TextTable(self._method_cells(), legend=legend)
        if self.factors is not None:
            yield self.factors._models_table(Depth.FULL)
        for fit in self.fits.values():
            if isinstance(fit, AutocorrelationEstimate):
                yield Sentence(memory_sentence(fit), Depth.BRIEF if fit is self.quoted else Depth.SUMMARY)

    def _method_cells(self) -> pd.DataFrame:
        rows = []
        for method, fit in self.fits.items():
            lower, upper = fit.conf_int()
            reading = fit._reading if fit.reliable else f"failed check: {failure_names(fit._checks)}"
            rows.append(
                (method, f"{fit.hurst:.3f}", f"{fit.std_error:.3f}", f"{lower:.3f} to {upper:.3f}", reading)
            )
        return pd.DataFrame(rows, columns=["method", "H", "std. error", "95% interval", "measures"])

    def _span(self) -> dict[str, Any]:
        if self.series is None:
            return dict.fromkeys(("observations", "start", "end"))
        return {"observations": len(self.series), "start": self.series.index[0], "end": self.series.index[-1]}

    def _fields(self) -> dict[str, Any]:
        return {
            "name": self.name,
            **self._span(),
            "notes": self.notes,
            "estimates": {method: fit.to_dict() for method, fit in self.fits.items()},
            "error": self.error,
            "factors": None if self.factors is None else self.factors.to_dict(),
        }


def label_of(method: str) -> str:
    """Return a method's name as a page gives it."""
    return f"{WHITTLE.label}, intraday" if method == INTRADAY else ESTIMATORS[method].label
