"""The tastes that a study's formula and `utility.random` call for."""

import re
from dataclasses import replace

import numpy as np

from bayeswork.data.formulas import INTERCEPT, Design
from bayeswork.errors import InputError, suggest
from bayeswork.families.logit.correlations import with_correlations
from bayeswork.families.logit.parameters import Tastes, Term
from bayeswork.families.mixed_logit.spec import LinearUtility


def without_references(design: Design, situation: np.ndarray) -> tuple[Design, list[str]]:
    """The design without its intercept and reference levels, and the names of those levels.

    A category loses its first level if its levels add up to the same for all of a situation's
    alternatives. `situation` is by row of the design, and rising.
    """
    design = design.without({INTERCEPT})
    same_situation = np.diff(situation) == 0
    references = []
    for term in dict.fromkeys(map(term_of, design.names)):
        levels = [k for k, name in enumerate(design.names) if term_of(name) == term]
        total = design.matrix[:, levels].sum(axis=1)
        if len(levels) > 1 and not np.diff(total)[same_situation].any():
            references.append(design.names[levels[0]])
            design = design.without({references[-1]})
    if not design.names:
        raise InputError("utility.terms has no terms. Name the attributes of alternatives.")
    return replace(design, matrix=np.ascontiguousarray(design.matrix)), references


def tastes_for(names: list[str], utility: LinearUtility) -> tuple[Tastes, np.ndarray]:
    """A taste for each column of the design, and the sign by which to multiply that column.

    The sign is -1 for a negative log-normal taste, so that every log-normal taste is positive.
    """
    distributions = {
        name: distribution
        for written, distribution in utility.random.items()
        for name in columns_meant(written, names, "utility.random")
    }
    terms, signs = [], []
    for feature, name in enumerate(names):
        distribution = distributions.get(name)
        in_logs = distribution in ("lognormal", "negative_lognormal")
        terms.append(Term(name, feature, is_random=distribution is not None, in_logs=in_logs))
        signs.append(-1 if distribution == "negative_lognormal" else 1)
    correlated = utility.correlated
    if isinstance(correlated, list):
        key = "utility.correlated"
        correlated = [name for written in correlated for name in columns_meant(written, names, key)]
    terms = with_correlations(terms, correlated)
    return Tastes(sorted(terms, key=lambda term: term.in_logs), len(terms)), np.array(signs)


def columns_meant(written: str, names: list[str], key: str) -> list[str]:
    """The columns that a study means by a name. A category's stands for all of its levels."""
    spellings = {n: {n.replace(" ", "").casefold(), term_of(n).casefold()} for n in names}
    meant = [name for name in names if written.replace(" ", "").casefold() in spellings[name]]
    if not meant:
        raise InputError(f"{key}: '{written}' is not among the terms. {suggest(written, names)}")
    return meant


def term_of(column: str) -> str:
    """A column's name without its levels: `C(alt):age`, for `C(alt)[bus]:age`."""
    return re.sub(r"\[[^\]]*\]| ", "", column)
