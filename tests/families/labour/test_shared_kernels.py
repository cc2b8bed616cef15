"""A kernel's cache must notice an edit to the compiled steps that it shares with another model."""

import hashlib
from importlib import import_module
from pathlib import Path

import pytest

from bayeswork.families.labour import kernels


@pytest.mark.parametrize("family", ["job_choice", "couples"])
def test_a_folder_of_kernels_names_the_shared_source_that_it_is_compiled_with(family):
    files = sorted(Path(kernels.__file__).parent.glob("[!.]*.py"))
    digest = hashlib.sha256("".join(path.read_text() for path in files).encode()).hexdigest()[:12]
    stated = import_module(f"bayeswork.families.{family}.kernels").SHARED_SOURCE
    assert stated == digest, f'Set SHARED_SOURCE = "{digest}" in {family}/kernels/__init__.py'
