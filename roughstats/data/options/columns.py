"""From any option table to one quote a row, with a column for each role that the file has."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa

from roughstats import _checks
from roughstats.data import names
from roughstats.data.table.cells import Column, kind_of
from roughstats.data.table.dates import numeric_date_form
from roughstats.data.table.table import Piece, Table
from roughstats.errors import InputError

_SIDED = {"bid", "ask", "price", "bid_vol", "ask_vol", "mid_vol", "contract"}
_SIDE_WORDS = {"c": "call", "call": "call", "calls": "call", "p": "put", "put": "put", "puts": "put"}
_LABELS = {"kind", "contract", "root", "symbol"}
_CONTRACT = r"(?P<root>[A-Z][A-Z0-9]{0,5}?)\s*(?P<expiry>\d{6})(?P<kind>[CP])(?P<strike>\d{8})"
_TENOR = re.compile(r"(\d+(?:[.,]\d+)?)\s*([dwmy])[a-z]*", re.IGNORECASE)
YEARS = {"d": 1 / 365, "w": 7 / 365, "m": 1 / 12, "y": 1.0}


def quote_rows(table: Table, notes: list[str], *, has_level: bool) -> pd.DataFrame:
    """`has_level` says that the user gave a spot or forward, so that bare numbers in a grid are strikes."""
    across = [place for place, header in enumerate(table.headers) if _is_axis_label(header)]
    sides = _places_by_side(table, skip=across)
    shared = sides.pop("")
    if len(across) >= 2 and not sides and not _SIDED & set(shared):
        return _from_grid(table, shared, across, notes, has_level)
    piece = table.read([*shared.values(), *(place for each in sides.values() for place in each.values())])
    unsided = {role: place for role, place in shared.items() if not (sides and role in _SIDED)}
    if {"bid", "ask"} <= set(shared) and not any("bid" in each for each in sides.values()):
        sides, unsided = {}, shared  # a bid and an ask say more than a call's mid
    common = _read(table, piece, unsided)
    rows = pd.concat(
        [common.assign(kind=side, **_read(table, piece, each)) for side, each in sides.items()] or [common]
    )
    rows = _with_contract_terms(rows.reset_index(drop=True))
    if "strike" in shared and {"strikeprice", "exdate"} <= set(map(names.folded, table.headers)):
        rows["strike"] /= 1000
        notes.append("Strikes were divided by 1,000, as OptionMetrics stores them.")
    if "strike" in shared and table.headers[shared["strike"]] == "k" and (rows["strike"] <= 0).any():
        rows = rows.rename(columns={"strike": "log_moneyness"})
    _check_complete(table, rows)
    return rows


def _places_by_side(table: Table, skip: list[int]) -> dict[str, dict[str, int]]:
    """The preferred column of each role, under "call", "put" or "" for those of both."""
    found: list[tuple[int, str, str, int]] = []
    section, twice = "", [names.folded(header) for header in table.headers].count("bid") == 2
    for place, header in enumerate(table.headers):
        words, ranked, side = names.words(header), names.option_role_of(header), ""
        if len(words) == 1 and len(words[0]) > 1 and words[0] in _SIDE_WORDS:
            side = section = _SIDE_WORDS[words[0]]
            ranked = ("price" if table.kinds[place] == "number" else "contract", 0)
        elif ranked is None and len(words) > 1 and (ends := {words[0], words[-1]} & set(_SIDE_WORDS)):
            side = _SIDE_WORDS[min(ends)]
            ranked = names.option_role_of(" ".join(word for word in words if word not in ends))
        elif ranked and ranked[0] in _SIDED and twice:
            side = section or (
                "put"
                if any(role == ranked[0] and rank == ranked[1] for rank, _, role, _ in found)
                else "call"
            )
        if ranked and place not in skip and table.kinds[place] != "missing":
            found.append((ranked[1], side, _role_by_content(table, place, ranked[0]), place))
    sides: dict[str, dict[str, int]] = {"": {}}
    for _, side, role, place in sorted(found):
        sides.setdefault(side, {}).setdefault(role, place)
    return sides


def _role_by_content(table: Table, place: int, role: str) -> str:
    cells = table.first_cells(place)
    if role == "symbol" and any(re.search(_CONTRACT, cell) for cell in cells):
        return "contract"
    if (
        role == "symbol"
        and table.kinds[place] == "number"
        and names.folded(table.headers[place]) == "underlying"
    ):
        return "spot"
    if role not in ("expiry", "maturity"):
        return role
    numbers = table.first_numbers(place)
    if table.kinds[place] == "date" or (np.isfinite(numbers).any() and numeric_date_form(numbers)):
        return "expiry"
    if table.kinds[place] == "text" and not any(map(_TENOR.fullmatch, cells)):
        return "expiry"  # reading it names the first cell that is no date
    return "days" if "days" in names.words(table.headers[place]) else "maturity"


def _read(table: Table, piece: Piece, places: dict[str, int]) -> pd.DataFrame:
    columns = {}
    # The column with more distinct dates is likelier to settle the order of day and month for both.
    reader = table.date_reader(places.get("expiry", 0))
    for role, place in sorted(
        places.items(), key=lambda item: (item[0] == "quote_date") != _settles_order(table, places)
    ):
        if role in _LABELS:
            columns[role] = piece[place].labels()
        elif role in ("expiry", "quote_date"):
            columns[role] = reader.read(piece[place]).local
        elif role == "maturity" and table.kinds[place] == "text":
            columns[role] = _tenors(piece[place])
        else:
            columns[role] = table.numbers(piece[place], place)
            if role == "rate" and "%" in table.headers[place] + "".join(table.first_cells(place)):
                columns[role] = columns[role] / 100
    return pd.DataFrame(columns, index=pd.RangeIndex(len(next(iter(piece.values())).lines)))


def _settles_order(table: Table, places: dict[str, int]) -> bool:
    """Whether the quote dates should be read before the expiries."""
    cells = table.first_cells(places["quote_date"]) if "quote_date" in places else []
    return any(12 < int(field) <= 31 for cell in cells for field in re.findall(r"\d+", cell)[:2])


def _tenors(column: Column) -> np.ndarray:
    years = []
    for row, cell in enumerate(column.text().to_pylist()):
        match = _TENOR.fullmatch(cell or "0d")
        if match is None:
            raise column.error(row, "is not a maturity. Write years, or a tenor such as 3M.")
        years.append(float(match[1].replace(",", ".")) * YEARS[match[2].lower()])
    return np.array(years)


def _with_contract_terms(rows: pd.DataFrame) -> pd.DataFrame:
    """A contract's code fills in whatever has no column."""
    if "contract" in rows:
        terms = rows["contract"].str.upper().str.extract(_CONTRACT)
        terms["expiry"] = pd.to_datetime(terms["expiry"], format="%y%m%d", errors="coerce")
        terms["strike"] = terms["strike"].astype(float) / 1000
        terms["root"] = rows["contract"].str.upper().str.extract(r"^\W*([A-Z]+)")[0]
        rows = rows.assign(
            **{role: values for role, values in terms.items() if role not in rows and values.notna().any()}
        )
    if "kind" in rows:
        rows["kind"] = rows["kind"].str.lower().map(_SIDE_WORDS)
        if rows["kind"].isna().all():
            rows = rows.drop(columns="kind")
    if "days" in rows and not {"expiry", "quote_date"} <= set(rows) and "maturity" not in rows:
        rows["maturity"] = rows["days"] / 365
    return rows


def _is_axis_label(header: str) -> bool:
    return kind_of(header) in ("number", "date") or bool(_TENOR.fullmatch(header))


def _from_grid(
    table: Table, shared: dict[str, int], across: list[int], notes: list[str], has_level: bool
) -> pd.DataFrame:
    """Volatilities, with maturities down and strikes or moneyness across, or the other way round."""
    headers = [table.headers[place] for place in across]
    labels = Column(table.file, "the header", pa.array(headers), np.ones(len(across), dtype=np.int64))
    by_maturity = bool({"strike", "moneyness", "log_moneyness"} & set(shared))
    if (
        "quote_date" in shared
        and "expiry" not in shared
        and len(set(table.first_cells(shared["quote_date"]))) > 1
    ):
        shared["expiry"] = shared.pop("quote_date")
    if not by_maturity and not {"expiry", "maturity", "days"} & set(shared) and 0 not in across:
        shared[_role_by_content(table, 0, "maturity")] = 0
    piece = table.read([*shared.values(), *across])
    common = _with_contract_terms(_read(table, piece, shared))
    if kind_of(headers[0]) == "date":
        role, values = "expiry", table.date_reader(across[0]).read(labels).local
    elif kind_of(headers[0]) != "number":
        role, values = "maturity", _tenors(labels)
    else:
        values = table.header_numbers(labels)
        near_par = 0.5 < np.median(values) < 1.5 or 50 < np.median(values) < 150
        is_share = "%" in headers[0] or (near_par and not has_level and not {"forward", "spot"} & set(shared))
        role = (
            "maturity"
            if by_maturity
            else "log_moneyness"
            if values.min() < 0
            else "moneyness"
            if is_share
            else "strike"
        )
        values = values / 100 if role == "log_moneyness" and "%" in headers[0] else values
    notes.append(f"The table is a grid of implied volatilities, with {role.replace('_', '-')} across.")
    cells = (
        common.assign(**{role: value}, mid_vol=table.numbers(piece[place], place))
        for place, value in zip(across, values, strict=True)
    )
    rows = pd.concat(cells, ignore_index=True)
    _check_complete(table, rows)
    return rows


def _check_complete(table: Table, rows: pd.DataFrame) -> None:
    needs = {
        "expiry or maturity": {"expiry", "maturity"},
        "strike or moneyness": {"strike", "moneyness", "log_moneyness"},
        "bid and ask, price or implied volatility": {"ask", "price", "ask_vol", "mid_vol"},
    }
    for what, roles in needs.items():
        if not roles & set(rows):
            raise InputError(
                f"{table.file} has no column for the {what}. Its columns are {_checks.listing(table.names, 30)}. "
                "Name them, for example, expiry, strike, type, bid and ask; or maturity, moneyness and implied_vol."
            )
