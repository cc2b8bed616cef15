"""Bayesian structural models of labour supply and work absence."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayeswork.errors import BayesworkError, InputError

if TYPE_CHECKING:
    from bayeswork.fit import Fit, load_fit
    from bayeswork.indexes import billing_indexes
    from bayeswork.study import Mode, Study, load_study

__all__ = [
    "BayesworkError",
    "Fit",
    "InputError",
    "Mode",
    "Study",
    "billing_indexes",
    "load_fit",
    "load_study",
]

_HOMES = {"Fit": "fit", "load_fit": "fit", "Mode": "study", "Study": "study", "load_study": "study"}
_HOMES |= {"billing_indexes": "indexes"}


def __getattr__(name: str) -> Any:
    """Imports on first use, so that `bayeswork --help` starts at once."""
    if name == "__version__":
        return import_module("importlib.metadata").version("bayeswork")
    if name in _HOMES:
        return getattr(import_module(f"bayeswork.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'bayeswork' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
