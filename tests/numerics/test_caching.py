"""The kernels' disk cache, tried on a copy of it in a throwaway package."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from bayeswork import numerics

NUMERICS = Path(numerics.__file__).parent
KERNEL = """
from toy.caching import cached_njit
from toy.rates import RATE

@cached_njit()
def taxed(x):
    return RATE * x
"""


@pytest.fixture
def toy(tmp_path):
    folder = tmp_path / "toy"
    folder.mkdir()
    shutil.copy(NUMERICS / "caching.py", folder)
    (folder / "kernel.py").write_text(KERNEL)
    (folder / "rates.py").write_text("RATE = 2")
    return folder


def run(toy, first="pass", **variables):
    """The kernel's result, and whether it came from the disk."""
    code = f"from toy.kernel import taxed; {first}; print(taxed(1), len(taxed.stats.cache_hits))"
    env = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | variables
    words = subprocess.check_output([sys.executable, "-B", "-c", code], cwd=toy.parent, env=env)
    return tuple(map(int, words.split()))


def test_an_edit_to_an_imported_file_replaces_the_entry(toy):
    assert run(toy) == (2, False)
    assert run(toy) == (2, True)
    before = set(toy.rglob("*.nb?"))
    (toy / "rates.py").write_text("RATE = 3")
    assert run(toy) == (3, False)
    after = set(toy.rglob("*.nb?"))
    assert len(after) == len(before)
    assert not after & before


def test_nothing_is_saved_once_the_source_has_changed_under_a_process(toy):
    assert run(toy, "open('toy/rates.py', 'w').write('RATE = 3')") == (2, False)
    assert not list(toy.rglob("*.nb?"))


def test_kernels_run_where_no_folder_can_be_written(toy):
    """A file stands in each folder's way, which stops root too."""
    (blocked := toy / "__pycache__").touch()
    places = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    assert run(toy, **places) == (2, False)


def test_the_likelihood_op_loads_where_pytensor_has_no_cache_folder(tmp_path):
    (blocked := tmp_path / "file").touch()
    env = os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={blocked}"}
    subprocess.run(
        [sys.executable, "-c", "import bayeswork.numerics.likelihood_op"], env=env, check=True
    )


def test_kernels_run_when_the_folder_is_lost_later(toy):
    block = "import os; os.rmdir('toy/__pycache__'); open('toy/__pycache__', 'w')"
    assert run(toy, block) == (2, False)


def test_the_key_covers_all_that_kernels_are_made_of():
    for path in NUMERICS.parent.rglob("*.py"):
        source = path.read_text(encoding="utf-8")
        if path != NUMERICS / "caching.py":
            assert "cache=True" not in source, path
        if NUMERICS in path.parents or re.search(
            r"vector_math import .*\b(kernel|stage)|cached_njit", source
        ):
            own = ".".join(path.parent.relative_to(NUMERICS.parents[1]).parts)
            # `test_shared_kernels` holds the key of those that use the labour models' steps.
            allowed = f"{own}|bayeswork.numerics|bayeswork.families.labour.kernels"
            assert not re.search(rf"(from|import) (?!{allowed})bayeswork", source), path
