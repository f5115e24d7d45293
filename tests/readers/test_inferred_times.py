"""Quote dates and hours of settlement that a file does not state plainly."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import roughstats as rs
from roughstats.readers.options.markets import MARKETS
from testbed.chains import TODAY, chain, worst_error

ROWS = chain(rate=0.0, dividend=0.0, days=(32, 95), strikes=9)
PLAIN = ROWS[["date", "expiry", "strike", "type", "bid", "ask"]]
AS_NUMBERS = {
    "excel": lambda dates: (dates - pd.Timestamp("1899-12-30")).dt.days,
    "digits": lambda dates: dates.dt.strftime("%Y%m%d").astype(int),
    "unix": lambda dates: (dates + pd.Timedelta("21h") - pd.Timestamp(0)) // pd.Timedelta("1s"),
}


@pytest.mark.parametrize("spelling", AS_NUMBERS)
def test_quote_dates_as_numbers_under_an_unknown_header(save, spelling):
    later = chain(rate=0.0, dividend=0.0, days=(31, 94), strikes=9, today=TODAY + pd.Timedelta(days=1))
    both = pd.concat([PLAIN, later[PLAIN.columns].assign(strike=PLAIN["strike"])])
    table = both.assign(pulled=AS_NUMBERS[spelling](both["date"])).drop(columns="date")
    surfaces = rs.read_surfaces(save(table.to_csv(index=False)))
    assert [f"{date:%F}" for date in surfaces] == ["2024-01-08", "2024-01-09"]
    assert worst_error(surfaces[TODAY], ROWS) < 1e-3
    assert any("'pulled' were read as dates" in note for note in surfaces[TODAY].notes)


def test_expiries_as_serial_numbers_under_an_unknown_header(save):
    table = PLAIN.assign(ends=AS_NUMBERS["excel"](PLAIN["expiry"])).drop(columns="expiry")
    assert worst_error(rs.read_options(save(table.to_csv(index=False))), ROWS) < 1e-3


def test_a_level_among_the_strikes_is_no_serial_date(save):
    spot = 45_299.0  # Excel's number for the quote date
    rows = chain(spot=spot, rate=0.0, dividend=0.0, days=(32, 95), strikes=9)[PLAIN.columns]
    with pytest.raises(rs.InputError, match="does not say when it was quoted"):
        rs.read_options(save(rows.drop(columns="date").assign(ref=spot).to_csv(index=False)))


def test_serial_dates_beside_maturities_are_offered(save):
    table = ROWS[["strike", "forward", "iv"]].assign(maturity=ROWS["days"] / 365, pulled=45_299)
    path = save(table.to_csv(index=False))
    with pytest.raises(rs.InputError, match="'quote_date': 'pulled'"):
        rs.read_surfaces(path)
    assert list(rs.read_surfaces(path, columns={"quote_date": "pulled"})) == [TODAY]


def test_a_date_counted_back_from_maturities_is_noted(save):
    table = PLAIN.drop(columns="date").assign(maturity=ROWS["days"] / 365)
    surface = rs.read_options(save(table.to_csv(index=False)))
    assert any("point to 2024-01-08" in note and "date=" in note for note in surface.notes)


def test_a_counted_date_that_the_volatilities_contradict_is_asked_about(save):
    # The maturities count trading days from a Friday, with that Friday included.
    friday = pd.Timestamp("2024-01-19")
    rows = chain(rate=0.0, dividend=0.0, days=(5, 6, 7), strikes=9, today=friday)
    trading_days = np.busday_count(friday.date(), rows["expiry"].to_numpy("M8[D]")) + 1
    table = rows[["expiry", "strike", "type", "bid", "ask"]].assign(T=trading_days / 252, iv=1.2 * rows["iv"])
    with pytest.raises(rs.InputError, match="point to 2024-01-18") as refused:
        rs.read_options(save(table.to_csv(index=False)))
    assert "date='2024-01-19'" in str(refused.value)


def test_a_year_without_known_holidays_gets_a_note(save):
    year = max(year for year in range(1980, 2024) if not MARKETS["india"].knows_holidays_of(year))
    day = pd.Timestamp(year, 6, 1) + pd.offsets.BDay()
    notes = {}
    for today in (day, TODAY):
        rows = chain(rate=0.0, dividend=0.0, days=(14, 35), strikes=9, today=today)[PLAIN.columns]
        path = save(rows.assign(date=today + pd.Timedelta("11h")).to_csv(index=False))
        notes[today] = [note for note in rs.read_options(path, market="india").notes if "holidays" in note]
    assert notes[TODAY] == []
    (note,) = notes[day]
    assert f"holidays of {year} are not known" in note
    assert "date=" in note


def two_series(morning_days):
    """A chain for the third Friday of January 2024, and another on the same strikes with so many days left."""
    friday = pd.Timestamp("2024-01-19")
    evening = chain(rate=0.0, dividend=0.0, days=(2,), strikes=9, today=friday - pd.Timedelta(days=2))
    signs = np.where(evening["type"] == "C", 1, -1)
    prices = [black_price(evening["strike"].to_numpy(), signs, days / 365) for days in (morning_days, 2)]
    terms = evening[["date", "expiry", "strike", "type"]]
    return [terms.assign(bid=0.9999 * price, ask=1.0001 * price) for price in prices]


def black_price(strikes, signs, years):
    deviation = 0.2 * np.sqrt(years)
    d1 = np.log(450 / strikes) / deviation + deviation / 2
    return signs * (450 * ndtr(signs * d1) - strikes * ndtr(signs * (d1 - deviation)))


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("labels", [None, ("spx", "SPXW")])
def test_the_morning_series_is_found_without_its_usual_ticker(save, step, labels):
    series = two_series(morning_days=2 - 6.5 / 24)
    if labels:
        series = [rows.assign(symbol=label) for rows, label in zip(series, labels, strict=True)]
    surface = rs.read_options(save(pd.concat(series[::step]).to_csv(index=False)))
    assert list(365 * surface.atm_vol().index) == pytest.approx([2 - 6.5 / 24, 2])
    assert surface.quotes["mid_vol"].to_numpy() == pytest.approx(0.2, abs=1e-3)


def test_two_snapshots_are_not_taken_for_two_series(save):
    _, rows = two_series(morning_days=2)
    factors = np.where(rows["type"] == "C", 1.01, 0.99)  # the spot has moved
    moved = rows.assign(bid=factors * rows["bid"], ask=factors * rows["ask"])
    surface = rs.read_options(save(pd.concat([rows, moved]).to_csv(index=False)))
    assert surface.quotes["maturity"].nunique() == 1


def test_strikes_that_only_the_morning_series_has_settle_in_the_morning(save):
    morning, evening = two_series(morning_days=2 - 6.5 / 24)
    surface = rs.read_options(save(pd.concat([morning, evening[2:-2]]).to_csv(index=False)))
    assert surface.quotes["mid_vol"].to_numpy() == pytest.approx(0.2, abs=1e-3)
