import json

import numpy as np
import pytest

import roughstats as rs
from roughstats.history.fitting import fitted
from roughstats.history.observed import History
from tests.standard import model

RFSV = rs.RFSV(hurst=0.1, nu=0.5, kappa=0.5, theta=0.03)


@pytest.mark.parametrize("chosen", [model("rough", kappa=2), RFSV], ids=["rough", "rfsv"])
def test_own_data_fall_outside_five_percent_of_the_time(chosen):
    histories = rs.simulate_realized(chosen, 300, 25, returns_per_day=13, rng=100)
    results = [
        rs.compare(chosen, histories[path], histories=39, returns_per_day=13, rng=path, workers=1)
        for path in histories
    ]
    shares = np.array([result.table["outside"].mean() for result in results])
    assert abs(shares.mean() - 0.05) < 3 * shares.std() / np.sqrt(len(shares))
    assert np.mean([min(result.p_values.values()) <= 0.05 for result in results]) < 0.05 + 3 * np.sqrt(
        0.0475 / 25
    )


def test_fitted_heston_is_rejected_for_a_rough_history():
    history = rs.simulate_realized(RFSV, 2500, returns_per_day=26, rng=3)[0]
    result = rs.compare({"smooth": "heston", "truth": RFSV}, history, histories=79, returns_per_day=26)
    assert result.p_values["smooth"] < 0.05
    assert result.table.loc[
        [("smooth", "autocorrelation, lag 10"), ("smooth", "skewness of log variance")], "outside"
    ].all()
    assert "smooth is rejected" in result.summary()
    assert result.table.loc[("truth", "H, whittle"), "data"] == rs.estimate_hurst(history).hurst
    assert result.table.loc[("truth", "kurtosis of log variance"), "data"] == pytest.approx(
        np.log(history).kurt() + 3, abs=0.02
    )
    assert len({axes.get_ylim() for axes in result.plot().axes[:3]}) == 1
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["models"]["smooth"]["type"] == "Heston"


def test_historical_fit_recovers_a_model():
    fits = [
        fitted(
            History.checked(rs.simulate_realized(RFSV, 2500, returns_per_day=13, rng=seed)[0], 13, 0), "rfsv"
        )
        for seed in range(8)
    ]
    for name in ("hurst", "nu"):
        values = np.array([getattr(fit, name) for fit in fits])
        assert abs(values.mean() - getattr(RFSV, name)) < 3.5 * values.std(ddof=1) / np.sqrt(len(fits))


def test_bad_models():
    history = rs.simulate_realized(RFSV, 300, rng=0)[0]
    with pytest.raises(rs.InputError, match="nearest: 'rough'"):
        rs.compare("rugh", history)
    with pytest.raises(rs.InputError, match="Expected a model"):
        rs.compare(3, history)
