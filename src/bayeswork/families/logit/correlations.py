"""Which random tastes a study lets be correlated."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any

from pydantic import Field

from bayeswork.core.spec import Labels, Prior
from bayeswork.errors import InputError, counted
from bayeswork.families.logit.parameters import CORRELATION, Tastes, Term

Correlated = bool | Labels  # all the random tastes, or some of them
LkjEta = Annotated[float, Field(ge=1)]  # below 1, the prior would favour singular matrices


def check_correlated(utility: Any) -> Any:
    """A validator for a study's [utility]."""
    if "lkj_eta" in utility.model_fields_set and not utility.correlated:
        raise ValueError("lkj_eta is for correlated tastes. Set correlated = true, or remove it.")
    return utility


def with_correlations(terms: list[Term], correlated: bool | list[str]) -> list[Term]:
    """The terms, with those marked that `correlated` names; if it is true, all the random ones."""
    if not correlated:
        return terms
    random = [term.name for term in terms if term.is_random]
    names = random if correlated is True else list(dict.fromkeys(correlated))
    for name in names:
        if name not in random:
            raise InputError(
                f"utility.correlated: '{name}' has no random taste. Add it to utility.random, or "
                "remove it here."
            )
    if len(names) < 2:
        raise InputError(
            f"utility.correlated covers {counted(len(names), 'random taste')}, and a correlation "
            "needs two. Add another, or remove the key."
        )
    return [replace(term, is_correlated=term.name in names) for term in terms]


def refuse_own_priors(stated: Mapping[str, Prior], tastes: Tastes) -> None:
    """Priors on single correlations could give a matrix that no tastes can have."""
    for name in stated:
        if tastes.pairs and name.partition("[")[0].strip() == CORRELATION:
            raise InputError(
                f"priors: '{name}' cannot have a prior of its own, since correlations limit each "
                "other. Remove it. A larger utility.lkj_eta draws them all towards 0."
            )
