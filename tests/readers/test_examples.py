import numpy as np
import pytest

import roughstats as rs
from datasets import generate
from testbed.files import EXAMPLES


def examples(kind):
    return pytest.mark.parametrize(
        "path", sorted(EXAMPLES.glob(f"simulated_{kind}_*")), ids=lambda path: path.stem
    )


def test_every_generated_layout_is_kept(tmp_path):
    generate.write_examples(tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == sorted(
        path.name for path in EXAMPLES.iterdir()
    )


@examples("realized")
def test_realized_layouts(path):
    panel, truth = rs.read_panel(path), generate.realized()
    assert list(panel.index) == list(truth.index)
    np.testing.assert_allclose(panel, truth.iloc[:, : panel.shape[1]], rtol=1e-6)
    assert panel.shape[1] == 1 or list(panel) == list(truth)


@examples("bars")
def test_daily_bar_layouts(path):
    truth = generate.bars(120, 1440)
    np.testing.assert_allclose(
        rs.read_realized(path), np.log(truth["high"] / truth["low"]) ** 2 / np.log(16), rtol=1e-3
    )


@examples("prices")
def test_intraday_layouts(path):
    truth, found = generate.bars(4, 30), rs.read_realized(path)
    expected = (np.log(truth["close"] / truth["open"]) ** 2).groupby(truth.index.normalize()).sum()
    assert list(found.index) == list(expected.index)
    np.testing.assert_allclose(found, expected, rtol=1e-3)


@pytest.mark.slow
@examples("options")
def test_option_layouts(path):
    surface = rs.read_options(path, date="2014-05-09" if "optionsdx" in path.name else None)
    quotes = surface.quotes
    assert len(quotes) == (12 if "grid" in path.name else 36)
    truth = rs.implied_vol(generate.OPTION_MODEL, quotes["log_moneyness"], quotes["maturity"])
    np.testing.assert_allclose(quotes["mid_vol"], truth, atol=5e-5)
    if quotes["forward"].min() > 1:
        np.testing.assert_allclose(
            quotes["forward"], generate.SPOT * np.exp(0.005 * quotes["maturity"]), atol=0.01
        )
        np.testing.assert_allclose(-np.log(quotes["discount"]) / quotes["maturity"], generate.RATE, atol=1e-4)
    assert "own" in path.name or "grid" in path.name or surface.date == generate.QUOTE_DATE
