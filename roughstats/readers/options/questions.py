"""Collect what an option file leaves open, so that one message can ask for all of it."""

from typing import Any

from roughstats._results.remedies import Options, Remedy
from roughstats.errors import InputError, question


class OpenQuestions:
    """A collection of everything that a file leaves open, so that one error can ask the user about all of it."""

    def __init__(self, file: str) -> None:
        self._file = file
        self._problems: list[str] = []
        self._remedies: list[Remedy] = []
        self._suggested: dict[str, Any] = {}
        self._stand_ins: dict[str, Any] = {}
        self.fallbacks: dict[str, list[Any]] = {}  # values to suggest for an option if the first one fails
        self.certain_roles: list[str] = []  # those without which several chains would be pooled

    def ask(
        self, problem: str, *remedies: Remedy, stand_ins: Options | None = None, **suggested: Any
    ) -> None:
        """Add a problem, worded to follow the file's name, with its remedies and any `suggested` option values.

        Where nothing can be suggested, `stand_ins` has arbitrary values with which the advice can still be tried.
        """
        self._problems.append(problem)
        self._remedies += remedies
        self._suggested |= {name: value for name, value in suggested.items() if value is not None}
        self._stand_ins |= stand_ins or {}

    def raise_any(self) -> None:
        """Raise one InputError with all the problems so far, if there are any."""
        if not self._problems:
            return
        remedies = list(self._remedies)
        if self._suggested:
            remedies.append(Remedy.passing("to use what the file suggests", self._suggested))
        problem = f"{self._file} {' It '.join(self._problems)}"
        stand_ins = self._stand_ins | self._suggested
        if not stand_ins:  # no option can answer it
            raise InputError(problem, *remedies)
        suspects = ["quote_date", "maturity"] if "date" in stand_ins else []
        raise question(
            problem,
            *remedies,
            stand_ins=stand_ins,
            fallbacks=self.fallbacks,
            suspects=suspects,
            certain=self.certain_roles,
        )
