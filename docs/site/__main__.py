"""Build the manual as a site that works offline."""

import argparse
import os
import sys
from pathlib import Path

from docs.site import ROOT, building, examples, pictures


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m docs.site", description=__doc__)
    parser.add_argument("--output", type=Path, default=ROOT / "site", help="the folder to write")
    running = parser.add_mutually_exclusive_group()
    running.add_argument(
        "--refresh", action="store_true", help="first rewrite the outputs and figures in docs/"
    )
    running.add_argument(
        "--check", action="store_true", help="first run the examples, and fail if an output is stale"
    )
    parser.add_argument(
        "--skip-unavailable",
        action="store_true",
        help="with --check, skip an example whose data set cannot be downloaded",
    )
    arguments = parser.parse_args()
    os.environ["MPLBACKEND"] = "agg"

    if arguments.refresh:
        pictures.draw_all(ROOT / "docs" / "figures")
        for page in examples.pages():
            examples.refresh(page)
    if arguments.check:
        stale = []
        for page in examples.pages():
            if arguments.skip_unavailable and not examples.has_its_data(page):
                print(f"{page.name}: skipped, because a data set could not be downloaded")
                continue
            stale += examples.differences(page)
        if stale:
            sys.exit("\n\n".join([*stale, "These outputs are stale. Run: python -m docs.site --refresh"]))
    if not building.build(arguments.output):
        sys.exit("The site has warnings.")
    print(f"Open {arguments.output / 'index.html'}")


if __name__ == "__main__":
    main()
