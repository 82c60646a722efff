"""The notebooks: as they are stored, and, with ``pytest -m notebooks``, executed."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def complaints(notebook):
    outputs = (output for cell in code_cells(notebook) for output in cell.outputs)
    return [o for o in outputs if o.output_type == "error" or o.get("name") == "stderr"]


def kinds_of_output(notebook):
    return [[sorted(o.get("data", ())) for o in cell.outputs] for cell in code_cells(notebook)]


@each_notebook
def test_stored_small_and_run_in_order(path):
    notebook = nbformat.read(path, as_version=4)
    cells = code_cells(notebook)
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert not complaints(notebook)
    assert path.stat().st_size < 300_000
    source = "\n".join(cell.source for cell in cells)
    assert not re.search(r"\._[a-z]|(from|import) symodels\.", source), "not the public interface"


@pytest.mark.notebooks
@each_notebook
def test_executes(path, tmp_path):
    stored, fresh = (nbformat.read(path, as_version=4) for _ in range(2))
    NotebookClient(fresh, timeout=600, coalesce_streams=True).execute(cwd=str(tmp_path))
    assert not complaints(fresh)
    assert kinds_of_output(fresh) == kinds_of_output(stored)
