"""Every plot draws on the user's axes."""

import pytest
from matplotlib import pyplot

import roughstats as rs
from roughstats.estimators.catalogue import ESTIMATORS
from testbed.files import EXAMPLES

MODEL = rs.LiftedHeston(hurst=0.1, v0=0.04, theta=0.04, kappa=0.3, nu=0.3, rho=-0.7)


def series():
    return rs.datasets.sp500()[-600:]


def panel():
    return rs.read_panel(EXAMPLES / "simulated_realized_wide.csv")


def surface():
    return rs.read_options(EXAMPLES / "simulated_options_datashop.csv")


RESULTS = {name: lambda name=name: rs.estimate_hurst(series(), name) for name in ESTIMATORS} | {
    "own estimate": lambda: rs.estimate_hurst(series(), lambda logs: (0.1, 0.02)),
    "factors": lambda: rs.compare_factors(series()),
    "break": lambda: rs.hurst_break(series()),
    "difference": lambda: rs.hurst_difference(series()[:300], series()[300:]),
    "pool": lambda: rs.pool_hurst(panel()),
    "leverage": lambda: rs.leverage(series(), rs.datasets.sp500_returns()),
    "forecast": lambda: rs.forecast(series(), methods="har"),
    "backtest": lambda: rs.backtest(series(), 1, methods=["rfsv"]),
    "surface": surface,
    "skew": lambda: rs.skew_term_structure(surface()),
    "calibration": lambda: rs.calibrate(surface()),
    "comparison": lambda: rs.compare(MODEL, series(), histories=39, returns_per_day=1),
    "paths": lambda: rs.simulate(MODEL, keep_factors=True, rng=0),
    "monte carlo": lambda: rs.monte_carlo(MODEL, lambda paths: paths.spot[:, -1], paths=5000, rng=0),
    "panel": lambda: rs.estimate_panel(panel(), factors=False),
    "methods": lambda: rs.estimate_panel(panel(), ["qvariation", "nlls"]),
    "windows": lambda: rs.rolling_hurst(series(), 300, "qvariation", step=100),
    "timescales": lambda: rs.hurst_by_timescale(series(), [1, 2], "qvariation"),
    "steps by method": lambda: rs.hurst_by_timescale(series(), [1, 2], ["qvariation", "nlls"]),
    "curves": lambda: rs.compare_timescales(series(), MODEL, returns_per_day=2, histories=39),
    "dates": lambda: rs.calibrate_dates(rs.read_surfaces(EXAMPLES / "simulated_options_optionsdx.csv")),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::roughstats.RoughstatsWarning")
@pytest.mark.parametrize("name", RESULTS)
def test_one_subplot_holds_the_whole_figure(name):
    figure, (left, right) = pyplot.subplots(1, 2)
    RESULTS[name]().plot(ax=right)
    assert pyplot.get_fignums() == [figure.number]
    assert right.has_data()
    assert not left.has_data()
    assert all(axes.get_position().x0 > 0.5 for axes in figure.axes if axes is not left)


def test_an_axes_for_each_panel():
    figure, axes = pyplot.subplots(3)
    assert surface().plot(axes[:2]) is figure
    assert [each.has_data() for each in figure.axes] == [True, True, False]
    with pytest.raises(rs.InputError, match="this figure has 2"):
        surface().plot(axes)
    with pytest.raises(rs.InputError, match="must be a matplotlib Axes"):
        surface().plot(figure)
