from dataclasses import replace

import numpy as np
import pytest

import roughstats as rs
from roughstats.pricing import black
from roughstats.pricing.quotes import Quotes
from testbed import bergomi, bergomi_references
from testbed.bergomi_references import extrapolated, on_two_grids

MODEL = rs.RoughBergomi(hurst=0.07, eta=1.9, rho=-0.9, forward_variance=0.235**2)
CURVE = rs.ForwardVariance(times=[0.25, 1.0], values=[0.03, 0.06])
PUBLISHED = {
    -0.9: ([-0.1787, 0, 0.1041], [0.2961, 0.2061, 0.1576]),
    0.0: ([-0.1475, 0, 0.1656], [0.2417, 0.2173, 0.2466]),
}


def martingale_controls(paths, maturity):
    """Return control variates of mean 0, with a row for each path.

    With U the integrated variance, S^p exp(-p (p - 1) U / 2) has a mean of 1 for every power p.
    """
    logs = np.log(paths.spot[:, -1:])
    totals = maturity * paths.variance.mean(axis=1, keepdims=True)
    powers = np.array([-6.0, -3.0, -1.0, 1.0, 3.0, 6.0])
    martingales = np.exp(powers * logs - powers * (powers - 1) * totals / 2) - 1
    return np.hstack([martingales, logs + totals / 2, totals - MODEL.forward_variance.integral(maturity)])


@pytest.mark.slow
@pytest.mark.parametrize("rho", PUBLISHED)
def test_mccrickerd_and_pakkanen_on_their_grid(rho):
    k, published = map(np.array, PUBLISHED[rho])
    sign = np.where(k >= 0, 1, -1)
    payoffs = []
    controls = []
    for seed in range(6):
        paths = rs.simulate(replace(MODEL, rho=rho), 0.25, 312, 25_000, rng=seed)
        payoffs.append(np.maximum(sign * (paths.spot[:, -1:] - np.exp(k)), 0))
        controls.append(martingale_controls(paths, 0.25))
    payoffs = np.concatenate(payoffs)
    controls = np.concatenate(controls)
    coefficients = np.linalg.lstsq(controls - controls.mean(axis=0), payoffs)[0]
    found, errors = bergomi.volatilities(payoffs - controls @ coefficients, k, 0.25)
    assert errors.max() < 5e-4
    assert found == pytest.approx(published, abs=0.0015)


@pytest.mark.slow
def test_mccrickerd_and_pakkanen_without_their_grids_bias():
    found = {rho: rs.implied_vol(replace(MODEL, rho=rho), k, 0.25) for rho, (k, _) in PUBLISHED.items()}
    assert found[0.0] == pytest.approx(PUBLISHED[0.0][1], abs=0.002)
    assert found[-0.9][:2] == pytest.approx(PUBLISHED[-0.9][1][:2], abs=0.002)
    # The sixth value holds more than 0.002 of its 312 steps' bias, which exact draws measure.
    k = np.array([0.1041])
    moves, driver = bergomi.exact_draws(0.07, 312, 40_000, np.random.default_rng(0))
    fine, coarse = on_two_grids(MODEL, k, 0.25, moves, driver)
    bias = (
        bergomi.volatilities(fine, k, 0.25)[0]
        - bergomi.volatilities(extrapolated(MODEL, fine, coarse), k, 0.25)[0]
    )
    assert found[-0.9][2] + bias == pytest.approx(0.1576, abs=0.002)
    assert bias > 0.001


@pytest.mark.slow
@pytest.mark.parametrize("name", bergomi_references.ROUGH)
def test_against_an_exact_simulation(name):
    model = bergomi_references.ROUGH[name]
    for exact in bergomi_references.stored(name):
        assert max(exact["std_errors"]) < 5e-4
        found = rs.implied_vol(model, exact["log_moneyness"], exact["maturity"], tolerance=1.5e-4)
        bergomi_references.assert_agrees(found, 1.5e-4, exact)


@pytest.mark.parametrize("rho", [-1, -0.7, 0])
def test_without_eta_it_is_blacks_model(rho):
    model = rs.RoughBergomi(hurst=0.1, eta=0, rho=rho, forward_variance=CURVE)
    found = rs.implied_vol(model, [-0.15, 0, 0.1], [[0.2], [1.0]])
    assert np.abs(found - np.sqrt([[0.03], [0.0525]])).max() < (1e-8 if rho == 0 else 3.5 * 5e-4)


@pytest.mark.slow
def test_the_tolerance_is_a_standard_error():
    quotes = Quotes.grouped(np.array([-0.2]), np.array([0.25]))[0]
    runs = [MODEL._pricer().prices(quotes, 1e-3, steps=32, rng=seed, workers=1) for seed in range(100)]
    prices = np.array([run.values.item() for run in runs])
    errors = np.array([run.errors.item() for run in runs])
    # The standard deviation of 100 runs has a relative error of 7%.
    assert prices.std(ddof=1) == pytest.approx(np.sqrt(np.mean(errors**2)), rel=0.21)
    # Paths come in doublings, so an error can lie below the tolerance by a third or so.
    total_std = 0.5 * rs.implied_vol(MODEL, -0.2, 0.25, tolerance=1e-3)
    vega = 0.5 * black.normalised_vegas(np.array([-0.2]), np.array([total_std])).item()
    assert 0.5e-3 < np.median(errors / vega) < 1e-3


@pytest.mark.slow
def test_threads_do_not_change_the_numbers():
    one, several = (rs.price(MODEL, [0.9, 1.05], [[0.1], [1]], rng=3, workers=each) for each in (1, 3))
    assert np.array_equal(one, several)


@pytest.mark.slow
def test_smiles_are_smooth_in_strike_and_parameters():
    smile = rs.implied_vol(MODEL, np.linspace(-0.2, 0.05, 51), 0.25)
    assert np.abs(np.diff(smile, 3)).max() < 2e-5
    by_eta = [rs.implied_vol(replace(MODEL, eta=eta), 0.0, 0.25) for eta in np.linspace(1.9, 1.91, 6)]
    assert np.abs(np.diff(by_eta, 2)).max() < 1e-5


def test_short_skew_follows_the_power_law():
    model, maturities = replace(MODEL, hurst=0.2, eta=0.5), np.array([0.002, 0.02])
    limit = model.rho * model.eta * np.sqrt(0.4) / (2 * 0.7 * 1.7) * maturities**-0.3  # Fukasawa (2011)
    assert rs.atm_skew(model, maturities, tolerance=1e-4) == pytest.approx(limit, rel=0.04)


@pytest.mark.slow
def test_doubts_are_spoken():
    with pytest.warns(rs.RoughstatsWarning, match="tolerance was not reached"):
        rs.implied_vol(MODEL, 0.0, 0.25, tolerance=1e-6, steps=128)
    with pytest.warns(rs.RoughstatsWarning, match="steps=64"):
        rs.implied_vol(replace(MODEL, hurst=0.5), 0.15, 1.0, steps=16, tolerance=1e-4)


def test_what_it_cannot_do_is_refused():
    with pytest.raises(rs.InputError, match="has no characteristic function"):
        rs.characteristic_function(MODEL, 1.0, 1.0)
    with pytest.raises(rs.InputError, match="method does not apply"):
        rs.price(MODEL, 1, 1, method="cos")
    with pytest.raises(rs.InputError, match="lower the floor"):
        replace(MODEL, floor=0.1)


@pytest.mark.parametrize("floor", [0, 0.02])
def test_the_spot_is_a_martingale_and_variance_follows_the_curve(floor):
    model = rs.RoughBergomi(hurst=0.1, eta=1.2, rho=-0.7, forward_variance=CURVE, floor=floor)
    paths = rs.simulate(model, 1.0, 64, 100_000, rng=0)
    seen = np.column_stack([paths.spot[:, -1], paths.variance[:, [5, 15, 16, 63]]])
    gaps = seen.mean(axis=0) - [1, 0.03, 0.03, 0.06, 0.06]
    assert (np.abs(gaps) < 3.5 * seen.std(axis=0) / np.sqrt(len(seen))).all()
    assert paths.variance.min() >= floor


def test_it_is_saved_whole(tmp_path):
    model = replace(MODEL, forward_variance=CURVE, floor=0.01)
    model.save(tmp_path / "model.json")
    assert rs.load_model(tmp_path / "model.json") == model


def test_a_far_strike_in_a_wild_model_is_steady_or_warns(recwarn):
    wild = rs.RoughBergomi(hurst=0.5, eta=3, rho=-0.9, forward_variance=0.04)
    found = [rs.implied_vol(wild, np.log(0.3), 10, tolerance=1e-3, rng=seed) for seed in range(3)]
    assert np.ptp(found) < 4e-3 or len(recwarn) >= 1
    assert not any("nan" in str(each.message) for each in recwarn)


def test_monte_carlo_measures_the_bias_of_its_steps():
    rough = rs.RoughBergomi(hurst=0.042, eta=2.36, rho=-0.65, forward_variance=0.28)
    with pytest.warns(rs.RoughstatsWarning, match="volatility points too low"):
        rs.monte_carlo(rough, lambda paths: paths.spot[:, -1], rng=0)
