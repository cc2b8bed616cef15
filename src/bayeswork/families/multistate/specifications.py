"""Other specifications of a transition at their maxima, and the tests between them."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.linalg import eigh
from scipy.stats import chi2

from bayeswork.families.multistate.maxima import Maximum, find_maximum
from bayeswork.families.multistate.observed import Observed
from bayeswork.families.multistate.transitions import Transition

Kind = tuple[str, str]  # baseline and clusters
_CONSTANT, _PIECES, _COX = "constant", "piecewise", "cox"
_TIED = 0.01
_STRATA = (_COX, "stratified")
# What is tested, then the narrower and the wider model.
_TESTS = [
    ("no duration dependence", (_CONSTANT, "none"), (_PIECES, "none")),
    ("the pieces suffice", (_PIECES, "none"), (_COX, "none")),
    ("one baseline for all workplaces", (_COX, "none"), _STRATA),
    ("no duration dependence, with fixed effects", (_CONSTANT, "fixed"), (_PIECES, "fixed")),
    ("the pieces suffice, with fixed effects", (_PIECES, "fixed"), (_COX, "fixed")),
    ("workplaces differ only in level", (_COX, "fixed"), _STRATA),
    ("no workplace effects, constant baseline", (_CONSTANT, "none"), (_CONSTANT, "fixed")),
    ("no workplace effects, piecewise baseline", (_PIECES, "none"), (_PIECES, "fixed")),
    ("no workplace effects, Cox baseline", (_COX, "none"), (_COX, "fixed")),
]


def kind_of(transition: Transition) -> Kind:
    """A transition's baseline and kind of effect.

    The paper's specifications have no frailties, so one that has is named apart from them.
    """
    settings = transition.settings
    suffix = " + people" if transition.has_frailties else ""
    return settings.baseline, f"{settings.clusters}{suffix}"


def maxima(observed: Observed, t: Transition) -> dict[Kind, Maximum]:
    """The maxima of the study's specification and of the paper's, where they exist.

    A specification with workplace effects drops the terms that it cannot identify.
    """
    kinds = [kind for _, *pair in _TESTS for kind in pair]
    kinds = [kind for kind in kinds if observed.clusters > 1 or kind[1] == "none"]
    cuts = (
        t.cuts
        if len(t.cuts)
        else np.quantile(t.stop[t.event], [0.2, 0.4, 0.6, 0.8], method="lower")
    )
    cuts = np.unique(cuts[(cuts > t.start.min()) & (cuts < t.stop[t.event].max())])
    within, found = t.with_terms(t.identified(t.cluster)), {}
    for baseline, clusters in dict.fromkeys([kind_of(t), *kinds]):
        other = t
        if (baseline, clusters) != kind_of(t):
            if baseline == _PIECES and not len(cuts):
                continue
            other = replace(t if clusters == "none" else within, cuts=cuts)
            other = other.changed(baseline=baseline, clusters=clusters, people="none")
        if maximum := find_maximum(observed, other):
            found[baseline, clusters] = replace(
                maximum, transition=_without_covariates(maximum.transition)
            )
    return found


def maxima_table(found: dict[Kind, Maximum]) -> pd.DataFrame:
    rows = [
        (m.transition.name, *kind, parameter.name, *figures, m.log_likelihood)
        for kind, m in found.items()
        for parameter, *figures in zip(
            m.transition.parameters,
            m.theta,
            np.sqrt(np.diag(m.covariance)),
            m.robust_se,
            strict=True,
        )
    ]
    labels = ["transition", "baseline", "clusters", "parameter"]
    return pd.DataFrame(rows, columns=[*labels, "estimate", "se", "robust_se", "log_likelihood"])


def tests_table(t: Transition, found: dict[Kind, Maximum]) -> pd.DataFrame:
    rows, is_coarse = [], t.coarseness > _TIED
    for null, narrow, wide in _TESTS:
        # Rounded times alone would set a Cox fit apart from one that takes them as exact.
        if narrow not in found or wide not in found or (is_coarse and narrow[0] != _COX == wide[0]):
            continue
        if wide[0] == _COX:
            test, statistic, degrees = hausman(found[narrow], found[wide])
        else:
            test = "likelihood ratio"
            statistic = 2 * (found[wide].log_likelihood - found[narrow].log_likelihood)
            degrees = len(found[wide].theta) - len(found[narrow].theta)
            if narrow[1] != wide[1]:
                degrees += len(np.unique(t.cluster))
        if degrees > 0:
            rows.append((t.name, null, test, statistic, degrees, chi2.sf(statistic, degrees)))
    return pd.DataFrame(rows, columns=["transition", "null", "test", "statistic", "df", "p"])


def hausman(efficient: Maximum, consistent: Maximum) -> tuple[str, float, int]:
    """The name, statistic and degrees of freedom of a Hausman test on the shared covariates.

    It uses the directions in which the two fits can differ. The variance of their gap comes from
    each person's influence on both. The difference of the two covariances is mostly noise where
    they are alike, and rejects far too often.
    """
    terms = consistent.transition.terms
    if not terms:
        return "Hausman", 0.0, 0
    shared, size = [efficient.transition.terms.index(term) for term in terms], len(terms)
    wide = consistent.covariance[:size, :size]
    gap_influence = (consistent.influence - efficient.influence[shared]).astype(float)
    variances, directions = eigh(gap_influence @ gap_influence.T, wide)
    kept, gap = variances > 1e-6, (consistent.theta[:size] - efficient.theta[shared]) @ directions
    name = "Hausman" if kept.all() else "truncated Hausman"
    return name, float((gap[kept] ** 2 / variances[kept]).sum()), int(kept.sum())


def _without_covariates(t: Transition) -> Transition:
    """The transition without its covariates, which may be a large copy."""
    return replace(t, x=np.zeros((len(t.terms), 0)))
