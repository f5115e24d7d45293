"""Rebuild reports: all of them, or those named."""

import argparse
import importlib
import os
import tempfile
import time
from pathlib import Path

from reports.writing import Report

NAMES = [
    "lifting",
    "roughness",
    "models",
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
    parser = argparse.ArgumentParser(prog="python -m reports", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}")
    parser.add_argument("--quick", action="store_true", help="tiny samples, written to a scratch folder")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(NAMES):
        parser.error(f"unknown report {min(unknown)!r}")
    os.environ["MPLBACKEND"] = "agg"
    with tempfile.TemporaryDirectory() as scratch:
        for name in arguments.names or NAMES:
            started = time.perf_counter()
            report = Report(
                name, Path(scratch if arguments.quick else Path(__file__).parent), arguments.quick
            )
            importlib.import_module(f"reports.{name}").build(report)
            report.save()
            print(f"{name}: {time.perf_counter() - started:.0f} s", flush=True)


if __name__ == "__main__":
    main()
