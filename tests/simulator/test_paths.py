import json
import tracemalloc

import numpy as np
import pytest

import roughstats as rs
from testbed.standard import model

RFSV = rs.RFSV(hurst=0.1, nu=0.3 * 252**0.1, theta=0.02)


def last_spot(paths):
    return paths.spot[:, -1]


def test_shapes_frame_and_plot():
    paths = rs.simulate(model("lifted"), 2.0, 504, 7, rng=0, spot=100, keep_factors=True)
    assert (paths.times.shape, paths.spot.shape, paths.variance.shape) == ((505,), (7, 505), (7, 504))
    assert paths.factors.shape == (7, 505, 20)
    assert np.all(paths.spot[:, 0] == 100)
    row = paths.to_frame().loc[3].iloc[10]
    assert list(row[:3]) == [paths.spot[3, 10], paths.variance[3, 9], paths.factors[3, 10, 0]]
    assert len(paths.plot().axes[2].lines) == 20
    assert json.loads(json.dumps(paths.to_dict()))["spot"][3][10] == paths.spot[3, 10]


@pytest.mark.parametrize("chosen", [model("rough"), RFSV], ids=["rough", "rfsv"])
def test_same_seed_same_numbers_for_any_workers(chosen):
    one, three = (
        rs.monte_carlo(chosen, last_spot, 1.0, 16, 30_000, 5, workers=workers) for workers in (1, 3)
    )
    assert (one.value, one.std_error) == (three.value, three.std_error)
    spots = rs.simulate(chosen, 1.0, 16, 30_000, rng=5).spot[:, -1]
    assert (one.value, one.std_error) == pytest.approx(
        (spots.mean(), spots.std(ddof=1) / np.sqrt(30_000)), rel=1e-12
    )
    assert len(np.unique(spots)) == len(spots)
    assert rs.monte_carlo(chosen, last_spot, 1.0, 16, 30_000, 6).value != one.value
    assert one.plot().axes[0].lines
    assert one.to_dict()["paths"] == 30_000


@pytest.mark.parametrize("chosen", [model("rough", nu=0.05), RFSV], ids=["rough", "rfsv"])
def test_streamed_realized_variance_equals_that_of_whole_paths(chosen):
    paths = rs.simulate(chosen, 1.0, 252 * 78, 40, rng=0, burn_in=0.3)
    streamed = rs.simulate_realized(chosen, 252, 40, returns_per_day=26, steps_per_day=78, burn_in=0.3, rng=0)
    np.testing.assert_allclose(streamed, paths.realized_variance(26), rtol=1e-8)
    by_hand = np.sum(np.diff(np.log(paths.spot[2, 78 : 2 * 78 + 1 : 3])) ** 2)
    assert streamed.loc[1, 2] == pytest.approx(by_hand)


def test_realized_variance_goes_straight_into_the_estimator():
    fit = rs.estimate_hurst(rs.simulate(RFSV, 20.0, 20 * 252 * 78, rng=0).realized_variance())
    assert abs(fit.hurst - 0.1) < 3 * fit.std_error


def test_burn_in_gives_a_stationary_start():
    start = rs.simulate(model("heston", v0=0.2, kappa=3), 0.01, 2, 20_000, rng=0, burn_in=4).variance[:, 0]
    assert abs(start.mean() - 0.02) < 4 * start.std() / np.sqrt(len(start))
    squares = np.square(start - start.mean())
    assert abs(squares.mean() - 0.02 * 0.3**2 / 6) < 4 * squares.std() / np.sqrt(len(start))


def test_request_too_big_for_memory_is_refused_before_allocating():
    tracemalloc.start()
    with pytest.raises(rs.InputError, match=r"160,\d+\.\d GB.*monte_carlo"):
        rs.simulate(model("rough"), 1.0, 10_000, 10**9)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**7


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rs.simulate(model("rough"), 0.0), "horizon"),
        (lambda: rs.simulate(model("rough"), steps=0), "steps must be a whole number"),
        (lambda: rs.simulate(model("rough"), scheme="exponential"), "need a model with factors"),
        (lambda: rs.simulate(model("rough"), keep_factors=True), "lift"),
        (lambda: rs.simulate(model("lifted"), factors=[0.0]), "each of the 20 factors"),
        (lambda: rs.simulate(model("lifted"), time=1.0), "needs the values of its factors"),
        (lambda: rs.simulate(RFSV, scheme="exponential"), "one scheme"),
        (lambda: rs.simulate("heston"), "needs a model, such as Heston"),
        (lambda: rs.simulate(RFSV, 1.0, 100).realized_variance(), "needs a whole number of days"),
        (lambda: rs.simulate_realized(RFSV, 10, returns_per_day=7, steps_per_day=78), "must divide"),
        (lambda: rs.monte_carlo(RFSV, lambda paths: paths.spot.mean(), paths=10), "a row for each"),
        (lambda: rs.monte_carlo(RFSV, lambda paths: paths.spot * np.nan, paths=10), "NaN"),
        (lambda: rs.price(RFSV, 1, 1), "use monte_carlo"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(rs.InputError, match=message):
        call()
