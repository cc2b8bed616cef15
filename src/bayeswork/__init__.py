"""Bayesian structural models of labour supply and work absence."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayeswork.errors import BayesworkError, InputError

if TYPE_CHECKING:
    from bayeswork.comparison import Comparison, compare
    from bayeswork.core.dask import scheduler
    from bayeswork.costing import Costing, combine
    from bayeswork.families.contract_choice.indexes import billing_indexes
    from bayeswork.fit import Fit
    from bayeswork.inference.loo import Loo
    from bayeswork.study import Mode, Study, load_fit, load_study

__all__ = [
    "BayesworkError",
    "Comparison",
    "Costing",
    "Fit",
    "InputError",
    "Loo",
    "Mode",
    "Study",
    "billing_indexes",
    "combine",
    "compare",
    "load_fit",
    "load_study",
    "scheduler",
]

_HOMES = {
    **dict.fromkeys(["Comparison", "compare"], "comparison"),
    **dict.fromkeys(["Costing", "combine"], "costing"),
    "Fit": "fit",
    **dict.fromkeys(["Mode", "Study", "load_fit", "load_study"], "study"),
    "scheduler": "core.dask",
    "Loo": "inference.loo",
    "billing_indexes": "families.contract_choice.indexes",
}


def __getattr__(name: str) -> Any:
    """Imports on first use, so that `bayeswork --help` starts at once."""
    if name == "__version__":
        return import_module("importlib.metadata").version("bayeswork")
    if name in _HOMES:
        return getattr(import_module(f"bayeswork.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'bayeswork' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
