"""Every notebook runs, at a small size."""

from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell, new_notebook

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
SMALL = """
import gc

gc.set_threshold(100_000)  # as in conftest.py

import bayeswork
from bayeswork import Study
from bayeswork.workflow import estimate, extend

synth, compare = Study.synth, bayeswork.compare
SIZES = {"contract_choice": 30, "multistate": 2000, "persistence": 600, "job_choice": 300}


def fewer_people(study, **given):
    return synth(study, people=SIZES.get(study._definition.spec.model, 1000))


def with_fewer_draws(run):
    def shortened(study, *given, **named):
        if study.spec.synth.people:
            study = study.replace(synth={"people": SIZES.get(study.spec.model, 1000)})
        brief = {"draws": 100, "tune": 30, "chains": 1, "target_accept": 0.7}
        return run(study.replace(sampler=brief, report={"draws": 6}), *given, **named)

    return shortened


Study.synth, estimate.estimate = fewer_people, with_fewer_draws(estimate.estimate)
extend.estimate_extended = with_fewer_draws(extend.estimate_extended)
bayeswork.compare = lambda fits: compare(fits, folds=0)  # so few draws would call for refits
"""


@pytest.fixture(scope="module")
def execute():
    """Runs cells in one kernel, since each new one would spend seconds on imports."""
    client = NotebookClient(new_notebook(), timeout=600, kernel_name="python3")

    def run(cells):
        client.nb.cells = cells
        for place, cell in enumerate(cells):
            client.execute_cell(cell, place)

    with client.setup_kernel():
        run([new_code_cell(f"exec({SMALL!r}, {{}})")])
        yield run


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_and_is_stored_with_its_results(path, tmp_path, execute):
    cells = nbformat.read(path, 4).cells
    assert all(cell.execution_count for cell in cells if cell.cell_type == "code")
    afresh = f"import os\nos.chdir({str(tmp_path)!r})\n%reset -f"  # no name is left from the last
    execute([new_code_cell(afresh), *cells])
