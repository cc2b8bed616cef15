"""Every notebook runs, at a small size."""

from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
SMALL = """
import bayeswork
import pymc as pm
from bayeswork import Study
from bayeswork.workflow import estimate

synth, run, sample, compare = Study.synth, estimate.estimate, pm.sample, bayeswork.compare
SIZES = {"contract_choice": 50, "multistate": 2000}


def fewer_people(study, **given):
    return synth(study, people=SIZES.get(study._definition.spec.model, 1000))


def fewer_draws(study, *given):
    brief = {"draws": 100, "tune": 30, "chains": 1, "target_accept": 0.7}
    return run(study.replace(sampler=brief, report={"draws": 6}), *given)


Study.synth, estimate.estimate = fewer_people, fewer_draws
bayeswork.compare = lambda fits: compare(fits, folds=0)  # so few draws would call for refits
pm.sample = lambda *_, **given: sample(30, **given | {"tune": 30})
"""


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_and_is_stored_with_its_results(path, tmp_path):
    notebook = nbformat.read(path, 4)
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code")
    notebook.cells.insert(0, nbformat.v4.new_code_cell(SMALL))
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
