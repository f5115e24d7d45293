"""Find an option table's strikes, and its spot or forward, by their values.

`sample` holds the first rows as numbers, with columns labelled by their position in the table, and its `settled` has
the roles that are already known. `expiry_column` is the position of the column that sorts rows into expiries, or None
if all rows have one expiry.

`sample.numbers` lists the positions of the numeric columns, and `sample.unassigned` keeps those that have no settled
role. A "level" is a spot or a forward.
"""

import numpy as np
import pandas as pd

from roughstats.readers.roles.chains import shapes
from roughstats.readers.roles.chains.sample import ChainSample, Roles

_MOST_ZEROS = 0.2  # as a share of the rows
_LEAST_DISTINCT_STRIKES = 0.2  # within expiries, as a share of the rows
_LARGEST_LEVEL_RATIO = 1.5  # of the highest spot or forward in a sample to the lowest


def strike_candidates(sample: ChainSample) -> list[int]:
    """Return the columns to try as the strike: the settled one, or else any numbers, unless they are often zero.

    That excludes intrinsic values, which are the strike less the spot except for their zeros.
    """
    candidates = sample.candidates("strike", sample.numbers)
    return [position for position in candidates if (sample.rows[position] == 0).mean() < _MOST_ZEROS]


def could_be_strikes(values: pd.Series, expiries: pd.Series) -> bool:
    """Return whether each expiry has several of these values, and each value only a few rows.

    A strike occurs in an expiry once for a call and once for a put, and perhaps for two series of each. `expiries`
    has a label for each row.
    """
    distinct_counts = values.groupby(expiries).nunique()
    has_several = distinct_counts.median() >= shapes.FEWEST_STRIKES
    return bool(has_several and distinct_counts.sum() >= _LEAST_DISTINCT_STRIKES * len(values))


def strike_score(sample: ChainSample, expiry_column: int | None, position: int) -> float:
    """Return how much the column at `position` looks like strikes, from about 0 to 6.

    It gets two points for each of three signs: its values recur across expiries, lie on a grid, and surround the
    spot. A tenth of a point is taken off for each decimal place, since strikes are rounder than what is computed from
    them.
    """
    strikes = sample.rows[position]
    expiries = sample.expiry_labels(expiry_column)
    # Values recur if there are clearly fewer distinct ones in all than the sum of each expiry's count.
    recur = strikes.nunique() < 0.9 * strikes.groupby(expiries).nunique().sum()
    signs = [recur, shapes.lie_on_a_grid(strikes, expiries), surrounds_level(sample, expiry_column, position)]
    return 2 * sum(signs) - shapes.count_decimals(strikes.dropna()) / 10


def surrounds_level(sample: ChainSample, expiry_column: int | None, strike_column: int) -> bool:
    """Return whether a spot or forward lies within the range of `strike_column`.

    It may be the user's, that of a settled column, or that of a column found by its values.
    """
    levels = [sample.user_level or np.nan]
    for role in ("spot", "forward"):
        if role in sample.settled:
            levels.append(sample.rows[sample.settled[role]].median())
    strikes = sample.rows[strike_column]
    if any(strikes.min() < level < strikes.max() for level in levels):
        return True
    return bool(level_role(sample, expiry_column, strike_column))


def level_role(sample: ChainSample, expiry_column: int | None, strike_column: int) -> Roles:
    """Return {"forward": position} or {"spot": position} for the one column that looks like the underlying's price.

    A candidate is nearly constant within most expiries, varies little overall, and has its median between the
    strikes' 5th and 95th percentiles. If exactly one candidate's median differs at all between expiries, it holds the
    forwards. Otherwise a sole candidate is the spot. The result is empty in any other case, or if either role is
    already settled.
    """
    if sample.settled.keys() & {"forward", "spot"}:
        return {}
    expiries = sample.expiry_labels(expiry_column)
    low_strike, high_strike = sample.rows[strike_column].quantile([0.05, 0.95])
    levels = []
    for position in sample.unassigned(sample.numbers):
        values = sample.rows[position]
        varies_little = values.max() < _LARGEST_LEVEL_RATIO * values.min()
        if (
            varies_little
            and low_strike < values.median() < high_strike
            and sample.is_constant_within(position, expiries)
        ):
            levels.append(position)
    forwards = [
        position for position in levels if sample.rows[position].groupby(expiries).median().nunique() > 1
    ]
    if len(forwards) == 1:
        return {"forward": forwards[0]}
    return {"spot": levels[0]} if len(levels) == 1 else {}


def strike_role(values: pd.Series, has_level: bool) -> str:
    """Return "log_moneyness", "moneyness" or "strike" for the column against which a smile is drawn.

    Values near 1 are a moneyness, unless a spot or forward lies among them (`has_level`), as it may for a currency.
    """
    if values.min() < 0:
        return "log_moneyness"
    return "moneyness" if 0.8 < values.median() < 1.2 and not has_level else "strike"
