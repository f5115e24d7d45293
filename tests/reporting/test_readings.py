"""Readings of H side by side."""

import pandas as pd
import pytest

from roughstats._results.checks import failed, passed
from roughstats.reporting.readings import SKEW, HurstReading, HurstReadings, skew_reading
from testbed.pooled import surfaces_through_time

SOUND = [passed("fit", "It fits.")]
HISTORY = HurstReading("history", 0.10, 0.05, 0.15, SOUND)
OPTIONS = HurstReading("options", 0.18, 0.12, 0.24, SOUND)
FAR = HurstReading("index", 0.40, 0.30, 0.50, SOUND)


def test_readings_agree_where_all_their_intervals_overlap():
    assert "include the range from 0.12 to 0.15" in HurstReadings([HISTORY, OPTIONS]).conclusion
    assert (
        "the interval for index lies above the interval for history"
        in HurstReadings([HISTORY, OPTIONS, FAR]).conclusion
    )


def test_neither_a_failed_reading_nor_the_skew_enters_the_comparison():
    unsound = FAR._replace(checks=[failed("fit", "It does not fit.")])
    together = HurstReadings([HISTORY, OPTIONS, unsound, FAR._replace(source=SKEW)])
    assert together.conclusion == HurstReadings([HISTORY, OPTIONS]).conclusion
    assert list(together.table["failed_checks"]) == ["", "", "fit", ""]
    assert not HurstReadings([HISTORY, unsound]).reliable


def test_the_skews_reading_is_the_mean_of_the_dates_exponents():
    surfaces = surfaces_through_time(4, 0, size=0.0)
    exponents = [surface.skew_power_law()[1] for surface in surfaces.values()]
    reading = skew_reading(surfaces)
    assert reading.hurst == pytest.approx(sum(exponents) / 4 + 0.5)
    assert [check.name for check in reading.checks if not check.passed] == ["enough dates"]


def test_a_disagreement_says_if_the_years_differ():
    decade = HISTORY.covering(pd.to_datetime(["2000-01-03", "2009-12-31"]))
    different = HurstReadings([decade, FAR.covering(pd.to_datetime(["2007-08-14", "2007-10-10"]))])
    assert "different years" in different.conclusion and "2000 to 2009" in different.summary()
    assert "different years" not in HurstReadings([decade, FAR._replace(years=decade.years)]).conclusion
    assert HISTORY.covering(range(3)) == HISTORY
