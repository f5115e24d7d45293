"""Build the manual as a site that works offline."""

import argparse
import os
import sys
from pathlib import Path

from manual import ROOT, examples, pictures, site


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m manual", description=__doc__)
    parser.add_argument("--output", type=Path, default=ROOT / "site", help="the folder to write")
    running = parser.add_mutually_exclusive_group()
    running.add_argument(
        "--refresh", action="store_true", help="first rewrite the outputs and figures in docs/"
    )
    running.add_argument(
        "--check", action="store_true", help="first run the examples, and fail if an output is stale"
    )
    arguments = parser.parse_args()
    os.environ["MPLBACKEND"] = "agg"

    if arguments.refresh:
        pictures.draw_all(ROOT / "docs" / "figures")
        for page in examples.pages():
            examples.refresh(page)
    if arguments.check:
        stale = [difference for page in examples.pages() for difference in examples.differences(page)]
        if stale:
            sys.exit("\n\n".join([*stale, "These outputs are stale. Run: python -m manual --refresh"]))
    if not site.build(arguments.output):
        sys.exit("The site has warnings.")
    print(f"Open {arguments.output / 'index.html'}")


if __name__ == "__main__":
    main()
