"""What keeps the tests quick on two cores."""

import gc
import os
import sys

import pytest

from bayeswork.core.hardware import one_blas_thread

# A file goes whole to one worker. Each of the first four compiles another model's kernels, so that
# the workers do not compile the same ones side by side. The rest are slow and must not come last.
FIRST = [
    *("test_commands.py", "test_panel_runs.py", "test_spell_runs.py", "test_logit_runs.py"),
    *("test_observed.py", "test_notebooks.py", "test_runs.py", "test_design.py"),
    *("test_comparison.py", "test_docstrings.py", "test_engines.py", "test_extend.py"),
    *("test_arviz.py", "test_combine.py", "test_population.py", "test_stated_priors.py"),
]

# The README installs without bytecode, so each process would compile its imports again.
sys.dont_write_bytecode = False
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
gc.set_threshold(100_000)  # by default, collecting takes a tenth of the time of Numba and imports


@pytest.fixture(scope="session", autouse=True)
def no_idle_blas_threads():
    """They spin while they wait, on the core that the other worker needs."""
    with one_blas_thread():
        yield


@pytest.fixture
def undrawn(monkeypatch):
    """Reports with empty figures, for a study whose figures another test has drawn."""
    monkeypatch.setattr("bayeswork.report.figures.as_svg", lambda _: "<svg></svg>")


def pytest_collection_modifyitems(items):
    places = {name: place for place, name in enumerate(FIRST)}
    items.sort(key=lambda item: places.get(item.path.name, len(FIRST)))
