import json

import numpy as np
import pandas as pd
import pytest

import roughstats as rs
from testbed.files import EXAMPLES
from testbed.histories import minute_prices


def test_prices_come_back_as_they_were_written(save):
    prices = minute_prices(0.1, 0.3, 3, 0)
    found = rs.read_prices(save(prices[::-1].to_csv(index_label="time")))
    assert list(found.index) == list(prices.index)
    np.testing.assert_allclose(found, prices)
    assert found.attrs["notes"][0].startswith("Read data.csv: 1,173 prices")


def test_the_note_explains_why_bars_give_more_prices_than_rows(save):
    bars = minute_prices(0.1, 0.3, 3, 0).resample("15min").ohlc().dropna()
    found = rs.read_prices(save(bars.to_csv(index_label="time")))
    assert len(found) == len(bars) + 3  # one open for each day
    assert f"the closes of {len(bars)} bars, and the opens of 3 bars after a pause" in found.attrs["notes"][0]


def test_sampling_and_hours_against_pandas(save):
    prices = minute_prices(0.1, 0.3, 3, 0)
    found = rs.read_prices(save(prices.to_csv(index_label="time")), sampling="30min", hours="10:00-15:00")
    expected = prices.between_time("10:00", "15:00")
    expected = expected[expected.index.minute % 30 == 0]
    assert list(found.index) == list(expected.index)
    np.testing.assert_allclose(found, expected)


def test_the_repeated_hour_at_the_end_of_summer_time_keeps_its_order(save):
    times = pd.date_range("2023-11-05", periods=1440, freq="min", tz="UTC")
    prices = pd.Series(
        100 * np.exp(np.random.default_rng(0).normal(0, 3e-4, 1440).cumsum()), times, name="price"
    )
    found = rs.read_prices(save(prices.to_csv(index_label="time")), timezone="America/New_York")
    assert found.index.is_monotonic_increasing
    np.testing.assert_allclose(found, prices)


def test_prices_get_no_note_on_days_that_only_the_variance_splits_at_midnight(save):
    path = save(minute_prices(0.1, 0.3, 30, 0, minutes=15).shift(12, freq="h").to_csv(index_label="time"))
    assert "Midnight" in " ".join(rs.read_realized(path).attrs["notes"])
    assert "Midnight" not in " ".join(rs.read_prices(path).attrs["notes"])


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("simulated_prices_*")), ids=lambda path: path.stem)
def test_the_prices_give_the_variance_that_the_file_does(path):
    np.testing.assert_allclose(rs.realized_variance(rs.read_prices(path)), rs.read_realized(path))


@pytest.mark.parametrize("name", ["simulated_bars_daily.csv", "simulated_realized_wide.csv"])
def test_a_file_without_intraday_prices_is_refused(name):
    with pytest.raises(rs.InputError, match="holds no intraday prices"):
        rs.read_prices(EXAMPLES / name)


@pytest.mark.slow
def test_harq_runs_from_prices_in_python_and_in_the_command(run, save):
    prices = minute_prices(0.1, 0.3, 300, 0, minutes=15)
    path = save(prices.to_csv(index_label="time"))
    quarticity = rs.read_realized(path, measure="quarticity")
    returns = np.log(prices).groupby(prices.index.date).diff()
    np.testing.assert_allclose(quarticity, (26 / 3 * returns**4).groupby(pd.Grouper(freq="B")).sum())

    expected = rs.forecast(rs.read_realized(path), quarticity=quarticity, methods="harq")
    status, output, errors = run("forecast", path, "--method", "harq", "--no-backtest", "--json")
    assert status == 0, errors
    found = [row["variance"] for row in json.loads(output)["forecast"]["table"] if row["method"] == "harq"]
    assert found == pytest.approx(list(expected.table.loc["harq", "variance"]))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::roughstats.RoughstatsWarning")
def test_a_quarticity_never_passes_as_a_variance(run, save):
    path = save(minute_prices(0.1, 0.3, 150, 0, minutes=30).to_csv(index_label="time"))
    quarticity = rs.read_realized(path, measure="quarticity")
    results = [
        rs.forecast(quarticity, 1, methods="har"),
        rs.estimate_hurst(quarticity, "qvariation"),
        rs.estimate_panel(rs.read_panel(path, measure="quarticity"), "qvariation", factors=False),
        rs.hurst_by_timescale(quarticity, [2], "qvariation"),
        rs.compare_timescales(quarticity, periods=["1D"], methods="qvariation"),
    ]
    for result in results:
        assert not result.checks.loc["kind of data", "passed"]
        assert "quarticity" in result.checks.loc["kind of data", "finding"]
    output = run("estimate", path, "--measure", "quarticity", "--method", "qvariation", "--json")[1]
    assert not json.loads(output)["series"][0]["reliable"]
    # It remains a valid predictor.
    assert rs.forecast(rs.read_realized(path), 1, exogenous=quarticity, methods="harx").reliable
