"""The pages are copied to a scratch folder in their own layout, so that their links hold, and Sphinx builds that."""

import re
import shutil
import tempfile
from pathlib import Path

from sphinx.cmd.build import build_main

from docs.site import ROOT, reference

_COPIED = (
    "CONTRIBUTING.md",
    "docs/*.*",
    "docs/figures/*",
    "reports/*.md",
    "reports/figures/*",
    "datasets/*.md",
    "datasets/examples/*",
)
_LINKED_FILES = ("CITATION.cff", "tests/promises/api.json", "roughstats/readers/options/markets.py")
_LOCAL_PAGE = r"\]\(([\w-]+)\.md\)"
_SIDEBAR = {
    "Start here": (
        "roughness", "checks", "glossary",
    ),
    "Worked examples": (
        "example_estimate", "example_panel", "example_compare", "example_timescales", "example_calibrate",
        "example_option_history", "example_monte_carlo",
    ),
    "Guide": (
        "inputs", "option_files", "estimators", "rivals", "panels", "timescales", "comparison",
        "models", "pricing", "greeks", "vix", "simulation",
        "calibration", "pooled", "option_dynamics", "forecasts", "extending", "reports", "scaling",
        "architecture",
    ),
}  # fmt: skip


def build(output: Path) -> bool:
    """Whether it was built with no warning. A broken link is one."""
    with tempfile.TemporaryDirectory() as scratch:
        source = Path(scratch) / "source"
        _stage(source)
        settings = ["--conf-dir", str(Path(__file__).parent), "--doctree-dir", str(Path(scratch) / "trees")]
        return build_main([*settings, "--quiet", "--fail-on-warning", str(source), str(output)]) == 0


def _stage(source: Path) -> None:
    for pattern in (*_COPIED, *_LINKED_FILES):
        for path in ROOT.glob(pattern):
            target = source / path.relative_to(ROOT)
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(path, target)

    sections = {caption: [f"docs/{page}" for page in pages] for caption, pages in _SIDEBAR.items()}
    sections["Reference"] = [
        "docs/api",
        *reference.write_pages(source / "reference"),
        "datasets/README",
        "CONTRIBUTING",
    ]
    # The reports follow the order in which their index links to them.
    index = (ROOT / "reports" / "README.md").read_text(encoding="utf-8")
    reports = dict.fromkeys(["README", *re.findall(_LOCAL_PAGE, index)])
    sections["Reports"] = [f"reports/{name}" for name in reports]
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    trees = [_contents(pages, caption) for caption, pages in sections.items()]
    (source / "index.md").write_text("\n".join([readme, *trees]), encoding="utf-8")

    data_sets = source / "datasets" / "README.md"
    text = data_sets.read_text(encoding="utf-8")
    data_sets.write_text(f"{text}\n{_contents(re.findall(_LOCAL_PAGE, text))}", encoding="utf-8")


def _contents(pages: list[str], caption: str = "") -> str:
    options = [":hidden:", f":caption: {caption}"] if caption else [":hidden:"]
    return "\n".join(["```{toctree}", *options, "", *pages, "```", ""])
