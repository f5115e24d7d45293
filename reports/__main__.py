"""Rebuild reports: all of them, or those named."""

import argparse
import importlib
import os
import tempfile
import time
from pathlib import Path

from reports.studies.writing import Report
from roughstats import DownloadError

NAMES = [
    "lifting",
    "roughness",
    "rivals",
    "universality",
    "models",
    "own_model",
    "calibration",
    "joint",
    "rough_or_lifted",
    "vix",
    "option_history",
    "estimators",
    "inference",
    "checks",
    "prices",
    "files",
    "hedging",
    "leverage",
    "forecasts",
    "speed",
]


def main() -> None:
    """Build the reports that the command line names, and print how long each took."""
    parser = argparse.ArgumentParser(prog="python -m reports", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}")
    parser.add_argument("--quick", action="store_true", help="tiny samples, written to a scratch folder")
    parser.add_argument(
        "--skip-unavailable", action="store_true", help="skip a report whose data set cannot be downloaded"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(NAMES):
        parser.error(f"unknown report {min(unknown)!r}")
    os.environ["MPLBACKEND"] = "agg"

    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) if arguments.quick else Path(__file__).parent
        for name in arguments.names or NAMES:
            started = time.perf_counter()
            report = Report(name, folder, arguments.quick)
            study = importlib.import_module(f"reports.studies.{name}")
            try:
                study.build(report)
            except DownloadError:
                if not arguments.skip_unavailable:
                    raise
                print(f"{name}: skipped, because a data set could not be downloaded", flush=True)
                continue
            report.save()
            print(f"{name}: {time.perf_counter() - started:.0f} s", flush=True)


if __name__ == "__main__":
    main()
