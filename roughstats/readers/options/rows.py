"""From any option table to one quote a row, with a column for each role that the file has."""

import contextlib
import re
from datetime import tzinfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from roughstats._results.remedies import Remedy
from roughstats.errors import InputError
from roughstats.readers.options.repeats import spare_places
from roughstats.readers.roles.casting import Casting
from roughstats.readers.roles.catalogue import SIDES, TENOR
from roughstats.readers.roles.chains.by_name import SIDED
from roughstats.readers.roles.chains.plan import NEEDS, Plan, refusal_for
from roughstats.readers.table.cells import BLANKS, MISSING, Column, as_text
from roughstats.readers.table.dates import Times
from roughstats.readers.table.name_spelling import words
from roughstats.readers.table.table import Piece, Table
from roughstats.readers.vendors.contract_codes import with_contract_terms
from roughstats.readers.zones import in_zone

YEARS = {"d": 1 / 365, "w": 7 / 365, "m": 1 / 12, "y": 1.0}
_UNITS = {
    "months": ("months?|mo?nths?|mths?|mos?|(?<= )m$", 1 / 12),
    "weeks": ("weeks?|wks?|(?<= )w$", 7 / 365),
    "trading days, 252 to a year": ("(trading|business) days", 1 / 252),
    "days": ("days?|(?<= )d$", 1 / 365),
}
_LARGEST = 1e12
_LABELS = {"kind", "contract", "root", "symbol", "exercise"}
_DATES = {"expiry", "quote_date", "last_trade"}
_LIKELY_PUTS = re.compile(r"(?i)-.*|[02](\.0*)?|false|no?")
_DAY_WITHOUT_YEAR = re.compile(r"(?i)([a-z]{3})[a-z]*\.?[ -](\d\d?)|(\d\d?)[ -]([a-z]{3})[a-z]*")


class RowReader:
    """Reads a table in as many pieces as it comes."""

    def __init__(
        self,
        casting: Casting,
        plan: Plan,
        zone: tzinfo | None,
        notes: list[str],
        today: pd.Timestamp | None,
    ) -> None:
        self._today, self._with_year = today, dict[str, pd.Timestamp]()
        self._casting, self._table, self._zone, self._notes = casting, casting.table, zone, notes
        self._shared = plan.of_side("")
        self._sides = {side: roles for side in ("call", "put") if (roles := plan.of_side(side))}
        self._other_types: dict[str, str] = {}
        if {"bid", "ask"} <= set(self._shared) and not any("bid" in each for each in self._sides.values()):
            self._sides = {}  # a bid and an ask say more than a call's mid
        if self._sides:
            self._shared = {role: place for role, place in self._shared.items() if role not in SIDED}
        self.places = [place for each in (self._shared, *self._sides.values()) for place in each.values()]
        self.spares = spare_places(casting)
        self._dates = self._table.date_reader(self._shared.get("expiry", 0))

    def quotes(self, piece: Piece) -> pd.DataFrame:
        common = self.columns(piece, self._shared).assign(
            **{name: self._spare(piece[place], place) for name, place in self.spares.items()}
        )
        by_side = [
            common.assign(**self.columns(piece, each)).assign(kind=side) for side, each in self._sides.items()
        ]
        rows = with_contract_terms(pd.concat(by_side or [common], ignore_index=True))
        if len(by_side) == 2:  # a row's terms hold for both its sides, though only one may state them
            for role in {"root", "expiry", "strike", "symbol", "spot", "forward"} & set(rows):
                own = rows[role].where(rows[role] != "")
                rows[role] = own.fillna(pd.Series(np.roll(own, len(common)), dtype=own.dtype))
        return rows

    def columns(self, piece: Piece, places: dict[str, int]) -> pd.DataFrame:
        table, columns = self._table, dict[str, np.ndarray]()
        # The column with more distinct dates is likelier to settle the order of day and month for all.
        first = "quote_date" if _settles_order(table, places) else "expiry"
        for role, place in sorted(places.items(), key=lambda item: item[0] != first):
            column = piece[place]
            if role in _LABELS:
                columns |= self._kinds(column) if role == "kind" else {role: column.labels()}
            elif role == "expiry" and _lacks_years(table, place):
                columns[role] = self._next_days(column)
            elif role in _DATES:
                clock = (
                    piece[places["quote_time"]] if role == "quote_date" and "quote_time" in places else None
                )
                columns |= self._times(role, self._dates.read(column, clock))
            elif role in ("maturity", "days") and table.kinds[place] == "text":
                columns[role] = tenors(column) * (365 if role == "days" else 1)
            elif role != "quote_time":
                columns[role] = _possible(role, table.numbers(column, place))
                if role == "maturity":
                    columns[role] = self.in_years(columns[role], table.headers[place])
                if role in ("rate", "dividend") and _is_in_percent(table, place):
                    columns[role] = columns[role] / 100
        return pd.DataFrame(columns, index=pd.RangeIndex(len(next(iter(piece.values())).lines)))

    def in_years(self, lengths: np.ndarray, title: str) -> np.ndarray:
        """Maturities, from the unit that their title gives."""
        said, lengths = " ".join(words(title)), _possible("maturity", lengths)
        for unit, (pattern, years) in _UNITS.items():
            if re.search(rf"\b({pattern})\b", said) and not re.search(r"\b(years?|yrs?)\b", said):
                self._note(f"Maturities were read as {unit}, as {title!r} says.")
                return lengths * years
        return lengths

    def _kinds(self, column: Column) -> dict[str, np.ndarray]:
        """Two labels that name no side get one each, until the prices' slope in the strike says which."""
        cells = pd.Series(column.labels()).str.lower()
        labels = [label for label in cells.unique() if label not in MISSING]
        if not self._other_types and any(label in SIDES for label in labels):
            return {"kind": cells.map(SIDES).to_numpy()}
        for label in sorted(
            set(labels) - set(self._other_types), key=lambda each: (bool(_LIKELY_PUTS.fullmatch(each)), each)
        ):
            sides = [side for side in ("call", "put") if side not in self._other_types.values()]
            if not sides:
                raise column.error(int((cells == label).argmax()), "is a third type. Write call or put.")
            self._other_types[label] = sides[-1] if _LIKELY_PUTS.fullmatch(label) else sides[0]
        return {"kind": cells.map(self._other_types).to_numpy(), "unsure_kind": np.ones(len(cells))}

    def _spare(self, column: Column, place: int) -> pd.Series:
        """As text; numbers lose the marks between their thousands."""
        text = pc.utf8_trim(as_text(column.cells), BLANKS)
        if self._table.kinds[place] == "number" and not "".join(self._table.first_cells(place)).isdigit():
            with contextlib.suppress(InputError):  # no cell of a column without a role stops the reading
                text = pa.array(self._table.numbers(column, place), from_pandas=True).cast(pa.string())
        return text.to_pandas()

    def _next_days(self, column: Column) -> np.ndarray:
        """Expiries such as Apr 19 are the next such days, if those are weekdays and come in order."""
        cells, today = column.labels(), self._today
        for cell in dict.fromkeys(cells):
            if cell in self._with_year or cell.lower() in MISSING:
                continue
            row, parts = np.argmax(cells == cell), _DAY_WITHOUT_YEAR.fullmatch(cell)
            remedy = "Write expiries in full, as 2024-04-19."
            if today is None:
                raise column.error(
                    row,
                    f"has no year. {remedy}",
                    Remedy("Or give the quote date, with ", {"date": ...}, "."),
                )
            text = f"{parts[1] or parts[4]} {parts[2] or parts[3]}" if parts else ""
            days = pd.to_datetime(
                [f"{text} {today.year + each}" for each in (0, 1)], format="%b %d %Y", errors="coerce"
            )
            day = days[days >= today].min()
            if pd.isna(day) or day.day_of_week > 4 or day < max(self._with_year.values(), default=day):
                raise column.error(row, f"is not clearly a day of the year after the quote date. {remedy}")
            self._with_year[cell] = day
        if all(0 <= day.day - day.year % 100 <= 2 for day in self._with_year.values()) and len(cells):
            raise column.error(0, "could be a day or a year. Write expiries in full, as 2024-04-19.")
        self._note("The expiries have no year, so each was taken to be the next such day.")
        return pd.DatetimeIndex([self._with_year.get(cell) for cell in cells]).as_unit("ns").to_numpy()

    def _times(self, role: str, times: Times) -> dict[str, np.ndarray]:
        """The file's own clock, and its seconds east of UTC where they are known."""
        times = times if self._zone is None or role == "expiry" else in_zone(times, self._zone)
        return {role: times.local} | ({} if times.offsets is None else {f"{role}_offset": times.offsets})

    def _note(self, note: str) -> None:
        if note not in self._notes:
            self._notes.append(note)


def _lacks_years(table: Table, place: int) -> bool:
    """Numbers that stay or rise by one from expiry to expiry are years, as in Apr-24."""
    cells = dict.fromkeys(cell for cell in table.first_cells(place) if cell.lower() not in MISSING)
    if not cells or not all(map(_DAY_WITHOUT_YEAR.fullmatch, cells)):
        return False
    numbers = [int(re.sub(r"\D", "", cell)) for cell in cells]
    return len(numbers) == 1 or not set(np.diff(numbers)) <= {0, 1}


def tenors(column: Column) -> np.ndarray:
    years = []
    for row, cell in enumerate(column.text().to_pylist()):
        match = TENOR.fullmatch(cell or "0d")
        if match is None:
            raise column.error(row, "is not a maturity. Write years, or a tenor such as 3M.")
        years.append(float(match[1].replace(",", ".")) * YEARS[match[2].lower()])
    return np.array(years)


def complete(casting: Casting, rows: pd.DataFrame) -> pd.DataFrame:
    if missing := [what for what, roles in NEEDS.items() if not set(roles) & set(rows)]:
        raise refusal_for(casting, missing, [])
    return rows


def _possible(role: str, values: np.ndarray) -> np.ndarray:
    """A number that no market has counts as missing, and its quote is dropped and counted."""
    is_tiny = (
        (values > 0)
        & (values < 1 / _LARGEST)
        & (role in ("strike", "spot", "forward", "discount", "maturity"))
    )
    return np.where((np.abs(values) > _LARGEST) | is_tiny, np.nan, values)


def _is_in_percent(table: Table, place: int) -> bool:
    """A workbook's cell that shows 4% holds 0.04."""
    return "%" in "".join(table.first_cells(place)) or (
        "%" in table.headers[place] and table.format != "workbook"
    )


def _settles_order(table: Table, places: dict[str, int]) -> bool:
    """Whether the quote dates should be read before the expiries."""
    cells = set(table.first_cells(places["quote_date"])) if "quote_date" in places else ()
    return any(12 < int(field) <= 31 for cell in cells for field in re.findall(r"\d+", cell)[:2])
