"""Results in notebooks and papers."""

import shutil
import subprocess
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest
from nbclient import NotebookClient

import roughstats as rs
from roughstats._results.text_tables import rounded
from testbed.files import EXAMPLES
from testbed.histories import daily_series
from testbed.standard import model

pytestmark = pytest.mark.slow

AWKWARD = "[S&P_500] 5% <#1> ~$^{\\"


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.10049, 0.036, "0.10"),
        (0.10049, 0.012, "0.100"),
        (-0.001, 0.3, "0.0"),
        (1234.5, 30, "1,234"),
        (np.nan, 1, ""),
    ],
)
def test_figures_are_rounded_to_their_error(value, error, text):
    assert rounded(value, error) == text


@pytest.fixture(scope="module")
def results():
    series, chain = daily_series(), EXAMPLES / "simulated_options_cboe.csv"
    surface = rs.read_options(chain)
    return [
        rs.estimate_hurst(series),
        rs.estimate_panel(pd.DataFrame({AWKWARD: series, "short": series[:5]})),
        rs.forecast(series),
        rs.backtest(series, 1, start=200),
        rs.compare({AWKWARD: "rfsv"}, series[:260], histories=39),
        rs.simulate(model("heston"), rng=0),
        rs.monte_carlo(model("heston"), lambda paths: np.exp(1j * paths.spot[:, -2:]), paths=200, rng=0),
        surface,
        rs.calibrate(surface),
        rs.calibrate_dates({surface.date: surface}, "heston"),
        rs.inspect_file(chain),
    ]


def test_results_show_as_tables(results):
    for result in results:
        assert "<table" in result._repr_html_()
        assert "<#1>" not in result._repr_html_()


def test_latex_compiles(results, run, save, tmp_path):
    if not shutil.which("pdflatex"):
        pytest.skip("needs pdflatex and the package booktabs")
    folder = tmp_path / "paper" / "assets"
    history = save(daily_series().to_csv())
    assert run("report", history, "--output", tmp_path / "page.html", "--assets", folder)[0] == 0
    figures, tables = sorted(folder.glob("*.pdf")), sorted(folder.glob("*.tex"))
    assert {each.stem for each in figures} == {"answer", *(each.stem for each in tables)}
    assert pd.read_csv(folder / "methods.csv")["H"][0] == pytest.approx(results[0].hurst, abs=0.05)
    body = [f"\\includegraphics[width=8cm]{{{each.name}}}" for each in figures]
    body += [f"\\input{{{each.name}}}" for each in tables]
    body += [
        each.to_latex(caption="$H$", label=f"t{place}") + "\\clearpage" for place, each in enumerate(results)
    ]
    opening = r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}"
    (folder / "paper.tex").write_text("\n\n".join([opening, *body, r"\end{document}"]))
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"],
        cwd=folder,
        capture_output=True,
    )
    assert done.returncode == 0, done.stdout[-1500:]


def test_tutorial_notebook_runs_and_shows_each_figure_once(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(Path(__file__).parents[2] / "docs" / "tutorial.ipynb", 4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    for cell in (each for each in notebook.cells if each.cell_type == "code"):
        shown = [output.get("data", {}) for output in cell.outputs]
        assert sum("image/png" in each for each in shown) == cell.source.count(".plot()")
    assert "<table" in notebook.cells[1].outputs[-1]["data"]["text/html"]
    assert (tmp_path / "whittle.pdf").read_bytes().startswith(b"%PDF")
