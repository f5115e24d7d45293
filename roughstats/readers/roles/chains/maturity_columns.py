"""Find an option table's quote date, expiries and times to expiry by their values.

Three roles can say when an option expires: "expiry" is a date, "maturity" is in years or a tenor such as 3M, and "days"
is in days. `Roles` maps roles to the positions of their columns.

`sample` holds the first rows as numbers (dates as days), with columns labelled by their position in the table, and its
`settled` has the roles that are already known. `expiry_column` is the position of the column that sorts rows into
expiries, or None if all rows have one expiry. `at_the_money` has the forward and the price there for each value of that
column. It is None when the table is being tried as volatilities and not as prices.

`sample.dates`, `sample.tenors` and `sample.numbers` list the positions of the columns of each type, and
`sample.unassigned` keeps those that have no settled role.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from roughstats.readers.roles.catalogue import EXPIRY_ROLES
from roughstats.readers.roles.chains.at_the_money import ForwardAndPrice, fits_maturities
from roughstats.readers.roles.chains.sample import ChainSample, Roles
from roughstats.readers.roles.chains.shapes import FEWEST_STRIKES

_EXPIRIES_TRIED = 6  # the search uses only this many, spread evenly
_LONGEST_YEARS = 30  # larger times to expiry must be days
_LEAST_MATURITY_RATIO = 1.2  # of the longest time to expiry to the shortest


class MaturityCandidate(NamedTuple):
    """One way to get the maturities.

    `roles` are the new roles that it assigns. `years` has the maturity for each value of the expiry column, and is None
    if the sample does not determine it.
    """

    roles: Roles
    years: pd.Series | None


def quote_date_candidates(sample: ChainSample) -> Iterator[tuple[ChainSample, Roles]]:
    """Yield each way to narrow the sample to one day's quotes, the likeliest first, with the role that it assigns.

    The quote date is earlier than the expiries, if those are dates too. One of the ways is that there is no quote date.
    """
    if "quote_date" in sample.settled:
        yield sample.with_commonest_value(sample.settled["quote_date"]), {}
        return
    if "quote_date" in sample.removed:
        yield sample, {}
        return
    rows = sample.rows
    dates = sorted(sample.unassigned(sample.dates), key=lambda position: rows[position].mean())
    # Unless the expiry is settled, the latest column of dates is kept for it.
    is_expiry_settled = bool(sample.settled.keys() & set(EXPIRY_ROLES))
    earlier = dates if is_expiry_settled else dates[:-1]
    # Try the earlier column with the fewest distinct dates, then no quote date, and last a lone column of dates.
    if earlier:
        yield _with_quote_date(sample, min(earlier, key=lambda position: rows[position].nunique()))
    yield sample, {}
    if dates and not earlier:
        yield _with_quote_date(sample, dates[0])


def _with_quote_date(sample: ChainSample, position: int) -> tuple[ChainSample, Roles]:
    """Settle this column as the quote date, and return the rows of its commonest date together with that role."""
    roles = {"quote_date": position}
    one_day = sample.with_commonest_value(position)
    return one_day._replace(settled={**sample.settled, **roles}), roles


def expiry_candidates(sample: ChainSample, has_user_expiry: bool) -> Iterator[tuple[int | None, ChainSample]]:
    """Yield each column that could sort the rows into expiries, with the sample narrowed to a few of those expiries.

    A settled column is the only one tried. Otherwise dates come first, from the right, then tenors and then numbers. An
    expiry must typically have `FEWEST_STRIKES` rows. Of columns that group the rows in the same way, only the first is
    yielded. If the user gave one expiry for all rows (`has_user_expiry`) and no column is settled, the only candidate
    is None.
    """
    settled = [sample.settled[role] for role in EXPIRY_ROLES if role in sample.settled][:1]
    if has_user_expiry and not settled:
        yield None, sample
        return
    groupings_seen = set()
    for position in settled or sample.unassigned([*sample.dates[::-1], *sample.tenors, *sample.numbers]):
        values = sample.rows[position]
        codes, distinct = pd.factorize(values)  # columns that group the rows alike get the same codes
        row_counts = values.value_counts().sort_index()
        # A constant number could be anything, whereas a constant date or tenor may be the only expiry.
        is_constant_number = len(distinct) == 1 and position in sample.numbers and not settled
        if not len(distinct) or is_constant_number or row_counts.median() < FEWEST_STRIKES:
            continue
        if codes.tobytes() in groupings_seen:
            continue
        groupings_seen.add(codes.tobytes())

        # Keep a few of the expiries that have many rows, from the first to the last.
        well_quoted = row_counts.index[row_counts >= row_counts.median() / 2]
        evenly_spread = np.linspace(0, len(well_quoted) - 1, _EXPIRIES_TRIED).round().astype(int)
        kept = well_quoted[np.unique(evenly_spread)]
        yield position, sample._replace(rows=sample.rows[values.isin(kept)])


def maturity_candidates(
    sample: ChainSample, expiry_column: int | None, at_the_money: dict[float, ForwardAndPrice] | None
) -> list[MaturityCandidate]:
    """Return each way to get the maturities, given that `expiry_column` sorts the rows into expiries."""
    if expiry_column is None:
        return [MaturityCandidate({}, years=None)]

    # A settled column needs no new role.
    if expiry_column in sample.settled.values():
        if at_the_money is None:
            return [MaturityCandidate({}, years=None)]
        expiries = pd.Series(list(at_the_money), index=list(at_the_money))  # the column's values
        return [MaturityCandidate({}, _known_years(sample, expiry_column, expiries))]
    if expiry_column in sample.tenors:
        return [MaturityCandidate({"maturity": expiry_column}, years=None)]

    # Any numbers that are constant within an expiry could be times to expiry, in years or in days.
    labels = sample.rows[expiry_column]
    constant = [
        position
        for position in sample.unassigned(sample.numbers)
        if sample.is_constant_within(position, labels)
    ]
    by_expiry = sample.rows.groupby(labels.to_numpy())[constant].median()
    if at_the_money is not None:
        by_expiry = by_expiry.loc[list(at_the_money)]
    times_to_expiry: list[tuple[Roles, pd.Series]] = []
    for position, values in by_expiry.items():
        for role, units_in_a_year in _possible_units(values).items():
            times_to_expiry.append(({role: position}, values / units_in_a_year))

    # If the expiry column holds numbers, each plausible time to expiry is a candidate, the column itself included. If
    # it holds dates, it is the expiry, and there is one candidate.
    if expiry_column not in sample.dates:
        return _distinct_plausible_times(times_to_expiry, at_the_money)
    if "quote_date" in sample.settled:
        years = _known_years(sample, expiry_column, by_expiry.index.to_series())
        return [MaturityCandidate({"expiry": expiry_column}, years)]
    # Without a quote date, a time to expiry that keeps step with the expiry dates, to within two days, implies one.
    for roles, years in times_to_expiry:
        if np.ptp(365 * years - by_expiry.index) < 2:
            return [MaturityCandidate({"expiry": expiry_column, **roles}, years)]
    return [MaturityCandidate({"expiry": expiry_column}, years=None)]


def _distinct_plausible_times(
    times_to_expiry: list[tuple[Roles, pd.Series]], at_the_money: dict[float, ForwardAndPrice] | None
) -> list[MaturityCandidate]:
    """Return those of `times_to_expiry` (each a role, and years by expiry) that fit the prices at the money, if known.

    They fit if those prices grow about as their square root, at a volatility that markets have. A table may give the
    same maturities both in days and in years. Only the years are then kept.
    """
    plausible = []
    for roles, years in times_to_expiry:
        if at_the_money is None or fits_maturities(years.to_numpy(), list(at_the_money.values())):
            plausible.append((roles, years))
    # Put years before days, and then drop any candidate within 2% plus a day of an earlier one.
    plausible.sort(key=lambda candidate: "days" in candidate[0])
    distinct = []
    for count, (roles, years) in enumerate(plausible):
        if not any(np.allclose(years, earlier, rtol=0.02, atol=1 / 365) for _, earlier in plausible[:count]):
            distinct.append(MaturityCandidate(roles, years))
    return distinct


def _known_years(sample: ChainSample, expiry_column: int, values: pd.Series) -> pd.Series | None:
    """Convert `values` of the expiry column to maturities in years, or return None if the settled roles do not suffice.

    Dates are counted from the quote date, and as one day at least. Numbers are years, unless they are settled as days.
    """
    if expiry_column in sample.dates and "quote_date" in sample.settled:
        quote_date = sample.rows[sample.settled["quote_date"]].median()
        return (values - quote_date).clip(lower=1) / 365
    if expiry_column in sample.numbers and expiry_column != sample.settled.get("expiry"):
        units_in_a_year = 365 if expiry_column == sample.settled.get("days") else 1
        return values.where(values > 0) / units_in_a_year
    return None


def _possible_units(times: pd.Series) -> dict[str, int]:
    """Return the roles that these times to expiry could have, each with its number of units in a year.

    They must be positive and must vary. Large numbers are days, small fractions are years, and small whole numbers
    could be either.
    """
    if not times.max() > _LEAST_MATURITY_RATIO * times.min() > 0:
        return {}
    if times.max() > _LONGEST_YEARS:
        return {"days": 365}
    if (times == times.round()).all():
        return {"maturity": 1, "days": 365}
    return {"maturity": 1}
