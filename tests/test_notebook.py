"""The example notebook, run in a Jupyter kernel of its own."""

from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
WITH_A_BAR = "rf.robustness_function(loop, samples=100, progress=True);"


@pytest.mark.slow
def test_every_plot_shows_and_nothing_warns(monkeypatch):
    nbclient, nbformat = (pytest.importorskip(name) for name in ("nbclient", "nbformat"))
    pytest.importorskip("ipykernel")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(ROOT / "examples" / "servo.ipynb", as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(WITH_A_BAR))
    nbclient.execute(notebook, cwd=str(ROOT), timeout=600)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]

    def shown(cell, kind):
        return [output.data[kind] for output in cell.outputs if kind in output.get("data", {})]

    plotting = [cell for cell in cells if ".plot(" in cell.source]
    # Ours comes first, and so starts the backend. The later ones, anyone's, depend on that.
    assert plotting[0].source.startswith("result.plot()")
    assert [len(shown(cell, "image/png")) for cell in plotting] == [1, 1, 1, 1]
    assert sum("As modelled" in html for cell in cells for html in shown(cell, "text/html")) == 2
    printed = "".join(output.get("text", "") for cell in cells for output in cell.outputs)
    assert "Warning" not in printed
