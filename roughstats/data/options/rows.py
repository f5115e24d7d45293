"""From any option table to one quote a row, with a column for each role that the file has."""

import contextlib
import re
from datetime import tzinfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from roughstats._arguments import checks
from roughstats._results.remedies import Remedy
from roughstats.data.options.contracts import with_contract_terms
from roughstats.data.options.repeats import spare_places
from roughstats.data.roles.casting import Casting
from roughstats.data.roles.catalogue import OPTIONS, SIDES, TENOR
from roughstats.data.roles.options import SIDED
from roughstats.data.table.cells import BLANKS, MISSING, Column, as_text
from roughstats.data.table.dates import Times
from roughstats.data.table.evidence import Evidence
from roughstats.data.table.name_spelling import folded, words
from roughstats.data.table.table import Piece, Table
from roughstats.data.zones import in_zone
from roughstats.errors import InputError

YEARS = {"d": 1 / 365, "w": 7 / 365, "m": 1 / 12, "y": 1.0}
_UNITS = {
    "months": ("months?|mo?nths?|mths?|mos?|m$", 1 / 12),
    "weeks": ("weeks?|wks?|w$", 7 / 365),
    "trading days, 252 to a year": ("(trading|business) days", 1 / 252),
    "days": ("days?|d$", 1 / 365),
}
Sides = dict[str, dict[str, int]]
_LABELS = {"kind", "contract", "root", "symbol", "exercise"}
_DATES = {"expiry", "quote_date", "last_trade"}
_NEEDS = {
    "expiry or maturity": ("expiry", "maturity", "days"),
    "strike or moneyness": ("strike", "moneyness", "log_moneyness"),
    "bid and ask, price or implied volatility": ("price", "mid_vol", "ask", "ask_vol"),
}
_HINTS = {
    "expiry": "exp|matur",
    "maturity": "matur|tenor",
    "strike": "stri?k",
    "moneyness": "money",
    "price": "prem|settl|mid",
    "mid_vol": "impl|iv$",
}
_DAY_WITHOUT_YEAR = re.compile(r"(?i)([a-z]{3})[a-z]*\.?[ -](\d\d?)|(\d\d?)[ -]([a-z]{3})[a-z]*")


class RowReader:
    """Reads a table in as many pieces as it comes."""

    def __init__(
        self,
        casting: Casting,
        sides: Sides,
        zone: tzinfo | None,
        notes: list[str],
        today: pd.Timestamp | None,
    ) -> None:
        self._today, self._with_year = today, dict[str, pd.Timestamp]()
        self._casting, self._table, self._zone, self._notes = casting, casting.table, zone, notes
        self._sides, self._shared = {side: each for side, each in sides.items() if side}, sides[""]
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
        if "strike" in self._shared and {"strikeprice", "exdate"} <= set(map(folded, self._table.headers)):
            rows["strike"] /= 1000
            self._note("Strikes were divided by 1,000, as OptionMetrics stores them.")
        return complete(self._casting, rows)

    def columns(self, piece: Piece, places: dict[str, int]) -> pd.DataFrame:
        table, columns = self._table, dict[str, np.ndarray]()
        # The column with more distinct dates is likelier to settle the order of day and month for all.
        first = "quote_date" if _settles_order(table, places) else "expiry"
        for role, place in sorted(places.items(), key=lambda item: item[0] != first):
            column = piece[place]
            if role in _LABELS:
                columns |= _kinds(column.labels()) if role == "kind" else {role: column.labels()}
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
                columns[role] = table.numbers(column, place)
                if role == "maturity":
                    columns[role] = self.in_years(columns[role], table.headers[place])
                signed = "%" in "".join(table.first_cells(place))
                if role == "rate" and (
                    signed or ("%" in table.headers[place] and table.format != "workbook")
                ):
                    columns[role] = columns[role] / 100
        return pd.DataFrame(columns, index=pd.RangeIndex(len(next(iter(piece.values())).lines)))

    def in_years(self, lengths: np.ndarray, title: str) -> np.ndarray:
        """Maturities, from the unit that their title gives."""
        said, lengths = " ".join(words(title)), np.where(np.isfinite(lengths), lengths, np.nan)
        for unit, (pattern, years) in _UNITS.items():
            if re.search(rf"\b({pattern})\b", said) and not re.search(r"\b(years?|yrs?)\b", said):
                self._note(f"Maturities were read as {unit}, as {title!r} says.")
                return lengths * years
        return lengths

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
        self._notes += [note] * (note not in self._notes)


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
    """Refuses, naming at once all that is missing."""
    missing = {what: roles for what, roles in _NEEDS.items() if not set(roles) & set(rows)}
    if not missing:
        return rows
    free = [each for each in casting.free() if each.cells and not casting.names(each)]
    guess: dict[str, Evidence] = {}
    for roles in missing.values():
        fitting = [(role, each) for role in roles[:2] for each in free if _fits(role, each)]
        fitting.sort(key=lambda pair: not re.search(_HINTS[pair[0]], folded(pair[1].name)))
        guess |= dict([pair for pair in fitting if pair[1] not in guess.values()][:1])
    is_whole = len(guess) == len(missing)
    if "expiry" in {*rows, *guess} and "quote_date" not in rows:
        days = [each for each in free if each.kind == "date" and len(set(each.cells)) == 1]
        if len(days) == 1 and days[0] not in guess.values():
            guess["quote_date"] = days[0]
    months = [each.name for each in free if "month" in each.words and each.typical > 1000]
    known = "expiry, maturity, days, strike, moneyness, type, bid, ask, price and implied_vol"
    remedies = [Remedy("Give their roles with ", {"columns": ...}, f", from {known}.")]
    if months and "expiry or maturity" in missing:
        remedies.append(
            Remedy(f"{months[0]!r} has no day: add a column called expiry, with dates such as 2024-04-19.")
        )
    if is_whole:
        remedies.append(Remedy.passing("for example", casting.with_columns(**guess)))
    raise InputError(
        f"{casting.table.file} has no column for the {', nor for the '.join(missing)}. Its columns are "
        f"{checks.listing(casting.table.names, 30)}.",
        *remedies,
    )


def _fits(role: str, column: Evidence) -> bool:
    """Whether a column without a name for the role is worth suggesting: terms recur, and quotes do not."""
    if OPTIONS[role].check(column):
        return False
    if role == "expiry" or column.kind == "text":
        return role != "expiry" or column.kind == "date"
    values = column.known
    distinct = len(set(values))
    if not distinct or re.search(_HINTS[role], folded(column.name)):
        return bool(distinct)
    is_round = not np.any(values.clip(-1e15, 1e15) % 0.5)
    if role == "maturity":
        return distinct <= len(values) / 3 and 0 < values.min() < values.max() <= 30
    if role == "strike":
        return distinct > 2 and (is_round or distinct <= len(values) / 2)
    if role == "moneyness":
        return distinct > 2 and 0.8 < column.typical < 1.2
    return distinct > len(values) / 3 and not is_round


def _kinds(labels: np.ndarray) -> dict[str, np.ndarray]:
    """Numbered types are taken with 1 for calls, until the prices' slope in the strike says otherwise."""
    cells = pd.Series(labels).str.lower().str.removesuffix(".0")
    numbered = {"1": "call", "true": "call"} | dict.fromkeys(("2", "-1", "0", "false"), "put")
    marks = {"numbered": np.ones(len(cells))} if cells.isin(list(numbered)).any() else {}
    return {"kind": cells.map(SIDES | numbered).to_numpy()} | marks


def _settles_order(table: Table, places: dict[str, int]) -> bool:
    """Whether the quote dates should be read before the expiries."""
    cells = set(table.first_cells(places["quote_date"])) if "quote_date" in places else ()
    return any(12 < int(field) <= 31 for cell in cells for field in re.findall(r"\d+", cell)[:2])
