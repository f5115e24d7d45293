"""Third parties' sample files, which a report uses if they are there."""

import os
from pathlib import Path

from reports.writing import Report


def sample_file(report: Report, name: str) -> Path | None:
    path = Path(os.environ.get("ROUGHSTATS_DATA", ".")).parent / "samples" / name
    if path.exists():
        return path
    report.say(f"Left out: it needs `samples/{name}` beside `ROUGHSTATS_DATA`.")
    return None
