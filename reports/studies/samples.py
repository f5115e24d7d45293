"""Third parties' sample files, which a report uses if they are there."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import roughstats as rs
from reports.studies.writing import Report


def sample_file(report: Report, name: str) -> Path | None:
    path = Path(os.environ.get("ROUGHSTATS_DATA", ".")).parent / "samples" / name
    if path.exists():
        return path
    report.say(f"Left out: it needs `samples/{name}` beside `ROUGHSTATS_DATA`.")
    return None


def part(surface: rs.OptionSurface, maturities: Any) -> rs.OptionSurface:
    """Return the quotes of these maturities."""
    return replace(
        surface, quotes=surface.quotes[surface.quotes["maturity"].isin(maturities)].reset_index(drop=True)
    )
