"""A check is a named test of an assumption behind an answer.

It fails when the number or its interval should not be quoted. A wide interval is not a failure. A result keeps its
numbers when a check fails, so that the failure can be studied, but it draws no conclusion from them.

A failed check's text is a `Finding`: a string that also keeps its `fact` apart from its `remedies`, which are the
advice.
"""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from roughstats._results.findings import FAILED_CHECK, Finding, about, fact_of, joined, restated
from roughstats._results.remedies import Remedy
from roughstats._results.words import in_words


class Check(NamedTuple):
    """One check. `finding` says what was found and, for a failure, what to do about it."""

    name: str
    passed: bool
    finding: str


def passed(name: str, finding: str) -> Check:
    """Return a check that passed."""
    return Check(name, True, finding)


def failed(name: str, fact: str, *remedies: Remedy | str) -> Check:
    """Return a check that failed. `fact` says what was found, and the `remedies` say what to do about it."""
    return Check(name, False, Finding(FAILED_CHECK, fact, *remedies))


def failures(checks: Iterable[Check]) -> list[Check]:
    """Return the checks that failed."""
    return [check for check in checks if not check.passed]


def failure_names(checks: Iterable[Check]) -> str:
    """Return the names of the failed checks, separated by commas."""
    return ", ".join(check.name for check in failures(checks))


def with_failures(notes: Iterable[str], checks: Iterable[Check]) -> tuple[str, ...]:
    """Return notes followed by the findings of the failed checks, for programs and tables that read only notes."""
    return (*notes, *(check.finding for check in failures(checks)))


def of_part(part: str, checks: Iterable[Check]) -> list[Check]:
    """Return the checks of one part of a result, such as a model or a series, named for that part."""
    return [check._replace(name=f"{part}: {check.name}") for check in checks]


def over_rows(by_row: Sequence[tuple[str, Sequence[Check]]], noun: str) -> list[Check]:
    """Return one check for each name, which passes only if it passed in every row of a table.

    `by_row` holds each row's label and its checks. `noun` is the plural of what a row is, such as "symbols". A
    failed check says how many rows fail it, and quotes the finding of the first.
    """
    failing: dict[str, list[tuple[str, Check]]] = {}
    for label, checks in by_row:
        for check in checks:
            failing.setdefault(check.name, [])
            if not check.passed:
                failing[check.name].append((label, check))

    combined = []
    for name, rows in failing.items():
        if not rows:
            combined.append(passed(name, f"None of the {noun} fails this check."))
            continue
        labels = [label for label, _ in rows]
        first_label, first = rows[0]
        extent = f"It fails for {len(rows):,} of {len(by_row):,} {noun}"
        if len(rows) > 1:
            extent += f" ({in_words(labels)})"
        # Head the first row's finding with its label, and put the extent before that. The remedies stay as they are.
        example = about(first_label, first.finding)
        combined.append(Check(name, False, restated(example, f"{extent}. {fact_of(example)}")))
    return combined


def as_frame(checks: Iterable[Check]) -> pd.DataFrame:
    """Return a table that is indexed by the checks' names, with `passed` and `finding`. The failures come first."""
    ordered = sorted(checks, key=lambda check: check.passed)
    # The types are given so that they are the same with no checks, and so that a `Finding` keeps its attributes.
    names = pd.Index([check.name for check in ordered], name="check", dtype=object)
    return pd.DataFrame(
        {
            "passed": pd.Series([check.passed for check in ordered], index=names, dtype=bool),
            "finding": pd.Series([check.finding for check in ordered], index=names, dtype=object),
        }
    )


def from_records(records: Iterable[Mapping[str, object]]) -> tuple[Check, ...]:
    """Return the checks that a result's `to_dict` wrote."""
    return tuple(Check(str(row["check"]), row["passed"] is True, str(row["finding"])) for row in records)


def warn_of(checks: Iterable[Check], category: type[Warning], stacklevel: int) -> None:
    """Give one warning for any failures among these checks, for a user who may never look at the result's checks.

    `stacklevel` is the one that the caller would give a warning of its own.
    """
    findings = [check.finding for check in failures(checks)]
    if findings:
        together = joined(findings)
        message = Finding(FAILED_CHECK, together.fact, *together.remedies)
        warnings.warn(category(message), stacklevel=stacklevel + 1)
