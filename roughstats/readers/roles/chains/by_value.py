"""Whole readings of an option table, each proposed and then tried against the laws of a chain."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from roughstats.readers.roles.chains import laws
from roughstats.readers.roles.chains.laws import Ladders, Money
from roughstats.readers.roles.chains.sample import Sample

Roles = Mapping[str, int]
TERMS = ("expiry", "maturity", "days")
AXES = ("strike", "moneyness", "log_moneyness")
_MOST_EXPIRIES = 6
_MOST_OFFERS = 6
_REPRODUCED = 0.01  # of a volatility
_LONGEST_YEARS = 30
_CONVINCING, _UNSURE = 3, 100


class Reading(NamedTuple):
    """`score` counts the laws that it obeys beyond the prices' shape; under 0, it is only a suggestion.

    `quotes` has each one's `mid`, and the `size` of a price at the money of its expiry.
    """

    roles: Roles
    score: float
    quotes: pd.DataFrame | None = None
    has_parity: bool = False


def readings(sample: Sample, has_expiry: bool) -> list[Reading]:
    """`has_expiry` says that the user gave one for all rows."""
    found = (
        [] if {"mid_vol", "ask_vol"} & set(sample.held) else _searched(sample, has_expiry, _price_readings)
    )
    if any(each.score > _CONVINCING or "strike" in sample.held for each in found):
        return found
    return found + _searched(sample, has_expiry, _volatility_readings)


def _searched(
    sample: Sample, has_expiry: bool, search: Callable[[Sample, int | None], Iterator[Reading]]
) -> list[Reading]:
    for dated, quote_date in _quote_dates(sample):
        found = [
            each._replace(roles={**quote_date, **each.roles})
            for term, part in _expiries(dated, has_expiry)
            for each in search(part, term)
            if len(set(each.roles.values())) == len(each.roles)
        ]
        if found:
            return found
    return []


def _quote_dates(sample: Sample) -> Iterator[tuple[Sample, Roles]]:
    """One day's rows. The quote date is earlier than the expiries, if those have dates too."""
    if "quote_date" in sample.held:
        yield sample.of_commonest(sample.held["quote_date"]), {}
        return
    rows, dates = sample.rows, sorted(sample.free(sample.dates), key=lambda place: sample.rows[place].mean())
    earlier = dates if sample.held.keys() & set(TERMS) else dates[:-1]
    if earlier:
        place = min(earlier, key=lambda place: rows[place].nunique())
        yield _dated_by(sample, place)
    yield sample, {}
    if dates and not earlier:
        yield _dated_by(sample, dates[0])


def _dated_by(sample: Sample, place: int) -> tuple[Sample, Roles]:
    roles = {"quote_date": place}
    return sample.of_commonest(place)._replace(held={**sample.held, **roles}), roles


def _expiries(sample: Sample, has_expiry: bool) -> Iterator[tuple[int | None, Sample]]:
    """Each column that could sort the rows into expiries, with the rows of a few. Columns that sort alike come once."""
    held = [sample.held[role] for role in TERMS if role in sample.held][:1]
    if has_expiry and not held:
        yield None, sample
        return
    seen = set()
    for place in held or sample.free([*sample.dates[::-1], *sample.tenors, *sample.numbers]):
        codes, values = pd.factorize(sample.rows[place])
        sizes = sample.rows[place].value_counts().sort_index()
        is_possible = len(values) > 1 or place not in sample.numbers or held
        if (
            is_possible
            and len(values)
            and sizes.median() >= laws.FEWEST_STRIKES
            and codes.tobytes() not in seen
        ):
            seen.add(codes.tobytes())
            full = sizes.index[sizes >= sizes.median() / 2]
            chosen = full[np.unique(np.linspace(0, len(full) - 1, _MOST_EXPIRIES).round().astype(int))]
            yield place, sample._replace(rows=sample.rows[sample.rows[place].isin(chosen)])


def _groups(sample: Sample, term: int | None) -> pd.Series:
    return pd.Series(0.0, sample.rows.index) if term is None else sample.rows[term]


def _price_readings(sample: Sample, term: int | None) -> Iterator[Reading]:
    rows = sample.rows
    kinds: list[int | None] = [*sample.among("kind", [*sample.labels, *sample.numbers])]
    kinds = [place for place in kinds if rows[place].nunique() == 2 and place != term]
    for kind, strike in itertools.product([*kinds, None], _axes(sample)):
        part = sample._replace(rows=rows[rows[strike] > 0])
        if not _could_be_strikes(part.rows[strike], _groups(part, term)):
            continue
        for roles, quotes in _quote_offers(part, _groups(part, term), kind, strike):
            moneys = {expiry: laws.money(each, sample.level) for expiry, each in quotes.groupby("expiry")}
            lawful = {expiry: each for expiry, each in moneys.items() if each}
            is_firm = any(each.by_parity for each in lawful.values()) or {strike, term} <= {
                *sample.held.values()
            }
            if len(lawful) > len(moneys) / 2 and (is_firm or laws.is_one_market(list(lawful.values()))):
                yield from _completed(part, term, roles, quotes[quotes["expiry"].isin(lawful)], lawful)


def _quote_offers(
    sample: Sample, groups: pd.Series, kind: int | None, strike: int
) -> Iterator[tuple[Roles, pd.DataFrame]]:
    """Each way to take calls' and puts' prices from columns that have their shape."""
    rows, strikes = sample.rows, sample.rows[strike]
    held = [
        place for role, place in sample.held.items() if role.rpartition("_")[2] in ("bid", "ask", "price")
    ]
    columns = rows[[place for place in sample.numbers if place in held or place in sample.free([place])]]
    sides = [rows.index] if kind is None else list(rows.groupby(kind).groups.values())
    ladders = [Ladders(columns.loc[each], groups[each], strikes[each]) for each in sides]

    def quoted(offer: Roles, is_call: bool | pd.Series, unit: float) -> pd.DataFrame:
        mids = unit * rows[list(offer.values())].mean(axis=1, skipna=False)
        return pd.DataFrame({"expiry": groups, "strike": strikes, "is_call": is_call, "mid": mids})[mids > 0]

    in_coins = [float(strikes.median())] if strikes.median() > 100 else []
    for unit in [1.0, *in_coins]:
        if kind is not None and len(sides) == 2:
            for first, second in ((0, 1), (1, 0)):
                places = [each for each in ladders[first].calls(unit) if each in ladders[second].puts(unit)]
                is_call = pd.Series(rows.index.isin(sides[first]), rows.index)
                for offer in _offers(sample, groups, "", places):
                    yield {"strike": strike, "kind": kind, **offer}, quoted(offer, is_call, unit)
        elif kind is None:
            calls, puts = ladders[0].calls(unit), ladders[0].puts(unit)
            for call, put in itertools.product(
                _offers(sample, groups, "call_", calls), _offers(sample, groups, "put_", puts)
            ):
                both = pd.concat([quoted(call, True, unit), quoted(put, False, unit)])
                yield {"strike": strike, **call, **put}, both
            for is_call, places in ((True, calls), (False, puts)) if unit == 1 else ():
                for offer in _offers(sample, groups, "", places):
                    yield {"strike": strike, **offer}, quoted(offer, is_call, unit)


def _offers(sample: Sample, groups: pd.Series, side: str, places: list[int]) -> list[Roles]:
    """Pairs of a bid and an ask, the widest first; or else single prices. A role that is held stays."""
    rows, bid, ask, price = sample.rows, f"{side}bid", f"{side}ask", f"{side}price"
    pairs = [
        pair
        for pair in itertools.permutations(places[:12], 2)
        if laws.lies_just_under(rows[pair[0]], rows[pair[1]], groups)
    ]
    pairs.sort(key=lambda pair: (rows[pair[0]] - rows[pair[1]]).mean())
    for outer in list(pairs):  # a column of mids pairs with both its neighbours
        gaps = (rows[places].sub(rows[list(outer)].mean(axis=1), axis=0)).abs().mean()
        mids = set(gaps.index[gaps < 0.1 * (rows[outer[1]] - rows[outer[0]]).mean()])
        pairs = [pair for pair in pairs if outer not in pairs or not mids & set(pair)]
    offers: list[Roles] = [{bid: low, ask: high} for low, high in pairs]
    if not offers or (price in sample.held and not sample.held.keys() & {bid, ask}):
        rounded = [place for place in places if laws.is_rounded(rows[place])]
        offers = [{price: place} for place in (places if price in sample.held else rounded or places)]
    held = {role: sample.held[role] for role in (bid, ask, price) if role in sample.held}
    agreeing = [
        each for each in offers if all(held.get(role, place) == place for role, place in each.items())
    ]
    return [each for each in agreeing if not held or each.keys() & held.keys()][:_MOST_OFFERS]


def _completed(
    sample: Sample, term: int | None, roles: Roles, quotes: pd.DataFrame, moneys: dict[float, Money]
) -> Iterator[Reading]:
    """With the term's role, and a level where parity gives none."""
    by_quote = pd.DataFrame(list(moneys.values()), list(moneys)).loc[quotes["expiry"]]
    has_parity = bool(by_quote["by_parity"].any())
    level = {} if has_parity else _level(sample, term, roles["strike"])
    sized = quotes.assign(size=by_quote["price"].to_numpy())
    for terms, years in _terms(sample, term, moneys):
        obeyed = [has_parity, quotes["is_call"].nunique() == 2, any(role.endswith("bid") for role in roles)]
        score = 2 * sum(obeyed) + _strike_score(sample, term, roles["strike"])
        if has_parity and years is not None:
            forwards, discounts = by_quote[["forward", "discount"]].to_numpy(float).T
            implied = laws.volatilities(quotes, years[quotes["expiry"]].to_numpy(), forwards, discounts)
            score += _is_reproduced(
                sample, pd.Series(implied, quotes.index)[(sized["mid"] > 0.1 * sized["size"]).to_numpy()]
            )
        yield Reading({**roles, **terms, **level}, score, sized, has_parity)


def _strike_score(sample: Sample, term: int | None, place: int) -> float:
    """Strikes recur, stand on a grid, and lie about the spot. They are also rounder than what is made of them."""
    strikes = sample.rows[place]
    recurs = strikes.nunique() < 0.9 * strikes.groupby(_groups(sample, term)).nunique().sum()
    is_about = _has_level(sample, term, place)
    return (
        2 * sum([recurs, laws.is_listed(strikes, _groups(sample, term)), is_about])
        - laws.decimals(strikes.dropna()) / 10
    )


def _has_level(sample: Sample, term: int | None, strike: int) -> bool:
    levels = [
        sample.level or np.nan,
        *(sample.rows[sample.held[role]].median() for role in sample.held.keys() & {"spot", "forward"}),
    ]
    is_given = any(sample.rows[strike].min() < each < sample.rows[strike].max() for each in levels)
    return is_given or bool(_level(sample, term, strike))


def _could_be_strikes(values: pd.Series, groups: pd.Series) -> bool:
    """Each comes in an expiry for a call and a put, and perhaps for two series of them."""
    distinct = values.groupby(groups).nunique()
    return bool(distinct.median() >= laws.FEWEST_STRIKES and distinct.sum() >= 0.2 * len(values))


def _axes(sample: Sample) -> list[int]:
    """An intrinsic value is a strike less the spot, but for its zeros."""
    return [
        place for place in sample.among("strike", sample.numbers) if (sample.rows[place] == 0).mean() < 0.2
    ]


def _is_reproduced(sample: Sample, implied: pd.Series) -> bool:
    """Whether some column holds these volatilities, in decimals or percent."""
    implied = implied.dropna()
    ratios = sample.rows.loc[implied.index, sample.numbers].div(implied.to_numpy(), axis=0)
    return any(((ratios / unit - 1).abs().quantile(0.8) < _REPRODUCED).any() for unit in (1, 100))


def _terms(
    sample: Sample, term: int | None, moneys: dict[float, Money] | None
) -> Iterator[tuple[Roles, pd.Series | None]]:
    """The roles that give the maturities, and those in years by expiry, where they are known here."""
    if term is None or term in sample.held.values():
        yield (
            {},
            None
            if term is None or moneys is None
            else _held_years(sample, term, pd.Series(list(moneys), list(moneys))),
        )
        return
    if term in sample.tenors:
        yield {"maturity": term}, None
        return
    steady = [place for place in sample.free(sample.numbers) if sample.is_steady(place, sample.rows[term])]
    by_expiry = sample.rows.groupby(sample.rows[term].to_numpy())[steady].median()
    by_expiry = by_expiry if moneys is None else by_expiry.loc[list(moneys)]
    lengths = [
        ({role: place}, values / in_a_year)
        for place, values in by_expiry.items()
        for role, in_a_year in _units(values).items()
    ]
    if term not in sample.dates:
        lengths = [
            each
            for each in lengths
            if moneys is None or laws.fits_maturities(each[1].to_numpy(), list(moneys.values()))
        ]
        lengths.sort(key=lambda each: "days" in each[0])
        for place, (roles, years) in enumerate(lengths):  # days and years may both stand there
            if not any(np.allclose(years, other, rtol=0.02, atol=1 / 365) for _, other in lengths[:place]):
                yield roles, years
    elif "quote_date" in sample.held:
        yield {"expiry": term}, _held_years(sample, term, by_expiry.index.to_series())
    else:  # a length that keeps step with the expiries tells the quote date
        in_step = [each for each in lengths if np.ptp(365 * each[1] - by_expiry.index) < 2]
        roles, years = in_step[0] if in_step else ({}, None)
        yield {"expiry": term, **roles}, years


def _held_years(sample: Sample, term: int, values: pd.Series) -> pd.Series | None:
    if term in sample.dates and "quote_date" in sample.held:
        return (values - sample.rows[sample.held["quote_date"]].median()).clip(lower=1) / 365
    if term in sample.numbers and term != sample.held.get("expiry"):
        return values.where(values > 0) / (365 if term == sample.held.get("days") else 1)
    return None


def _units(lengths: pd.Series) -> dict[str, int]:
    """Small whole numbers could be either."""
    if not lengths.max() > 1.2 * lengths.min() > 0:
        return {}
    if lengths.max() > _LONGEST_YEARS:
        return {"days": 365}
    return {"maturity": 1, "days": 365} if (lengths == lengths.round()).all() else {"maturity": 1}


def _level(sample: Sample, term: int | None, strike: int) -> Roles:
    """The one column that stays near the middle strikes: forwards if it changes with the expiry, else the spot."""
    if sample.held.keys() & {"forward", "spot"}:
        return {}
    lowest, highest = sample.rows[strike].quantile([0.05, 0.95])
    near = [
        place
        for place in sample.free(sample.numbers)
        if sample.rows[place].max() < 1.5 * sample.rows[place].min()
        and lowest < sample.rows[place].median() < highest
        and sample.is_steady(place, _groups(sample, term))
    ]
    forwards = [
        place for place in near if sample.rows[place].groupby(_groups(sample, term)).median().nunique() > 1
    ]
    if len(forwards) == 1:
        return {"forward": forwards[0]}
    return {"spot": near[0]} if len(near) == 1 else {}


def _volatility_readings(sample: Sample, term: int | None) -> Iterator[Reading]:
    """Smiles obey few laws, so an unnamed strike must obey two of its own, and unnamed lengths are only suggested."""
    rows, groups = sample.rows, _groups(sample, term)
    axes = {role: sample.held[role] for role in AXES if role in sample.held}
    scores = {} if axes else {place: _strike_score(sample, term, place) for place in _axes(sample)}
    for axis in list(axes.values())[:1] or [place for place, score in scores.items() if score > _CONVINCING]:
        if not _could_be_strikes(rows[axis], groups):
            continue
        roles = {} if axes else {_axis_role(rows[axis], _has_level(sample, term, axis)): axis}
        if "strike" in (axes or roles):
            roles |= _level(sample, term, axis)
        held = [sample.held[role] for role in ("mid_vol", "ask_vol") if role in sample.held][:1]
        smiles = Ladders(rows[held or sample.free(sample.numbers)], groups, rows[axis]).smiles()
        pairs = [
            pair
            for pair in itertools.permutations(smiles[:12], 2)
            if laws.lies_just_under(rows[pair[0]], rows[pair[1]], groups)
        ]
        offers = [{"bid_vol": low, "ask_vol": high} for low, high in pairs] or [
            {"mid_vol": each} for each in smiles
        ]
        for (terms, _), offer in itertools.product(_terms(sample, term, None), offers):
            is_sure = not terms or "expiry" in terms or term in sample.tenors
            yield Reading(
                {**terms, **roles, **({} if held else offer)},
                scores.get(axis, 0) - (0 if is_sure else _UNSURE),
            )


def _axis_role(values: pd.Series, has_level: bool) -> str:
    if values.min() < 0:
        return "log_moneyness"
    return "moneyness" if 0.8 < values.median() < 1.2 and not has_level else "strike"
