"""Short forms of results, for a command that gives them beside its main one.

A `Described` object prints itself from its `_checks`, its `_notes` and its `_blocks`, which are sentences and tables.
"""

from collections.abc import Iterator, Sequence

from roughstats._results.base import Described
from roughstats._results.blocks import Block, Depth, TextTable
from roughstats._results.checks import Check
from roughstats.estimators.spectral.result import WhittleEstimate
from roughstats.forecasting.backtest import Backtest


class WhittleParameters(Described):
    """Every parameter of Whittle's model, with its interval."""

    _checks: Sequence[Check]

    def __init__(self, fit: WhittleEstimate) -> None:
        self._checks = fit._checks
        self._measured = fit.measured
        self.table = fit.parameters
        self.log_likelihood = fit.log_likelihood

    def _blocks(self) -> Iterator[Block]:
        heading = (
            f"These are the parameters of {self._measured}, with 95% intervals. The log likelihood is "
            f"{self.log_likelihood:,.1f}."
        )
        yield TextTable(self.table.map("{:.3g}".format).reset_index(), heading=heading)


class TrackRecord(Described):
    """How one forecasting method did out of sample, with all the scores on request."""

    _checks: Sequence[Check]

    def __init__(self, scores: Backtest, method: str) -> None:
        self._checks = scores._checks
        self._scores = scores
        self._method = method

    def _blocks(self) -> Iterator[Block]:
        """Yield a sentence on the method's losses as ratios to the HAR benchmark's, and on request every score.

        There is no such sentence for HAR itself, or if no horizon's scores can be trusted.
        """
        yield from self._scores._loss_ratio_sentences(self._method)
        yield from self._scores._score_blocks(Depth.FULL)

    def _notes(self) -> Sequence[str]:
        return self._scores.notes
