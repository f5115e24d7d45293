"""Enough of an option table, as numbers, to try readings on."""

from collections.abc import Iterator, Mapping
from contextlib import closing, suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from roughstats.errors import InputError
from roughstats.readers.roles.casting import Casting
from roughstats.readers.roles.catalogue import TENOR
from roughstats.readers.table.cells import Column, kind_of
from roughstats.readers.table.evidence import Evidence
from roughstats.readers.vendors.contract_codes import with_contract_terms

_MOST_COLUMNS, _MOST_ROWS = 60, 20_000
_LEAST_NUMBERED_DATE = 1e7  # as in 20240119; a strike or a forward could pass for Excel's day numbers
_FROM_CODES = {"expiry": -1, "strike": -2, "kind": -3}


class Sample(NamedTuple):
    """`rows` has a column of numbers for each place: dates as days, and text as codes.

    `held` has the roles that are settled. Terms that come from contracts' codes have negative places. `level` is
    the user's spot or forward.
    """

    rows: pd.DataFrame
    held: Mapping[str, int]
    numbers: list[int]
    dates: list[int]
    tenors: list[int]
    labels: list[int]
    level: float | None

    def among(self, role: str, places: list[int]) -> list[int]:
        return [self.held[role]] if role in self.held else self.free(places)

    def free(self, places: list[int]) -> list[int]:
        return [place for place in places if place not in self.held.values()]

    def of_commonest(self, place: int) -> "Sample":
        values = self.rows[place]
        return self._replace(rows=self.rows[values.isin(values.mode()[:1])]) if values.count() else self

    def is_steady(self, place: int, groups: pd.Series) -> bool:
        """Whether it has one value, nearly, in each group."""
        by_group = self.rows[place].groupby(groups)
        return bool((by_group.max() - by_group.min() <= 0.005 * by_group.max().abs()).mean() > 0.8)


def sampled(casting: Casting, held: Mapping[str, int], level: float | None) -> Sample:
    columns = [each for each in casting.columns if each.cells][:_MOST_COLUMNS]
    columns += [casting.columns[place] for place in held.values() if casting.columns[place] not in columns]
    with closing(casting.table.pieces([each.place for each in columns])) as pieces:
        piece = next(pieces)
    cells = {
        place: column.rows(np.arange(min(len(column.lines), _MOST_ROWS))) for place, column in piece.items()
    }
    values, sample = {}, Sample(pd.DataFrame(), dict(held), [], [], [], [], level)
    for each in columns:
        values[each.place], places = _as_numbers(each, cells[each.place], sample)
        places.append(each.place)
    if "contract" in held:
        terms = with_contract_terms(pd.DataFrame({"contract": cells[held["contract"]].labels()}))
        for role in _FROM_CODES.keys() & set(terms) - held.keys():
            values[_FROM_CODES[role]] = (
                terms[role] if role == "strike" else pd.factorize(terms[role], sort=True)[0]
            )
            sample = sample._replace(held={**sample.held, role: _FROM_CODES[role]})
    rows = pd.DataFrame(values, dtype=float)
    sample = sample._replace(rows=rows.where(rows.abs() < 1e15))
    return sample.of_commonest(held["symbol"]) if "symbol" in held else sample


def _as_numbers(evidence: Evidence, column: Column, sample: Sample) -> tuple[np.ndarray, list[int]]:
    """With the sample's list that the column belongs in."""
    table, place = evidence.table, evidence.place
    is_numbered_date = evidence.typical > _LEAST_NUMBERED_DATE and not np.isnat(evidence.start)
    if evidence.kind in ("date", "number"):
        is_date = evidence.kind == "date" or (
            is_numbered_date and len(set(evidence.cells)) <= len(evidence.cells) / 3
        )
        for cells in _as_it_is_and_cleaned(column, evidence.kind):
            with suppress(InputError):  # a bad cell is named when its column is read
                if not is_date:
                    return table.numbers(cells, place), sample.numbers
                days = table.date_reader(place, undecided=True).read(cells).local.astype("datetime64[D]")
                return np.where(np.isnat(days), np.nan, days.astype(float)), sample.dates
    is_tenor = all(map(TENOR.fullmatch, evidence.cells))
    return pd.factorize(column.labels())[0], sample.tenors if is_tenor else sample.labels


def _as_it_is_and_cleaned(column: Column, kind: str) -> Iterator[Column]:
    yield column
    yield replace(
        column,
        cells=pa.array([each if kind_of(each) == kind else "" for each in column.labels()], pa.string()),
    )
