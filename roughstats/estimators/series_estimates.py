"""The result that holds several methods' estimates of the Hurst exponent H from one series.

One of them is "quoted": it is the answer that the summary leads with, and whose checks count. That is Whittle's
estimate if there is one. A series that came with intraday prices can have two of those, a daily one and an intraday
one, and the one that is listed first is quoted. A volatility index has two as well, and the estimate of the volatility
behind it is quoted.

An estimate is `reliable` if all its checks pass. A summary is a sequence of blocks: sentences, of which an `answer` is
one that every reader sees, and tables. A block's `Depth` is the least detailed form of output that shows it.

A note is a string that may carry a kind, which `as_finding` reads and `of_kind` replaces. `about` heads a note with a
phrase, and `from_error` makes one from an error's consequence and its message.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from roughstats._results.base import Result
from roughstats._results.blocks import Block, Depth, Sentence, TextTable, answer
from roughstats._results.checks import Check, failure_names, failures, of_part
from roughstats._results.findings import (
    FAILED_CHECK,
    ROUTINE,
    about,
    as_finding,
    fact_of,
    from_error,
    of_kind,
)
from roughstats._results.words import moment_text
from roughstats.estimators.catalogue import ESTIMATORS, WHITTLE
from roughstats.estimators.classical.autocorrelation import AutocorrelationEstimate, memory_sentence
from roughstats.estimators.estimate_checks import SHORT_SAMPLE
from roughstats.estimators.factors.result import FactorComparison
from roughstats.estimators.intraday.estimate import SINGLE_H, IntradayEstimate
from roughstats.estimators.result import HurstEstimate
from roughstats.estimators.spectral.result import WhittleEstimate

INTRADAY = "whittle_intraday"  # the method's name for Whittle's estimate from intraday prices
IMPLIED = "whittle_implied"  # and for his estimate of the volatility behind an index such as VIX
HAS_ESTIMATE = "has an estimate"  # the name of the check that fails if every method refused the series


@dataclass(frozen=True, repr=False, eq=False)
class SeriesEstimates(Result):
    """Every method's estimate from one series. The result's checks are those of the quoted estimate.

    name : the symbol, or another label for the series.
    series : the data, or None if they could not be read.
    fits : the estimates, by method.
    errors : why each of the other methods gave no estimate.
    remarks : the notes that belong to no one method, such as those on reading the series.
    factors : the comparison of the rough model with models of smooth factors, if that was made in full.
    fewest_factors : the smallest number of smooth factors that is not rejected. It is None if they were not counted,
        and NaN if a failed check withholds the number.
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
        """The first method's error if no method gave an estimate, and otherwise None."""
        if self.fits:
            return None
        return next(iter(self.errors.values()))

    @property
    def spectral(self) -> WhittleEstimate | None:
        """The first of Whittle's estimates, daily or intraday, or None if there is none."""
        return next((fit for fit in self.fits.values() if isinstance(fit, WhittleEstimate)), None)

    @property
    def daily(self) -> WhittleEstimate | None:
        """Whittle's estimate from the series itself, and not from intraday prices, or None if there is none."""
        return next((fit for fit in self.fits.values() if type(fit) is WhittleEstimate), None)

    @property
    def quoted(self) -> HurstEstimate:
        """The estimate to report: Whittle's if there is one, and otherwise the first."""
        return self.spectral or next(iter(self.fits.values()))

    @property
    def quoted_method(self) -> str:
        """The key of the quoted estimate in `fits`."""
        return next(method for method, fit in self.fits.items() if fit is self.quoted)

    @cached_property
    def _checks(self) -> list[Check]:
        """The quoted estimate's checks and, if they all pass, any failures in the comparison with smooth factors."""
        if self.error is not None:
            return [Check(HAS_ESTIMATE, passed=False, finding=self.error)]
        checks = list(self.quoted._checks)
        if self.factors is not None and self.quoted.reliable:
            checks += of_part("smooth factors", failures(self.factors._checks))
        return checks

    @property
    def notes(self) -> list[str]:
        """Each distinct note once: the remarks, the quoted estimate's notes, the other methods', and any errors.

        If no method gave an estimate, there are only the remarks, since the result's failed check has the error.
        """
        notes = list(self.remarks)
        if not self.fits:
            return notes
        notes += self.quoted.notes
        for method, fit in self.fits.items():
            for note in fit.notes:
                if note not in self.remarks and note not in self.quoted.notes:
                    notes.append(self._of_other_method(method, note))
        # Methods that were refused for the same reason share one note. They are all daily ones, since the intraday
        # method's error is among the remarks.
        for error in dict.fromkeys(self.errors.values()):
            methods = [method for method, message in self.errors.items() if message == error]
            subject = "daily estimate" if len(methods) > 1 else f"estimate by {methods[0]}"
            notes.append(from_error(f"There is no {subject}.", error))
        return list(dict.fromkeys(notes))

    def _of_other_method(self, method: str, note: str) -> str:
        """Return a note of a `method` that is not quoted, marked so that it does not seem to be about the answer.

        Where there are both a daily and an intraday estimate, a note with a kind says which it concerns. A plain
        string has no kind, and stays as it is. The note of a failed check becomes routine, and so is printed only on
        request.
        """
        kind = as_finding(note).kind
        if kind and method == INTRADAY:
            note = about("In the intraday estimate", note)
        elif kind and self.quoted_method == INTRADAY:
            note = about("In the daily estimate", note)
        elif (
            kind and self.quoted_method == IMPLIED
        ):  # the other rows fail a check, so their notes matter little
            note = of_kind(
                ROUTINE, about("In the estimates that treat the index as realized volatility", note)
            )
        # The table already marks a row that failed a check.
        return of_kind(ROUTINE, note) if kind == FAILED_CHECK else note

    def conclusions(self) -> list[Sentence]:
        """Return sentences with any verdict on roughness, and the conclusion on smooth factors if its checks pass.

        If smooth factors fit better than the model behind the quoted H, the first sentence says so.
        A last sentence says why the intraday estimate is quoted, if it is, or that it failed its checks, if it did.
        """
        sentences = self.quoted._conclusions()
        if self.factors is not None and self.factors.reliable:
            caveats = self.factors._caveats_on_hurst() if self.quoted.reliable else []
            sentences = [*caveats, *sentences, *self.factors._conclusions()]
        intraday = self.fits.get(INTRADAY)
        if intraday is self.quoted:
            sentences.append(
                answer(f"This is the intraday estimate, which is reported because {self._daily_weakness()}.")
            )
        elif intraday is not None and not intraday.reliable:
            names = failure_names(intraday._checks)
            sentences.append(
                answer(f"This is the daily estimate. The intraday estimate failed its checks ({names}).")
            )
            disagreements = [check for check in failures(intraday._checks) if check.name == SINGLE_H]
            sentences += [answer(fact_of(check.finding)) for check in disagreements]
        return sentences

    def _daily_weakness(self) -> str:
        """Return a clause that says why the intraday estimate is quoted in place of the daily one.

        A daily series that gave no estimate is called too short. If the daily estimate is long enough and passes its
        checks, the only reason left is that its verdict is undecided.
        """
        if self.daily is None or self.daily.observations < SHORT_SAMPLE:
            return "the daily series is too short"
        if not self.daily.reliable:
            return f"the daily estimate failed its checks ({failure_names(self.daily._checks)})"
        return "the daily series cannot distinguish rough from smooth volatility"

    def _blocks(self) -> Iterator[Block]:
        """Yield the summary: headline, conclusions, tables of methods and factors, and the memory parameter.

        There must be at least one estimate.
        """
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
            legend = (
                f"Quote the {self.quoted_method} row. Only the Whittle method allows for both measurement noise and "
                "averaging over each period."
            )
            if self.quoted_method != INTRADAY and INTRADAY in self.fits and self.fits[INTRADAY].reliable:
                legend += (
                    f" The {INTRADAY} row is a second estimate by that method, from periods within the day."
                )
            if self.quoted_method == IMPLIED:
                legend = f"Quote the {IMPLIED} row. The other rows describe the index, not the underlying volatility."
        yield TextTable(self._method_cells(), legend=legend)
        intraday = self.fits.get(INTRADAY)
        if isinstance(intraday, IntradayEstimate):
            yield intraday._periods_table(Depth.FULL if intraday.reliable else Depth.BRIEF)
        if self.factors is not None:
            yield self.factors._models_table(Depth.FULL)
        # Only the autocorrelation method estimates memory, the power at which autocorrelation decays at long lags.
        for fit in self.fits.values():
            if isinstance(fit, AutocorrelationEstimate):
                yield Sentence(memory_sentence(fit), Depth.BRIEF if fit is self.quoted else Depth.SUMMARY)

    def _method_cells(self) -> pd.DataFrame:
        """Return a row of text for each method: H, its error and interval, and what it measures or what failed."""
        rows = []
        for method, fit in self.fits.items():
            lower, upper = fit.conf_int()
            interval = f"{lower:.3f} to {upper:.3f}"
            # `_reading` says what the method's H describes, such as "the series less white noise".
            measures = fit._reading if fit.reliable else f"failed check: {failure_names(fit._checks)}"
            rows.append((method, f"{fit.hurst:.3f}", f"{fit.std_error:.3f}", interval, measures))
        return pd.DataFrame(rows, columns=["method", "H", "std. error", "95% interval", "what H describes"])

    def _span(self) -> dict[str, Any]:
        """Return the series' length and its first and last labels, or None for each without a series."""
        if self.series is None:
            return dict.fromkeys(("observations", "start", "end"))
        return {"observations": len(self.series), "start": self.series.index[0], "end": self.series.index[-1]}

    def _fields(self) -> dict[str, Any]:
        """Return the fields of `to_dict`."""
        return {
            "name": self.name,
            **self._span(),
            "notes": self.notes,
            "estimates": {method: fit.to_dict() for method, fit in self.fits.items()},
            "error": self.error,
            "factors": None if self.factors is None else self.factors.to_dict(),
        }


def label_of(method: str) -> str:
    """Return the label under which a report shows a built-in method."""
    if method == INTRADAY:
        return f"{WHITTLE.label}, intraday"
    if method == IMPLIED:
        return f"{WHITTLE.label}, implied"
    return ESTIMATORS[method].label
